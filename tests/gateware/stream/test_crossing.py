import random

import cocotb

from linegate.stream import FrameCrossing
from linegate_sim.bench import Bench, run_bench
from tests.traffic import consecutive, count_pulses, frame, send, two_beats

PERIODS = [(4000, 6400), (6400, 3104), (4000, 4002)]


async def start(dut, periods, stall=0):
    bench = await Bench.start(dut, i_clk=periods[0], o_clk=periods[1])
    await bench.wait(5, "o_clk")
    return (
        bench,
        bench.driver(clock="i_clk", stall=stall),
        bench.monitor(clock="o_clk", stall=stall),
    )


@cocotb.test()
@cocotb.parametrize(periods=PERIODS)
async def carries_every_length(dut, periods):
    bench, driver, output = await start(dut, periods, stall=0.3)
    dropped = count_pulses(dut, dut.dropped, "o_clk")
    frames = [frame(length, error=length % 5 == 0) for length in two_beats(64, 20)]
    bench.expect(output, [each for each in frames if not each.error])
    send(driver, frames)
    await bench.drain()
    assert len(dropped) == sum(each.error for each in frames)


@cocotb.test()
@cocotb.parametrize(periods=PERIODS[:2])
async def keeps_the_slower_side_busy(dut, periods):
    bench, driver, output = await start(dut, periods)
    taken = bench.monitor("s_axis", clock="i_clk")
    frames = [frame(64) for _ in range(20)]
    bench.expect(output, frames)
    send(driver, frames)
    await bench.drain()
    assert consecutive((taken if periods[0] > periods[1] else output).cycles)


@cocotb.test()
@cocotb.parametrize(periods=PERIODS[:2])
async def writer_reset_drops_only_the_frame_in_hand(dut, periods):
    bench, driver, output = await start(dut, periods)
    for delay in range(2, 22, 3):
        before, after = frame(40), frame(50)
        bench.expect(output, [before, after])
        await driver.send(before)
        driver.append(frame(200))
        await bench.wait(delay, "i_clk")
        driver.abort()
        await bench.reset("i_clk", clocks=1)
        await driver.send(after)
    await bench.drain()


@cocotb.test()
async def a_writer_held_in_reset_takes_nothing(dut):
    bench, driver, output = await start(dut, PERIODS[0])
    resetting = cocotb.start_soon(bench.reset("i_clk", clocks=10))
    await bench.wait(3, "i_clk")
    bench.expect(output, [early := frame(100)])
    driver.append(early)
    await resetting
    await bench.drain()


@cocotb.test()
@cocotb.parametrize(periods=PERIODS[:2])
async def reader_reset_leaves_nothing_stale_or_partial(dut, periods):
    bench, driver, output = await start(dut, periods)
    for _ in range(8):
        output.stall, sent = 1, driver.sent
        send(driver, [frame(30), frame(30), frame(240)])
        await bench.until(lambda sent=sent: driver.sent == sent + 2)
        await bench.wait(random.randrange(8, 24), "i_clk")
        await bench.reset("o_clk", clocks=1)
        output.stall = 0
        await bench.until(lambda sent=sent: driver.sent == sent + 3)
        await bench.wait(20, "o_clk")
        after = frame(70)
        bench.expect(output, [after])
        driver.append(after)
        await bench.drain(linger=5)


@cocotb.test()
async def unstallable_frames_are_not_joined_by_a_reset(dut):
    """The second frame starts on each of the clocks after the reset that cut the first short."""
    bench, driver, output = await start(dut, PERIODS[2])
    overflowed, sent = count_pulses(dut, dut.overflowed, "i_clk"), [frame(40) for _ in range(3)]
    bench.expect(output, sent[1:])
    for delay, after in enumerate(sent):
        driver.append(frame(200))
        await bench.wait(5, "i_clk")
        driver.abort()
        await bench.reset("i_clk", clocks=1)
        await bench.wait(delay, "i_clk")
        await driver.send(after, sync=False)
        await bench.wait(30, "i_clk")
    await bench.drain()
    assert len(overflowed) == 1


def test_crossing():
    run_bench(FrameCrossing(width=64, depth=64), __name__, tests=r"\.(?!unstallable)[^.]+$")


def test_crossing_that_drops():
    crossing = FrameCrossing(width=64, depth=64, drop_when_full=True)
    run_bench(crossing, __name__, tests="unstallable")
