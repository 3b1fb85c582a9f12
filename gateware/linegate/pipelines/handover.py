"""The queue between two sections of a program."""

from amaranth import Cat, Module, Value
from amaranth.lib import stream

from ..match.schedule import Section, Timed
from ..stream import Credits, Fifo

__all__ = ["Handover"]

_FLIP_FLOPS = 2  # Clocks of delay that take no LUT.
_LEAST_WAVE = 512  # Bits. For fewer, a queue of their own is not worth its block RAM.


def _waves(values: list[Timed], end: int) -> dict[int, list[Timed]]:
    """When each value enters the queue. It waits there for free, and in a delay line for LUTs."""
    done = {timed: max([0, timed.time, *timed.taps]) for timed in values}
    waves: dict[int, list[Timed]] = {}
    for time in sorted(set(done.values()), reverse=True):
        wave = [timed for timed in values if time - _FLIP_FLOPS <= done[timed] <= time]
        if time < end - _FLIP_FLOPS and sum(len(Value.cast(t.value)) for t in wave) >= _LEAST_WAVE:
            waves[time], values = wave, [timed for timed in values if timed not in wave]
    return waves | {end: values}


class Handover:
    """What one section leaves for the next. Make it when nothing more will read the first.

    Attributes
    ----------
    time : int
        When the last of it enters the queue.
    received : Value
        Drive it with the low bits of a word that leaves the queue.
    extra : list of int
        The widths of the values that follow those bits.
    """

    def __init__(self, before: Section, after: Section, *extra: Timed) -> None:
        self.time = before.ready(*after.carried, *extra)
        waves = _waves(list(after.carried), self.time)
        self.received = Cat(after.carried[timed].value for wave in waves.values() for timed in wave)
        self.extra = [len(Value.cast(timed.value)) for timed in extra]
        waves[self.time] += extra
        self._sent = [
            (before.valid_at(time), Cat(before.at(timed, time) for timed in wave))
            for time, wave in waves.items()
        ]

    def queue(self, m: Module, name: str, depth: int) -> tuple[stream.Interface, Credits]:
        """Add the queue. Returns its output, and the credits for entering the first section."""
        fifos = [Fifo(len(word), depth) for _, word in self._sent]
        m.submodules[f"{name}_credits"] = credits = Credits(depth, lag=1)
        words = Cat(fifo.o.payload for fifo in fifos)
        o = stream.Signature(len(words)).create(path=(name,))
        for number, (fifo, (valid, word)) in enumerate(zip(fifos, self._sent)):
            m.submodules[f"{name}_queue{number}"] = fifo
            m.d.comb += [
                fifo.i.valid.eq(valid),
                fifo.i.payload.eq(word),
                fifo.o.ready.eq(o.ready if fifo is fifos[-1] else o.ready & o.valid),
            ]
        m.d.comb += [
            o.payload.eq(words),
            o.valid.eq(fifos[-1].o.valid),
            credits.give.eq(o.valid & o.ready),
        ]
        return o, credits
