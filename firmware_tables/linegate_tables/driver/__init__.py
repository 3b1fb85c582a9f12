"""The driver, which knows a device only from its manifest."""

from .chains import ChainEntry, Chains, Move, Policer, Usage
from .device import Device
from .link import Transport
from .table import Entry, Key, Table

__all__ = [
    "ChainEntry",
    "Chains",
    "Device",
    "Entry",
    "Key",
    "Move",
    "Policer",
    "Table",
    "Transport",
    "Usage",
]
