"""A cocotb kit for exported cores and pipelines.

A pytest function calls :func:`run_bench`, and the cocotb tests in its module each begin with
:meth:`Bench.start`.
"""

from .bench import Bench
from .launch import run_bench
from .remote import CocotbSimulator
from .rules import StreamViolation
from .streams import Frame, FrameDriver, FrameMonitor, WordDriver, WordMonitor

__all__ = [
    "Bench",
    "CocotbSimulator",
    "Frame",
    "FrameDriver",
    "FrameMonitor",
    "StreamViolation",
    "WordDriver",
    "WordMonitor",
    "run_bench",
]
