"""What the two simulators of a pipeline have in common."""

import enum
from collections.abc import Iterable, Sequence
from typing import NamedTuple, Protocol

from linegate.stream import HOST
from linegate_tables import Transport

__all__ = [
    "ALL_UP",
    "NEVER",
    "PATIENCE",
    "SETTLING",
    "Activity",
    "Offer",
    "Pace",
    "SimulationError",
    "Simulator",
    "Stop",
    "clock_hz",
]

NEVER = (1 << 64) - 1
ALL_UP = (1 << HOST) - 1

PATIENCE = 1 << 22
"""Clocks without any progress after which the gateware is taken to have locked up."""

SETTLING = 256
"""Idle clocks after which time may jump to the next event without clocking."""


class SimulationError(Exception):
    """A simulator cannot be built or run, or the gateware broke a rule."""


class Pace(enum.StrEnum):
    LINE = "line"
    SERIAL = "serial"
    CAPTURE = "capture"


class Stop(enum.IntEnum):
    """Why :meth:`Simulator.advance` returned."""

    DONE = 0
    DEADLINE = 1
    IRQ = 2
    LOCKED_UP = 3
    BROKEN_STREAM = 4


class Offer(NamedTuple):
    """A frame to send in, no sooner than the cycle ``due``."""

    data: bytes
    port: int = 0
    due: int = 0
    error: bool = False


class Activity(NamedTuple):
    """What has happened at a pipeline's ports, each part in order of time and to be read once.

    Attributes
    ----------
    entered : iterable of int
        The cycle of each input frame's first beat.
    verdicts : iterable of int
        As ``VERDICT`` lays them out.
    sent : iterable of (bytes, int, int, int)
        Each output frame, its port, and the cycles of its first and last beats.
    """

    entered: Iterable[int]
    verdicts: Iterable[int]
    sent: Iterable[tuple[bytes, int, int, int]]


def clock_hz(width: int) -> float:
    """The clock that simulated time assumes: a 10G MAC's up to 64 bits, and a 100G MAC's above."""
    return 156.25e6 if width <= 64 else 322.265625e6


class Simulator(Transport, Protocol):
    """A pipeline just out of reset. Frames keep moving while its registers are accessed."""

    @property
    def cycle(self) -> int: ...

    def offer(self, frames: Sequence[Offer]) -> None:
        """Queue frames behind those already waiting."""

    def advance(self, *, drain: bool, serial: bool, deadline: int, irq_after: int) -> Stop:
        """Clock until every queued frame has started, or with ``drain`` until all have left.

        It stops early at the cycle ``deadline``, or when ``irq`` is high from ``irq_after`` on.
        With ``serial``, a frame starts only when the pipeline is empty and ``irq`` is dealt with.
        """

    def collect(self) -> Activity:
        """Take what has happened since the last call."""

    def stall(self, source: float, sink: float, seed: int) -> None:
        """Withhold ``valid`` and ``ready`` at random, on these fractions of the clocks."""

    def set_links(self, up: int) -> None:
        """Drive ``link_up``, if the pipeline has it. It starts as ``ALL_UP``."""

    def reset(self) -> None:
        """Reset the gateware, and forget every frame."""

    def close(self) -> None: ...
