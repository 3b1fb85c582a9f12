"""The bench kit must fail when it should."""

import cocotb
import pytest
from amaranth import Module, Signal
from amaranth.lib import wiring
from amaranth.lib.wiring import In, Out

from linegate.stream import frames
from linegate_sim.bench import Bench, run_bench
from tests.traffic import frame, send


class Faulty(wiring.Component):
    i: In(frames(64))
    o: Out(frames(64))

    def __init__(self, fault):
        self.fault = fault
        super().__init__()

    def elaborate(self, platform):
        m = Module()
        wiring.connect(m, wiring.flipped(self.i), wiring.flipped(self.o))
        odd = Signal()
        m.d.sync += odd.eq(~odd)
        m.d.comb += {
            None: [],
            "holes": self.o.p.keep[1].eq(0),
            "short": self.o.p.keep[7].eq(0),
            "withdrawn": [self.o.valid.eq(self.i.valid & odd), self.i.ready.eq(self.o.ready & odd)],
            "restless": self.o.p.error.eq(odd),
            "port": self.o.p.port.eq(self.i.p.last),
            "data": self.o.p.data[0].eq(1),
            "silent": self.o.valid.eq(0),
        }[self.fault]
        return m


@cocotb.test()
async def passes_frames(dut):
    bench = await Bench.start(dut)
    sent = [frame(60) for _ in range(5)]
    bench.expect(bench.monitor(stall=0.5), sent)
    send(bench.driver(), sent)
    await bench.drain(within=500)


@pytest.mark.parametrize("simulator", [None, "verilator"])
def test_a_sound_core_passes(simulator):
    run_bench(Faulty(None), __name__, simulator=simulator)


@pytest.mark.parametrize(
    ("fault", "message"),
    [
        ("holes", "keep is 0xfd"),
        ("short", "keep is 0x7f on an inner beat"),
        ("withdrawn", "valid was withdrawn before ready"),
        ("restless", "the payload changed before ready"),
        ("port", "changed inside a frame"),
        ("data", "differed from expected"),
        ("silent", "Still waiting after 500 clocks"),
    ],
)
def test_a_faulty_core_fails(fault, message):
    with pytest.raises(AssertionError, match=message):
        run_bench(Faulty(fault), __name__)


def test_running_no_test_is_a_failure():
    with pytest.raises(AssertionError, match="0 of 0"):
        run_bench(Faulty(None), __name__, tests="misspelt")
