"""Cores between arbitrary sources and sinks, with the assertions that must hold of them.

Every input of a proof is free in every clock, so the solver tries all stalls and frame lengths.
"""

from amaranth import Cat, Module, Mux, Signal
from amaranth.hdl import Assert, Cover
from amaranth.lib import data, stream, wiring
from amaranth.lib.wiring import In, Out

from linegate.stream import Credits, frames
from linegate.stream.delay import delayed

FRAMES = 8
TAG = data.StructLayout({"frame": range(FRAMES), "beat": 4, "last": 1})
CHOICE = data.StructLayout({"valid": 1, "last": 1, "error": 1})


def moves(port):
    return port.valid & port.ready


class Source(wiring.Component):
    """Any lawful stream of up to ``FRAMES`` frames, each beat saying which it is."""

    choice: In(CHOICE)
    o: Out(frames(8))
    frame: Out(range(FRAMES + 1))
    beat: Out(4)

    def elaborate(self, platform):
        m, o, held = Module(), self.o, Signal(CHOICE)
        choice = CHOICE(Mux(held.valid, held, self.choice))
        m.d.sync += [held.eq(choice), held.valid.eq(o.valid & ~o.ready)]
        m.d.comb += [
            o.valid.eq(choice.valid & (self.frame < FRAMES)),
            o.p.data.eq(Cat(self.frame[:-1], self.beat, o.p.last)),
            o.p.last.eq(choice.last | self.beat.all()),
            o.p.error.eq(choice.error),
        ]
        with m.If(moves(o)):
            m.d.sync += self.beat.eq(Mux(o.p.last, 0, self.beat + 1))
            m.d.sync += self.frame.eq(self.frame + o.p.last)
        return m


def check_output(m, o: stream.Interface):
    """A beat is held until it is taken, and each frame comes whole. Returns the beat's tag."""
    tag, beat = TAG(o.p.data), Signal(4)
    stalled, inside = Signal(), beat != 0
    before = Signal.like(o.payload)
    same = o.payload.as_value() == delayed(m, o.payload.as_value())
    m.d.sync += [stalled.eq(o.valid & ~o.ready), Assert(~stalled | (o.valid & same))]
    with m.If(moves(o)):
        m.d.sync += [
            Assert((tag.beat == beat) & (tag.last == o.p.last)),
            Assert(~inside | ((tag.frame == TAG(before.data).frame) & (o.p.port == before.port))),
            beat.eq(Mux(o.p.last, 0, beat + 1)),
            before.eq(o.payload),
        ]
    return tag


def within(m, clocks, waiting):
    """``waiting`` is never high for more than this many clocks in a row."""
    waited = Signal(range(clocks + 2))
    m.d.sync += [waited.eq(Mux(waiting, waited + 1, 0)), Assert(waited <= clocks)]


class FifoProof(wiring.Component):
    """Each frame leaves once and in order, or is dropped whole for a true reason."""

    choice: In(CHOICE)
    ready: In(1)

    def __init__(self, fifo, *, depth, lossy):
        self._fifo, self._depth, self._lossy = fifo, depth, lossy
        super().__init__()

    def elaborate(self, platform):
        m = Module()
        m.submodules.fifo = fifo = self._fifo
        m.submodules.source = source = Source()
        i, o = source.o, fifo.o
        m.d.comb += [source.choice.eq(self.choice), o.ready.eq(self.ready)]
        m.d.comb += [fifo.i.valid.eq(i.valid), fifo.i.payload.eq(i.payload)]
        m.d.comb += i.ready.eq(fifo.i.ready)
        tag = check_output(m, o)

        spoilt, ended, bad, long, crowded = (Signal() for _ in range(5))
        owed = Signal(FRAMES)  # A bit for each frame that is in, and has yet to leave.
        stored, length = Signal(5), delayed(m, source.beat + 1)  # In beats.
        kept = ended & ~fifo.dropped_error & ~fifo.dropped_overflow
        held = stored + Mux(kept, length, 0)
        m.d.sync += stored.eq(held - moves(o))
        with m.If(moves(i)):
            m.d.sync += spoilt.eq((spoilt | i.p.error) & ~i.p.last)
            full = held + source.beat >= self._depth
            m.d.sync += crowded.eq((crowded & source.beat.any()) | full)
        m.d.sync += [
            ended.eq(moves(i) & i.p.last),
            bad.eq(spoilt | i.p.error),
            long.eq(source.beat >= self._depth),
        ]
        overflow = fifo.dropped_overflow
        left = moves(o) & o.p.last
        m.d.sync += [
            Assert(fifo.dropped_error == (ended & bad)),
            Assert(~overflow | (ended & ~bad & (long | (crowded & self._lossy)))),
            Assert(~o.valid | (owed & -owed == 1 << tag.frame)),
            owed.eq((owed | kept << delayed(m, source.frame)) & ~(left << tag.frame)),
            Cover(overflow),
            Cover(left & (tag.frame == 1) & (tag.beat == self._depth - 1)),
        ]
        within(m, 1, owed.any() & ~o.valid)
        within(m, 2, i.valid & ~i.ready & self.ready)
        return m


class ArbiterProof(wiring.Component):
    """Each input's frames leave once, whole and in order, and no input is passed over."""

    def __init__(self, arbiter):
        self._arbiter = arbiter
        super().__init__({"choices": In(data.ArrayLayout(CHOICE, len(arbiter.i))), "ready": In(1)})

    def elaborate(self, platform):
        m = Module()
        m.submodules.arbiter = arbiter = self._arbiter
        o, inputs = arbiter.o, len(arbiter.i)
        m.d.comb += o.ready.eq(self.ready)
        tag = check_output(m, o)
        ending = Cat(moves(i) & i.p.last for i in arbiter.i).any()
        finished = []
        for port, i in enumerate(arbiter.i):
            m.submodules[f"source{port}"] = source = Source()
            wiring.connect(m, source.o, i)
            m.d.comb += [source.choice.eq(self.choices[port]), i.p.port.eq(port)]

            frame, inside, passed = Signal.like(source.frame), Signal(3), Signal(range(inputs + 1))
            leaving = moves(o) & (o.p.port == port)
            m.d.sync += [
                Assert(~leaving | ((tag.frame == frame) & (inside != 0))),
                Assert((inside == 0) | o.valid),
                Assert((inside <= 2) & (passed < inputs)),
                frame.eq(frame + (leaving & o.p.last)),
                inside.eq(inside + moves(i) - leaving),
                passed.eq(Mux(i.valid & ~i.ready, passed + ending, 0)),
            ]
            finished.append(frame != 0)
        m.d.sync += [Assert(~o.valid | (o.p.port < inputs)), Cover(Cat(finished).all())]
        return m


class CreditProof(wiring.Component):
    """A buffer of ``places`` never overflows, and no credit is lost or made up."""

    wanted: In(1)
    returned: In(2)

    def __init__(self, credits, *, places, lag):
        self._credits, self._places, self._lag = credits, places, lag
        super().__init__()

    def elaborate(self, platform):
        m = Module()
        m.submodules.credits = credits = self._credits
        used = Signal(range(self._places + 2))
        m.d.comb += [
            credits.take.eq(self.wanted & delayed(m, credits.available, self._lag)),
            credits.give.eq(Mux(self.returned <= used, self.returned, 0)),
        ]
        m.d.sync += [
            used.eq(used + credits.take - credits.give),
            Assert(used <= self._places),
            Cover(used == self._places),
        ]
        within(m, 2, (used + Credits.SLACK <= self._places) & ~credits.available)
        return m
