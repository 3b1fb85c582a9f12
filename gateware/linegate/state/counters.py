"""Arrays of packet and byte counters in block RAM."""

from typing import Any

from amaranth import Module, Mux, Signal
from amaranth.lib import data, wiring
from amaranth.lib.wiring import In, Out, connect, flipped

from ..control import BUS, Registers
from ..ram import Sweep, block_ram
from ..stream.delay import delayed, strobe_delayed
from ..stream.frame import LENGTH_BITS, steady

__all__ = ["Counters"]


class Counters(wiring.Component):
    """Counts one frame per clock, exactly, even when an index repeats on every clock.

    Software writes an index to ``fetch`` and then reads both counts, taken at one instant, from
    ``value``. A fetch may also clear the counter; no frame is lost between the two. It uses a
    clock in which nothing is counted, and the bus waits for one.

    Parameters
    ----------
    size : int
    packet_bits, byte_bits : int
        Counts wrap. With no byte bits, only packets are counted.

    Members
    -------
    i : In(steady({"index": range(size), "length": 14}))
    ready : Out(1)
        The counters have been zeroed after reset.
    bus : In(BUS)
    """

    def __init__(self, *, size: int = 1024, packet_bits: int = 40, byte_bits: int = 48) -> None:
        if size < 1 or packet_bits < 1 or byte_bits < 0:
            raise ValueError("Counters need at least one entry and one bit of packet count")
        self._size = size
        self._counts = data.StructLayout({"packets": packet_bits, "bytes": byte_bits})
        index = range(max(size, 2))
        self._operation = data.StructLayout(
            {"index": index, "length": LENGTH_BITS, "count": 1, "fetch": 1, "clear": 1}
        )
        self.registers = Registers()
        self.registers.properties.update(type="counters", size=size)
        self._fetch = self.registers.command(
            "fetch", data.StructLayout({"index": index, "clear": 1})
        )
        self._value = self.registers.status("value", self._counts)
        event = data.StructLayout({"index": index, "length": LENGTH_BITS})
        super().__init__({"i": In(steady(event)), "ready": Out(1), "bus": In(BUS)})

    def _issue(self, m: Module) -> Any:
        """Choose each clock's operation. An idle clock adds nothing to some counter."""
        m.submodules.sweep = sweep = Sweep(self._size)
        op = Signal(self._operation, reset_less=True)
        issued = Signal()
        m.d.sync += op.eq(0)
        with m.If(~sweep.done):
            m.d.sync += [op.index.eq(sweep.row), op.clear.eq(1)]
        with m.Elif(self.i.valid):
            m.d.sync += [op.index.eq(self.i.p.index), op.length.eq(self.i.p.length), op.count.eq(1)]
        with m.Elif(self._fetch.valid & ~issued):
            m.d.sync += [op.index.eq(self._fetch.p.index), op.clear.eq(self._fetch.p.clear)]
            m.d.sync += [op.fetch.eq(1), issued.eq(1)]
        with m.If(self._fetch.ready):
            m.d.sync += issued.eq(0)
        m.d.comb += self.ready.eq(sweep.done)
        return op

    def elaborate(self, platform: Any) -> Module:
        m = Module()
        m.submodules.registers = self.registers
        connect(m, flipped(self.bus), self.registers.bus)
        write, read = block_ram(m, "ram", self._counts, self._size)

        reading = self._issue(m)
        loading = delayed(m, reading, name="loading")
        adding = delayed(m, loading, name="adding")
        writing = delayed(m, adding, name="writing")

        # The RAM lacks the three operations ahead of this one, so their results are forwarded.
        # The RAM's output is too late in the clock to pass a multiplexer, so it is only cleared.
        behind_one = delayed(m, reading.index == loading.index, 2, name="behind_one")
        behind_two = delayed(m, reading.index == adding.index, name="behind_two")
        behind_three = delayed(m, reading.index == writing.index, name="behind_three")
        stale = behind_two | behind_three
        result = Signal(self._counts, reset_less=True)
        written = delayed(m, result, name="written")
        loaded = delayed(m, Mux(stale, 0, read.data), name="loaded")
        forwarded = delayed(m, Mux(stale, Mux(behind_two, result, written), 0), name="forwarded")
        old = self._counts(Mux(behind_one, result, loaded | forwarded))

        with m.If(adding.clear):
            m.d.sync += result.eq(0)
        with m.Else():
            m.d.sync += [
                result.packets.eq(old.packets + adding.count),
                result.bytes.eq(old.bytes + adding.length),
            ]
        m.d.comb += [
            read.addr.eq(reading.index),
            write.addr.eq(writing.index),
            write.data.eq(result),
            write.en.eq(1),
        ]

        value = Signal(self._counts, reset_less=True)
        with m.If(adding.fetch):
            m.d.sync += value.eq(old)
        m.d.comb += [self._value.eq(value), self._fetch.ready.eq(strobe_delayed(m, adding.fetch))]
        return m
