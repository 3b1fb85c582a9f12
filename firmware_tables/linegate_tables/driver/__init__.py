"""The driver, which knows a device only from its manifest."""

from .cache import Cache
from .chains import ChainEntry, Chains, Move, Policer, Usage
from .device import Device
from .link import Transport
from .requester import Connection, QueuePair, Region
from .sketch import Sketch
from .table import Entry, Key, Table

__all__ = [
    "Cache",
    "ChainEntry",
    "Chains",
    "Connection",
    "Device",
    "Entry",
    "Key",
    "Move",
    "Policer",
    "QueuePair",
    "Region",
    "Sketch",
    "Table",
    "Transport",
    "Usage",
]
