"""What the generator, the monitor and their driver agree on."""

from amaranth.lib import data

from ..mac import COMMAND
from ..parse import Header
from ..stream.frame import LENGTH_BITS

__all__ = [
    "CAPTURE",
    "CAPTURE_PORT",
    "FIELD",
    "FIELDS",
    "GAP_BITS",
    "GAP_FRACTION",
    "PATCH",
    "PATCH_REACH",
    "SIGNATURE",
    "SIGNATURE_MAGIC",
    "descriptor_layout",
]

GAP_FRACTION = 10
GAP_BITS = 40 + GAP_FRACTION
"""A gap is in ticks of the time base, with a fraction. It can be up to 256 seconds."""

FIELDS = 6
PATCH_REACH = 256

PATCH = data.StructLayout({"lanes": 32, "at": range(PATCH_REACH)})
"""Four bytes to OR into a frame. The one for offset ``n`` is in lane ``n % 4``."""

FIELD = data.StructLayout(
    {"low": 32, "span": 33, "step": 32, "at": range(PATCH_REACH)}
    | {"random": 1, "in_ip": 1, "in_transport": 1}
)
"""A big-endian word at ``at`` that goes round from ``low``, by ``step``, modulo ``span``.

If it is ``random``, each step is a random part of those bits. ``in_ip`` and ``in_transport`` say
which checksums cover it.
"""

SIGNATURE_MAGIC = 0xA74C_E91B
SIGNATURE = Header({"magic": 32, "flow": 16, "sequence": 32, "stamp": 64})
"""It can be anywhere in a frame, so it outlasts the headers that a device adds or removes."""

CAPTURE = Header({"stamp": 64, "hash": 32, "length": 16, "port": 8, "rule": 8})
"""This goes before the bytes of each captured frame. ``hash`` is zlib's CRC-32 of all of them."""
CAPTURE_PORT = 254
"""Where captures share a way to the host with a pipeline's frames, they have this port."""


def descriptor_layout(memory: int) -> data.StructLayout:
    """A frame of ``length`` bytes from word ``address``, and the ``gap`` to its flow's next.

    ``cost`` is its time at the port's limit. A checksum at an offset other than zero is the
    complement of its ``sum``, which is in lane order, plus the fields. To ``udp``, zero would mean
    that there is none, so it gets all ones.
    """
    checksum = data.StructLayout({"at": range(PATCH_REACH), "sum": 16, "udp": 1})
    return data.StructLayout(
        {"address": range(memory), "length": LENGTH_BITS, "gap": GAP_BITS, "cost": GAP_BITS}
        | {"ip": checksum, "transport": checksum, "command": COMMAND["checksum_at"].offset}
    )
