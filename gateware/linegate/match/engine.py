"""What every match engine looks like from outside."""

from amaranth.lib import wiring
from amaranth.lib.wiring import In, Out

from ..control import BUS, Registers
from ..stream.frame import steady

__all__ = ["Engine"]


class Engine(wiring.Component):
    """Maps one key per clock to the index of the entry that matches it, ``latency`` clocks later.

    Software numbers the entries from 1 and an entry keeps its number for life, however the
    engine moves its key about. Index 0 is a miss.

    Attributes
    ----------
    indices : int
        How many indices there are, 0 included.

    Members
    -------
    i : In(steady(key_width))
    o : Out(steady(range(indices)))
    ready : Out(1)
        The engine has emptied itself after reset. Until then its answers mean nothing.
    bus : In(BUS)
    """

    latency: int

    def __init__(self, *, key_width: int, indices: int) -> None:
        if key_width < 1:
            raise ValueError(f"A key needs at least one bit, not {key_width}")
        self.key_width, self.indices = key_width, indices
        self.registers = Registers()
        super().__init__(
            {
                "i": In(steady(key_width)),
                "o": Out(steady(range(indices))),
                "ready": Out(1),
                "bus": In(BUS),
            }
        )
