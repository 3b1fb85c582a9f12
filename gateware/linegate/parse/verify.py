"""Verification of a header's checksum as its bytes pass (RFC 1071)."""

from typing import Any

from amaranth import Module, Mux, Signal
from amaranth.hdl import ShapeLike
from amaranth.lib import wiring
from amaranth.lib.wiring import In, Out
from amaranth.utils import exact_log2

from ..hash.checksum import add_up, adder_depth, words_of
from ..lanes import byte_mask, lanes_below
from ..stream.delay import delayed

__all__ = ["ChecksumVerifier"]


class ChecksumVerifier(wiring.Component):
    """Sums the bytes from ``start`` to ``end``, both counted from the start of the current beat.

    The sum restarts in the beat that holds ``start``. ``ok`` follows the beat that holds ``end``
    by ``latency`` clocks. Byte order does not matter to a sum that must come to all ones.
    """

    def __init__(self, *, width: int, position: ShapeLike, window: int) -> None:
        self._lanes, self._window = width // 8, window
        self._summing = adder_depth(-(-width // 32))
        self.latency = self._summing + 5
        super().__init__(
            {
                "data": In(width),
                "valid": In(1),
                "start": In(position),
                "end": In(position),
                "ok": Out(1),
            }
        )

    def elaborate(self, platform: Any) -> Module:
        m = Module()
        inside = lanes_below(self.end, self._lanes) & ~lanes_below(self.start, self._lanes)
        keep = delayed(m, Mux(self.valid, inside, 0), name="keep")
        masked = delayed(m, delayed(m, self.data, name="data") & byte_mask(keep), name="masked")
        beat_sum = add_up(m, words_of(masked, 32))

        starts_here = self.valid & (self.start[exact_log2(self._lanes) :] == 0)
        restart = delayed(m, starts_here, 2 + self._summing, name="restart")
        total = Signal(32 + self._window.bit_length(), reset_less=True)
        m.d.sync += total.eq(Mux(restart, 0, total) + beat_sum)

        folded = add_up(m, words_of(total))
        m.d.comb += self.ok.eq(delayed(m, folded.matches(0xFFFF, 2 * 0xFFFF), name="ok"))
        return m
