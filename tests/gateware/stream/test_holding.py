import random

import cocotb
import pytest

from linegate.stream import HoldingBuffer
from linegate_sim.bench import Bench, run_bench
from tests.traffic import beats, consecutive, frame, send, two_beats

DEPTH = 64
PASS, HOLD, JOIN, RELEASE = HoldingBuffer.Action


class Siding:
    async def start(self, dut, stall):
        self.bench = bench = await Bench.start(dut)
        self.width = bench.options["width"]
        self.layout = HoldingBuffer(width=self.width, depth=DEPTH).orders.p.shape()
        self.frames, self.orders = (
            bench.driver(stall=stall),
            bench.driver("s_axis_orders", stall=stall),
        )
        self.monitor, self.sidebands = bench.monitor(stall=stall), []
        self.monitor.add_callback(lambda _: self.sidebands.append(int(dut.sideband.value)))
        return self

    def order(self, action, each=None, **fields):
        fields = {"label": random.getrandbits(16), "stamp": random.getrandbits(16), **fields}
        send(self.orders, [self.layout.const({"action": action, **fields}).as_bits()])
        send(self.frames, [each] if each else [])
        return fields


@cocotb.test()
@cocotb.parametrize(stall=[0, 0.3])
async def lists_leave_whole_and_in_order(dut, stall):
    siding, tail, expected = await Siding().start(dut, stall), 0, []
    for _ in range(25):
        lists = [[] for _ in range(3)]
        for length in random.sample(two_beats(siding.width), 14):
            each, held = frame(length), random.choice([*lists, None])
            if held is None:
                order = siding.order(PASS, each)
                expected.append((each, order["stamp"] << 16 | order["label"]))
                continue
            place = {"address": tail, "beats": beats(length, siding.width)}
            link = {"other": held[-1][1]["address"]} if held else {}
            held.append((each, siding.order(JOIN if held else HOLD, each, **place, **link)))
            tail = (tail + place["beats"]) % DEPTH
        for held in filter(None, random.sample(lists, 3)):
            skipped, first = random.random() < 0.3, held[0][1]
            ends = {"address": first["address"], "other": held[-1][1]["address"]}
            stamp = siding.order(RELEASE, beats=first["beats"] * (not skipped), **ends)["stamp"]
            expected += [(each, stamp << 16 | order["label"]) for each, order in held[skipped:]]
    siding.bench.expect(siding.monitor, [each for each, _ in expected])
    await siding.bench.drain()
    assert siding.sidebands == [sideband for _, sideband in expected]


@cocotb.test()
async def frames_pass_without_bubbles(dut):
    siding = await Siding().start(dut, 0)
    frames = [frame(length) for length in two_beats(siding.width, 1)]
    for each in frames:
        siding.order(PASS, each)
    siding.bench.expect(siding.monitor, frames)
    await siding.bench.drain()
    assert consecutive(siding.monitor.cycles)


@pytest.mark.parametrize("width", [64, 512])
def test_holding_buffer(width):
    run_bench(HoldingBuffer(width=width, depth=DEPTH), __name__, width=width)
