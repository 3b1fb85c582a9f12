"""Operating a card, or a running simulation, from one command to the next."""

from .bar import BarTransport
from .manifests import remember_manifest
from .operator import STATISTICS_VERSION, Operator
from .remote import ControlSocket, ask
from .serial import SerialTransport
from .session import Session

__all__ = [
    "STATISTICS_VERSION",
    "BarTransport",
    "ControlSocket",
    "Operator",
    "SerialTransport",
    "Session",
    "ask",
    "remember_manifest",
]
