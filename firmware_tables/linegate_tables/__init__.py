"""From a configuration to table entries, and from those to register writes."""

from .catalogue import CORES, PIPELINES, find_design
from .design import Build, Design
from .driver import (
    ChainEntry,
    Chains,
    Connection,
    Device,
    Entry,
    Key,
    Move,
    Policer,
    Region,
    Table,
    Transport,
)
from .errors import DeviceError, InputError, TableFull
from .network import Endpoint, Network
from .plan import Controller, Plan

__all__ = [
    "CORES",
    "PIPELINES",
    "Build",
    "ChainEntry",
    "Chains",
    "Connection",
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
    "Region",
    "Table",
    "TableFull",
    "Transport",
    "find_design",
]
