"""The bytes of an output beat that come from an edit, and not from the frame buffer."""

from collections.abc import Sequence
from typing import Any

from amaranth import Cat, Const, Module, Mux, Value
from amaranth.lib import wiring
from amaranth.lib.wiring import In, Out
from amaranth.utils import exact_log2

from ..lanes import any_of, byte_mask, lanes_below, shift_down
from ..stream.delay import delayed
from ..stream.frame import LENGTH_BITS, lanes_of
from .edit import Edit

__all__ = ["Overlay"]


class Overlay(wiring.Component):
    """Places an edit's header and patches in one beat per clock.

    Members
    -------
    edit : In(Edit)
    beat : In
        Which beat of the output frame, from 0.
    data : Out(width)
    lanes : Out
        The lanes of ``data`` that count. Both follow ``latency`` clocks later.
    """

    latency = 5

    def __init__(self, layout: Edit, *, width: int) -> None:
        self._layout, self._lanes = layout, lanes_of(width)
        self._lane_bits = exact_log2(self._lanes)
        super().__init__(
            {
                "edit": In(layout),
                "beat": In(LENGTH_BITS - self._lane_bits),
                "data": Out(width),
                "lanes": Out(self._lanes),
            }
        )

    def _patch(self, m: Module, patch: Any, offsets: Sequence[int]) -> tuple[Value, Value]:
        """A patch's data and lanes, four clocks later. Other lanes' data is zero."""
        start = patch.position[self._lane_bits :].as_signed()
        lane = patch.position[: self._lane_bits]
        beats = range(offsets[-1] // self._lanes + 2)
        # A patch lies in the window, so only the low bits of the beat need the subtraction.
        near = ((1 << len(start) - 1) + len(beats)).bit_length()
        since, within = self.beat[:near] - start, patch.enable & ~self.beat[near:].any()
        reached = delayed(m, Cat(within & (since == beat) for beat in beats), name="reached")
        wrapping = (Const(-1, self._lanes) << ~lane << 1)[: self._lanes]
        wrapping, data = delayed(m, wrapping, name="wrapping"), delayed(m, patch.data, name="patch")

        # First as if the patch started in lane 0, keeping the bytes that fall in this beat.
        columns: list[list[Value]] = [[] for _ in range(min(self._lanes, offsets[-1] + 1))]
        for n, offset in enumerate(offsets):
            beat, column = divmod(offset, self._lanes)
            due = Mux(wrapping[column], reached[beat + 1], reached[beat])
            columns[column].append(Mux(due, Cat(data.word_select(n, 8), 1), 0))
        gathered = [any_of(column) | Const(0, 9) for column in columns]
        turn = delayed(m, lane, 2, name="turn")

        def place(value: Value, step: int) -> Value:
            width = step * self._lanes
            spread = delayed(m, value, name="gathered") << turn.shift_left(exact_log2(step))
            return delayed(m, spread[:width] | spread[width : 2 * width], 2, name="placed")

        return place(Cat(byte[:8] for byte in gathered), 8), place(Cat(b[8] for b in gathered), 1)

    def elaborate(self, platform: Any) -> Module:
        m = Module()
        width, edit = len(self.data), self.edit
        patches = [
            self._patch(m, edit[f"patch{n}"], offsets)
            for n, offsets in enumerate(self._layout.patches)
        ]
        data, lanes = any_of(data for data, _ in patches), any_of(lanes for _, lanes in patches)

        if self._layout.header_bytes:
            beats = -(-len(edit.header) // width)
            padded = edit.header | Const(0, beats * width)
            word = shift_down(
                padded, self.beat[: (beats - 1).bit_length()], step=width, width=width
            )
            word = delayed(m, delayed(m, word, name="word"), 3, name="word")
            left = delayed(m, edit.header_length - (self.beat << self._lane_bits), name="left")
            inserted = delayed(m, lanes_below(left, self._lanes), 3, name="inserted")
            mask = byte_mask(inserted)
            data, lanes = (word & mask) | (data & ~mask), lanes | inserted

        m.d.comb += [self.data.eq(delayed(m, data)), self.lanes.eq(delayed(m, lanes))]
        return m
