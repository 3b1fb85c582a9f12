"""Queues of single words."""

from typing import Any

from amaranth import Module, Shape, Signal, Value
from amaranth.hdl import ShapeLike
from amaranth.lib import stream, wiring
from amaranth.lib.memory import ReadPort
from amaranth.lib.wiring import In, Out
from amaranth.utils import exact_log2

from ..ram import block_ram, lut_ram

__all__ = ["Fifo", "Skid", "read_out"]


def read_out(m: Module, read: ReadPort, stored: Value, o: stream.Interface) -> Value:
    """Turn a RAM's read port into a registered stream. Returns the strobe that takes a row."""
    word = Signal(len(Value.cast(o.payload)), reset_less=True)
    free = ~o.valid | o.ready
    m.d.comb += o.payload.eq(word)

    fetched = stored
    fetch = Signal()
    if read.domain == "comb":
        m.d.comb += fetch.eq(stored & free)
    else:
        fetched = Signal()
        m.d.comb += [read.en.eq(~fetched | free), fetch.eq(stored & read.en)]
        with m.If(read.en):
            m.d.sync += fetched.eq(stored)

    with m.If(free):
        m.d.sync += [o.valid.eq(fetched), word.eq(read.data)]
    return fetch


class Fifo(wiring.Component):
    """A first-word-fall-through queue whose outputs are all registers.

    It moves one word per clock. ``latency`` is 3 in block RAM and 2 in distributed RAM.

    Parameters
    ----------
    depth : int
        A power of two.
    block : bool
        Block RAM, or distributed RAM.

    Members
    -------
    i : In(stream of shape)
    o : Out(stream of shape)
    """

    def __init__(self, shape: ShapeLike, depth: int, *, block: bool = True) -> None:
        if depth < 2 or depth & (depth - 1):
            raise ValueError(f"Depth must be a power of two of at least 2, not {depth}")
        self._width, self.depth, self._block = Shape.cast(shape).width, depth, block
        self.latency = 3 if block else 2
        super().__init__({"i": In(stream.Signature(shape)), "o": Out(stream.Signature(shape))})

    def elaborate(self, platform: Any) -> Module:
        m = Module()
        write, read = (block_ram if self._block else lut_ram)(m, "ram", self._width, self.depth)
        head, tail = (Signal(exact_log2(self.depth), name=name) for name in ("head", "tail"))
        level = Signal(range(self.depth + 1))
        stored = Signal()

        push = self.i.valid & self.i.ready
        pop = read_out(m, read, stored, self.o)
        m.d.comb += [
            self.i.ready.eq(~level[-1]),
            write.en.eq(push),
            write.addr.eq(tail),
            write.data.eq(self.i.payload),
            read.addr.eq(head),
        ]

        with m.If(push):
            m.d.sync += tail.eq(tail + 1)
        with m.If(pop):
            m.d.sync += head.eq(head + 1)
        with m.If(push & ~pop):
            m.d.sync += [level.eq(level + 1), stored.eq(1)]
        with m.Elif(pop & ~push):
            m.d.sync += [level.eq(level - 1), stored.eq(level != 1)]
        return m


class Skid(wiring.Component):
    """A register slice: it cuts ``valid``, the payload and ``ready``, and costs no throughput.

    Latency is one clock.
    """

    def __init__(self, shape: ShapeLike) -> None:
        self._shape = shape
        super().__init__({"i": In(stream.Signature(shape)), "o": Out(stream.Signature(shape))})

    def elaborate(self, platform: Any) -> Module:
        m = Module()
        word = Signal(self._shape, reset_less=True)
        spare = Signal(self._shape, reset_less=True)
        skidded = Signal()
        m.d.comb += [self.i.ready.eq(~skidded), self.o.payload.eq(word)]

        with m.If(~skidded):
            m.d.sync += spare.eq(self.i.payload)
        with m.If(~self.o.valid | self.o.ready):
            m.d.sync += [self.o.valid.eq(self.i.valid | skidded), skidded.eq(0)]
            with m.If(skidded):
                m.d.sync += word.eq(spare)
            with m.Else():
                m.d.sync += word.eq(self.i.payload)
        with m.Elif(self.i.valid):
            m.d.sync += skidded.eq(1)
        return m
