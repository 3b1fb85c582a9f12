"""The memories behind a table: read on every clock, and written by software meanwhile."""

from collections.abc import Sequence
from typing import Any

from amaranth import Module, Mux, Shape, Signal, Value
from amaranth.hdl import ShapeLike
from amaranth.lib import data, stream, wiring
from amaranth.lib.wiring import In, Out

from .ram import Sweep, block_ram, lut_ram
from .stream.delay import delayed, strobe_delayed

__all__ = ["Store"]


class Store(wiring.Component):
    """Several RAMs of one shape behind one write port.

    A read returns a row's old value or its new one, never a mixture, and a write completes in
    four clocks whatever is being read. After reset the RAMs zero themselves, a row per clock.

    Parameters
    ----------
    depths : sequence of int
        The rows in each RAM.
    small : int
        RAMs of up to this many rows are distributed and take one clock to read. The others are
        block RAM with an output register and take two. ``latencies`` lists the result.
    banked : bool
        Software writes only rows that no lookup is using, so no logic need keep the two apart.
    buffered : bool
        Block RAMs take a third clock, in which a read's row is compared with a write's. It is for
        words in so many blocks that the comparison cannot also reach all their enables.

    Members
    -------
    rows : In.array(len(depths))
        The row to read in each RAM. Drive them from registers.
    data : Out(shape).array(len(depths))
    write : In(stream of {"data": shape, "row": ..., "ram": range(len(depths))})
    ready : Out(1)
        The RAMs have been zeroed.
    """

    def __init__(
        self,
        shape: ShapeLike,
        depths: Sequence[int],
        *,
        small: int = 0,
        banked: bool = False,
        buffered: bool = False,
    ) -> None:
        self._width, self._depths, self._banked = Shape.cast(shape).width, tuple(depths), banked
        self.latencies = tuple(1 if depth <= small else 2 + buffered for depth in depths)
        row = range(max(2, *depths))
        write = data.StructLayout({"data": shape, "row": row, "ram": range(len(depths))})
        super().__init__(
            {
                "rows": In(row).array(len(depths)),
                "data": Out(shape).array(len(depths)),
                "write": In(stream.Signature(write)),
                "ready": Out(1),
            }
        )

    def elaborate(self, platform: Any) -> Module:
        m = Module()
        m.submodules.sweep = sweep = Sweep(max(2, *self._depths))
        m.d.sync += self.ready.eq(sweep.done)
        row = delayed(m, Mux(sweep.done, self.write.p.row, sweep.row), name="write_row")
        word = delayed(m, Mux(sweep.done, self.write.p.data, 0), name="write_data")

        busy = Signal()
        start = self.write.valid & self.ready & ~busy
        m.d.sync += busy.eq((busy | start) & ~self.write.ready)
        m.d.comb += self.write.ready.eq(strobe_delayed(m, start, 3))

        for n, (depth, latency) in enumerate(zip(self._depths, self.latencies)):
            write, read = (lut_ram if latency == 1 else block_ram)(m, f"ram{n}", self._width, depth)
            strobe = strobe_delayed(m, start & (self.write.p.ram == n))
            asked, wait = self.rows[n][: len(read.addr)], max(0, latency - 2)
            if latency > 1 and not self._banked:
                same_row = delayed(m, asked == self.write.p.row[: len(asked)], wait, name="same")
                strobe = self._dodge(m, strobe, same_row, read.en)
            m.d.comb += [
                write.en.eq(strobe | ~self.ready),
                write.addr.eq(row),
                write.data.eq(word),
                read.addr.eq(delayed(m, asked, wait, name="read_row")),
                self.data[n].eq(delayed(m, read.data, name=f"data{n}")),
            ]
        return m

    @staticmethod
    def _dodge(m: Module, strobe: Value, same_row: Value, read_enable: Value) -> Value:
        """Keep a write apart from a read of its row, which block RAM cannot serve.

        The write gives way once. If the next read is of the same row again, the RAM's output
        already holds the answer, so that read is skipped.
        """
        gave_way = strobe_delayed(m, strobe & same_row)
        m.d.comb += read_enable.eq(~(gave_way & same_row))
        return (strobe & ~same_row) | gave_way
