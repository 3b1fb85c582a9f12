"""Clocking the gateware: the fast simulator, captures, and (in ``bench``) the cocotb kit."""

from .capture import Captured, PcapWriter, read_capture
from .fast import FastSimulator
from .ledger import Copy, Outcome
from .run import run_captures
from .simulator import Offer, Pace, SimulationError
from .testbed import Testbed

__all__ = [
    "Captured",
    "Copy",
    "FastSimulator",
    "Offer",
    "Outcome",
    "Pace",
    "PcapWriter",
    "SimulationError",
    "Testbed",
    "read_capture",
    "run_captures",
]
