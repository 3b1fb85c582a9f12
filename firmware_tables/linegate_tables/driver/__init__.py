"""The driver, which knows a device only from its manifest."""

from .device import Device
from .link import Transport
from .table import Entry, Key, Table

__all__ = ["Device", "Entry", "Key", "Table", "Transport"]
