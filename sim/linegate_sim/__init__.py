"""Clocking the gateware: the fast simulator, captures, and (in ``bench``) the cocotb kit."""

from .capture import Captured, PcapWriter, read_capture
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
    "start_simulation",
]
