"""The control plane: registers, their manifest, and the way in from AXI4-Lite."""

from .axi_lite import AXI_LITE, AxiLiteBridge
from .bus import BUS
from .digest import DigestQueue
from .manifest import MANIFEST_VERSION, Identity
from .registers import Registers

__all__ = [
    "AXI_LITE",
    "BUS",
    "MANIFEST_VERSION",
    "AxiLiteBridge",
    "DigestQueue",
    "Identity",
    "Registers",
]
