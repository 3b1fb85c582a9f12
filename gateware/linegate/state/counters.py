"""Arrays of packet and byte counters in block RAM."""

from typing import Any

from amaranth import Module, Mux, Signal
from amaranth.lib import data, wiring
from amaranth.lib.wiring import In, Out, connect, flipped

from ..control import BUS, Registers
from ..stream.delay import delayed, strobe_delayed
from ..stream.frame import LENGTH_BITS, steady
from .cells import Cells, admit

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
    time_bits : int
        Each counter also keeps the ``time`` of its last frame.

    Members
    -------
    i : In(steady({"index": range(size), "length": 14, "time": time_bits}))
    ready : Out(1)
        The counters have been zeroed after reset.
    starved : Out(1)
        A fetch has waited another 256 clocks. Whatever drives ``i`` should skip one.
    bus : In(BUS)
    """

    def __init__(
        self, *, size: int = 1024, packet_bits: int = 40, byte_bits: int = 48, time_bits: int = 0
    ) -> None:
        if size < 1 or packet_bits < 1 or byte_bits < 0 or time_bits < 0:
            raise ValueError("Counters need at least one entry and one bit of packet count")
        time = {"time": time_bits} if time_bits else {}
        self._counts = data.StructLayout({"packets": packet_bits, "bytes": byte_bits, **time})
        self._cells = Cells(self._counts, size)
        index = range(max(size, 2))
        self.registers = Registers()
        self.registers.properties.update(type="counters", size=size)
        self._fetch = self.registers.command(
            "fetch", data.StructLayout({"index": index, "clear": 1})
        )
        self._value = self.registers.status("value", self._counts)
        event = data.StructLayout({"index": index, "length": LENGTH_BITS, **time})
        super().__init__(
            {"i": In(steady(event)), "ready": Out(1), "starved": Out(1), "bus": In(BUS)}
        )

    def elaborate(self, platform: Any) -> Module:
        m = Module()
        m.submodules.registers = self.registers
        m.submodules.cells = cells = self._cells
        connect(m, flipped(self.bus), self.registers.bus)
        old, new, event = cells.old, cells.new, self.i.payload

        # An idle clock adds nothing to some counter.
        fetching, starved = admit(m, self._fetch, self.ready, self.i.valid)
        count = strobe_delayed(m, self.i.valid, cells.latency)
        fetch = strobe_delayed(m, fetching, cells.latency)
        clear = strobe_delayed(m, fetching & self._fetch.p.clear, cells.latency)
        length = delayed(m, Mux(self.i.valid, event.length, 0), cells.latency, name="length")
        m.d.comb += cells.index.eq(Mux(self.i.valid, event.index, self._fetch.p.index))
        with m.If(~clear):
            m.d.comb += [new.packets.eq(old.packets + count), new.bytes.eq(old.bytes + length)]
            if "time" in self._counts.members:
                time = delayed(m, event.time, cells.latency, name="time")
                m.d.comb += new.time.eq(Mux(count, time, old.time))

        value = Signal(self._counts, reset_less=True)
        with m.If(fetch):
            m.d.sync += value.eq(old)
        m.d.comb += [
            self._value.eq(value),
            self._fetch.ready.eq(strobe_delayed(m, fetch)),
            self.ready.eq(cells.ready),
            self.starved.eq(starved),
        ]
        return m
