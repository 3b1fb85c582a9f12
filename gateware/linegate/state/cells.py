"""Block RAM that is read, changed and written back on every clock."""

from typing import Any

from amaranth import Module, Mux, Shape, Signal, Value
from amaranth.hdl import ShapeLike
from amaranth.lib import stream, wiring
from amaranth.lib.wiring import In, Out

from ..ram import Sweep, block_ram
from ..stream.delay import delayed

__all__ = ["Cells", "admit"]


def admit(
    m: Module, request: stream.Interface, ready: Value, busy: Value, *, also: Value | int = 0
) -> tuple[Value, Value]:
    """Give each request from software one clock that is not ``busy``.

    Returns the strobe for that clock, and one for each 256 that it, or ``also``, has waited.
    """
    issued, waited, starved = Signal(), Signal(8), Signal()
    waiting = request.valid & ready & ~issued
    admitted = waiting & ~busy
    m.d.sync += [
        issued.eq((issued | admitted) & ~request.ready),
        waited.eq(Mux(waiting | also, waited + 1, 0)),
        starved.eq(waited.all()),
    ]
    return admitted, starved


class Cells(wiring.Component):
    """Updates one cell per clock, and loses no update even when an index repeats on every clock.

    Members
    -------
    index : In(range(size))
    old : Out(shape)
        That cell, ``latency`` clocks later.
    new : In(shape)
        What it is to be, in the same clock as ``old``. To leave it alone, give ``old`` back.
    ready : Out(1)
        The cells have been zeroed after reset.
    """

    latency = 3

    def __init__(self, shape: ShapeLike, size: int) -> None:
        self._width, self._size = Shape.cast(shape).width, size
        super().__init__(
            {"index": In(range(max(size, 2))), "old": Out(shape), "new": In(shape), "ready": Out(1)}
        )

    def elaborate(self, platform: Any) -> Module:
        m = Module()
        m.submodules.sweep = sweep = Sweep(self._size)
        write, read = block_ram(m, "ram", self._width, self._size)
        reading = delayed(m, Mux(sweep.done, self.index, sweep.row), name="reading")
        loading = delayed(m, reading, name="loading")
        changing = delayed(m, loading, name="changing")
        writing = delayed(m, changing, name="writing")

        # The RAM lacks the three updates ahead of this one, so their results are forwarded.
        # The RAM's output is too late in the clock to pass a multiplexer, so it is only cleared.
        behind_one = delayed(m, reading == loading, 2, name="behind_one")
        behind_two = delayed(m, reading == changing, name="behind_two")
        behind_three = delayed(m, reading == writing, name="behind_three")
        stale = behind_two | behind_three
        result = Signal(self._width, reset_less=True)
        written = delayed(m, result, name="written")
        loaded = delayed(m, Mux(stale, 0, read.data), name="loaded")
        forwarded = delayed(m, Mux(stale, Mux(behind_two, result, written), 0), name="forwarded")

        swept = delayed(m, sweep.done, self.latency, name="swept")
        m.d.sync += result.eq(Mux(swept, self.new, 0))
        m.d.comb += [
            self.old.eq(Mux(behind_one, result, loaded | forwarded)),
            read.addr.eq(reading),
            write.addr.eq(writing),
            write.data.eq(result),
            write.en.eq(1),
            self.ready.eq(sweep.done),
        ]
        return m
