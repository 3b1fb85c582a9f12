"""The invariant CRC of RoCEv2 over IPv4 (IBTA volume 1, section 7.8.1 and annex A17)."""

from typing import Any

from amaranth import Cat, Const, Module, Mux, Signal, Value
from amaranth.lib import wiring
from amaranth.lib.wiring import In, Out
from amaranth.utils import exact_log2

from ..hash.linear import LinearHash, linear_map
from ..lanes import any_of, byte_mask
from ..parse.protocols import IPV4, UDP
from ..stream.delay import delayed, strobe_delayed
from ..stream.frame import frames, lanes_of, steady
from ..stream.length import beat_counter
from .headers import AT_BTH, AT_IPV4, AT_UDP, BTH, ICRC_BYTES

__all__ = ["Icrc"]

_POLYNOMIAL = 0xEDB88320  # Ethernet's, reflected.

# Eight bytes of ones stand before the IP header, and the register starts as ones. Those cancel the
# first four, so the same comes of a register of zeros and a frame that begins with ten zeros.
_ZEROS = range(AT_IPV4 - 4)
_ONES = [
    *range(AT_IPV4 - 4, AT_IPV4),
    *(AT_IPV4 + n for field in ("tos", "ttl", "checksum") for n in IPV4.span(field)),
    *(AT_UDP + n for n in UDP.span("checksum")),
    *(AT_BTH + n for n in BTH.span("congestion")),
]


def _advance(register: int, bits: int) -> int:
    """A CRC register after some zeros, or before them if ``bits`` is negative."""
    for _ in range(bits):
        register = register >> 1 ^ _POLYNOMIAL * (register & 1)
    for _ in range(-bits):
        register = (register ^ _POLYNOMIAL) << 1 | 1 if register >> 31 else register << 1
    return register


def _advanced(register: Value, bits: int) -> Value:
    return linear_map(register, [_advance(1 << bit, bits) for bit in range(32)], 32)


class Icrc(wiring.Component):
    """Gives what must be XORed into the last four bytes of each frame to make its ICRC right.

    That is zero for a good frame, and the ICRC itself for one that ends in four zeros. Frames are
    untagged, with no IP options. As always in RoCE, their length is two more than a multiple of
    four. It takes a beat on every clock, and answers ``latency`` clocks after a frame's last.

    Members
    -------
    i : In(frames(width, always_ready=True))
    o : Out(steady(32))
        In lane order.
    """

    def __init__(self, *, width: int = 512) -> None:
        self._lanes = lanes_of(width)
        if width < 64:
            raise ValueError(f"The ICRC needs at least 64 bits of width, not {width}")
        # Whole beats are summed, and the register is then wound back over the unused lanes and
        # the ICRC. The two lanes that are always unused, and the ICRC, are built into the columns.
        columns = [_advance(1, 1 - 8 * (2 + ICRC_BYTES))]
        while len(columns) < width:
            columns.append(_advance(columns[-1], 1))
        self._hash = LinearHash(columns[::-1], width=32)
        self._steps = exact_log2(self._lanes // 4)
        self.latency = 2 + self._hash.latency + self._steps
        super().__init__({"i": In(frames(width, always_ready=True)), "o": Out(steady(32))})

    def _invariant(self, m: Module) -> Value:
        """A beat with the fields that routers may change masked out."""
        lanes, beat = self._lanes, self.i.payload
        beats = beat_counter(m, self.i.valid, beat.last, max(_ONES) // lanes + 1)

        def among(offsets: Any) -> Value:
            masks = (sum(1 << n % lanes for n in offsets if n // lanes == b) for b in range(64))
            return any_of(Mux(here, Const(mask, lanes), 0) for here, mask in zip(beats, masks))

        return beat.data & byte_mask(beat.keep & ~among(_ZEROS)) | byte_mask(among(_ONES))

    def _unused_words(self, m: Module) -> Value:
        keep = self.i.p.keep
        ends = [keep[n] & ~keep[n + 2] for n in reversed(range(0, self._lanes, 4))]
        bits = ([end for n, end in enumerate(ends) if n >> bit & 1] for bit in range(self._steps))
        return delayed(m, Cat(any_of(each) for each in bits), name="unused")

    def elaborate(self, platform: Any) -> Module:
        m = Module()
        m.submodules.hash = hash_ = self._hash
        m.d.comb += [
            hash_.i.valid.eq(strobe_delayed(m, self.i.valid)),
            hash_.i.payload.eq(delayed(m, self._invariant(m), name="invariant")),
        ]

        ending = self.i.valid & self.i.p.last
        running, total = Signal(32), Signal(32)
        m.d.comb += total.eq(_advanced(running, 8 * self._lanes) ^ hash_.o.payload)
        ended = strobe_delayed(m, ending, 1 + hash_.latency)
        with m.If(hash_.o.valid):
            m.d.sync += running.eq(Mux(ended, 0, total))

        register, unused = delayed(m, total, name="total"), self._unused_words(m)
        for step in range(self._steps):
            winding = delayed(m, unused[step], 1 + hash_.latency + step, name="winding")
            wound = Mux(winding, _advanced(register, -32 << step), register)
            register = delayed(m, wound, name="wound")
        m.d.comb += [
            self.o.payload.eq(~register),
            self.o.valid.eq(strobe_delayed(m, ending, self.latency)),
        ]
        return m
