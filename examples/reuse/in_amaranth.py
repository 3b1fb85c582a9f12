"""One core in a plain Amaranth design. Run this file to simulate it and to write ``gate.v``."""

from pathlib import Path

from amaranth import Module, Signal
from amaranth.back import verilog
from amaranth.lib import wiring
from amaranth.lib.wiring import In, Out
from amaranth.sim import Simulator

from linegate.stream import FrameFifo, frames


class Gate(wiring.Component):
    """Passes the frames whose bytes add up to zero. That shows only at their ends."""

    i: In(frames(8))
    o: Out(frames(8))

    def elaborate(self, platform):
        m = Module()
        m.submodules.fifo = fifo = FrameFifo(width=8, depth=256)
        wiring.connect(m, wiring.flipped(self.i), fifo.i)
        wiring.connect(m, fifo.o, wiring.flipped(self.o))

        total = Signal(8)
        with m.If(self.i.valid & self.i.ready):
            m.d.sync += total.eq(total + self.i.p.data)
            with m.If(self.i.p.last):
                m.d.sync += total.eq(0)
                m.d.comb += fifo.i.p.error.eq(self.i.p.error | ((total + self.i.p.data)[:8] != 0))
        return m


def simulate(sent):
    gate, received = Gate(), []

    async def send(ctx):
        for frame in sent:
            for n, byte in enumerate(frame, 1):
                ctx.set(gate.i.payload, {"data": byte, "keep": 1, "last": n == len(frame)})
                ctx.set(gate.i.valid, 1)
                await ctx.tick().until(gate.i.ready)
        ctx.set(gate.i.valid, 0)
        await ctx.tick().repeat(20)

    async def receive(ctx):
        ctx.set(gate.o.ready, 1)
        frame = []
        while True:
            (beat,) = await ctx.tick().sample(gate.o.payload).until(gate.o.valid)
            frame.append(beat.data)
            if beat.last:
                received.append(frame)
                frame = []

    simulator = Simulator(gate)
    simulator.add_clock(8e-9)
    simulator.add_testbench(send)
    simulator.add_testbench(receive, background=True)
    simulator.run()
    return received


if __name__ == "__main__":
    print(simulate([[1, 2, 253], [1, 2, 3], [128, 128]]))
    Path("gate.v").write_text(verilog.convert(Gate(), name="gate"))
