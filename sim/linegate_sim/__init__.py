"""Clocking the gateware: the fast simulator, captures, and (in ``bench``) the cocotb kit."""

from linegate_tables.capture import Captured, read_capture

from .capture import PcapWriter
from .card import CardBed, run_tester
from .fabric import Fabric
from .fast import FastSimulator
from .ledger import Copy, Outcome
from .names import PortNames
from .responder import Responder
from .run import run_captures, start_simulation
from .served import Server
from .simulator import Offer, Pace, SimulationError
from .testbed import Testbed

__all__ = [
    "Captured",
    "CardBed",
    "Copy",
    "Fabric",
    "FastSimulator",
    "Offer",
    "Outcome",
    "Pace",
    "PcapWriter",
    "PortNames",
    "Responder",
    "Server",
    "SimulationError",
    "Testbed",
    "read_capture",
    "run_captures",
    "run_tester",
    "start_simulation",
]
