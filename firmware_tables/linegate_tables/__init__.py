"""From a configuration to table entries, and from those to register writes."""

from .catalogue import CORES, PIPELINES, find_design
from .design import Build, Design
from .driver import ChainEntry, Chains, Device, Entry, Key, Move, Policer, Table, Transport
from .errors import DeviceError, InputError, TableFull
from .network import Endpoint, Network
from .plan import Controller, Plan

__all__ = [
    "CORES",
    "PIPELINES",
    "Build",
    "ChainEntry",
    "Chains",
    "Controller",
    "Design",
    "Device",
    "DeviceError",
    "Endpoint",
    "Entry",
    "InputError",
    "Key",
    "Move",
    "Network",
    "Plan",
    "Policer",
    "Table",
    "TableFull",
    "Transport",
    "find_design",
]
