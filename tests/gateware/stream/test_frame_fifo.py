import random

import cocotb
import pytest

from linegate.stream import FrameFifo
from linegate_sim.bench import Bench, run_bench
from tests.traffic import consecutive, count_pulses, frame, send, two_beats

DEPTH = 16


async def start(dut, source=0, sink=0):
    bench = await Bench.start(dut)
    drops = count_pulses(dut, dut.dropped_error), count_pulses(dut, dut.dropped_overflow)
    return bench, bench.driver(stall=source), bench.monitor(stall=sink), drops


@cocotb.test()
@cocotb.parametrize(stall=[0, 0.4])
async def stalling_drops_each_bad_frame_between_good_ones(dut, stall):
    bench, driver, output, (errors, overflows) = await start(dut, stall, stall)
    lengths = two_beats(len(dut.s_axis_tdata))
    for length in lengths:
        good = frame(length)
        send(driver, [good, frame(length, error=True)])
        bench.expect(output, [good])
    await bench.drain()
    assert (len(errors), len(overflows)) == (len(lengths), 0)


@cocotb.test()
async def stalling_fits_exactly_its_depth(dut):
    bench, driver, output, (errors, overflows) = await start(dut, sink=0.5)
    size = DEPTH * len(dut.s_axis_tkeep)
    frames = [frame(length) for length in (60, size, size + 1, 60, 3 * size, size, 60)]
    bench.expect(output, [each for each in frames if len(each.data) <= size])
    send(driver, frames)
    await bench.drain()
    assert (len(errors), len(overflows)) == (0, 2)


@cocotb.test()
async def stalling_adds_no_bubbles(dut):
    bench, driver, output, _ = await start(dut)
    taken = bench.monitor("s_axis")
    frames = [frame(2 * len(dut.s_axis_tkeep)) for _ in range(30)]
    bench.expect(output, frames)
    send(driver, frames)
    await bench.drain()
    assert consecutive(taken.cycles)
    assert consecutive(output.cycles)
    assert output.received[0].first_cycle - taken.received[0].last_cycle == 3


@cocotb.test()
async def overload_drops_whole_frames_and_counts_them(dut):
    bench, driver, output, (errors, overflows) = await start(dut, sink=0.7)
    frames = [frame(random.randrange(14, 70)) for _ in range(150)]
    send(driver, frames)
    await bench.until(lambda: driver.sent == len(frames))
    await bench.wait(200)
    assert output.received == [each for each in frames if each in output.received]
    assert len(output.received) + len(overflows) == len(frames)
    assert 20 < len(overflows) < 130
    assert not errors


@pytest.mark.parametrize("width", [64, 256, 512])
def test_with_backpressure(width):
    run_bench(FrameFifo(width=width, depth=DEPTH), __name__, tests="stalling")


def test_without_backpressure():
    run_bench(FrameFifo(width=64, depth=DEPTH, drop_when_full=True), __name__, tests="overload")
