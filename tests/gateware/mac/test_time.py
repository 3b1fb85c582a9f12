"""The time base and its followers, against the simulator's time."""

import itertools

import cocotb
import pytest
from amaranth import Module
from amaranth.lib import wiring
from cocotb.simtime import get_sim_time
from cocotb.triggers import ReadOnly, RisingEdge, Timer

from linegate.mac import TimeBase, TimeFollower
from linegate_sim.bench import Bench, run_bench

PERIOD, PULSE_HZ, TICK = 6400, 1 << 13, 1e12 / 2**32
SECOND = 1e12 / PULSE_HZ


async def sample(clock, signal):
    """The time of the next edge, and what the gateware takes it to be, in ps."""
    await RisingEdge(clock)
    await ReadOnly()
    times = get_sim_time("ps"), int(signal.value) * TICK
    await Timer(1, "ps")
    return times


async def write(bench, registers, name, value):
    registers.write(name, value)
    await bench.call(registers.link.flush)


@cocotb.test()
async def set_step_and_trim(dut):
    bench = await Bench.start(dut, clk=PERIOD)
    registers, steps = (await bench.device()).registers, []

    async def watch():
        before = int(dut.now.value)
        while True:
            await RisingEdge(dut.clk)
            steps.append(int(dut.now.value) - before)
            before = int(dut.now.value)

    await write(bench, registers, "set", (1234 << 32) - 3000)
    await bench.wait(10)
    cocotb.start_soon(watch())
    await bench.wait(300)
    assert await bench.call(registers.read, "now") >> 32 == 1234
    assert set(steps[1:]) == {27, 28}

    for amount in (5 << 31, -(7 << 32) - 12345):
        steps.clear()
        await write(bench, registers, "step", amount % (1 << 64))
        await bench.wait(20)
        assert abs(sum(steps) - amount - len(steps) * PERIOD / TICK) < 2
    await write(bench, registers, "rate", 30 << 32 | 1 << 30)
    await bench.wait(10)
    steps.clear()
    await bench.wait(401)
    assert sum(steps[:400]) == 12100


@cocotb.test()
async def locks_to_the_pulse_and_holds_its_rate(dut):
    await Bench.start(dut, clk=PERIOD)
    first = get_sim_time("ps") + 0.37 * SECOND

    async def second(n, pulse=True):
        """How far ahead the gateware is at the nth pulse, in clocks."""
        await Timer(round(first + n * SECOND - get_sim_time("ps")), "ps")
        dut.pps.value = pulse
        true, ours = await sample(dut.clk, dut.now)
        await Timer(100, "ns")
        dut.pps.value = 0
        return ((ours - (true - first) + SECOND / 2) % SECOND - SECOND / 2) / PERIOD

    errors = [await second(n) for n in range(40)]
    dut._log.warning("Errors in clocks: %s", [round(error, 2) for error in errors])
    assert abs(errors[0]) > 1000
    assert max(map(abs, errors[12:])) < 1
    assert dut.locked.value

    await second(39.5)  # A stray pulse moves nothing.
    assert max([abs(await second(n)) for n in range(40, 50)]) < 1
    await second(49.9, pulse=False)
    assert dut.locked.value
    # The oscillator alone would be 19 clocks out.
    drift = await second(59, pulse=False)
    dut._log.warning("After ten periods without a pulse: %.2f clocks", drift)
    assert abs(drift) < 3
    assert not dut.locked.value


def test_set_step_and_trim():
    run_bench(TimeBase(clock_hz=156.25e6), __name__, tests=r"\.set_")


@pytest.mark.parametrize("ppm", [-100, 100])
def test_discipline(ppm):
    core = TimeBase(clock_hz=156.25e6 * (1 + ppm * 1e-6), pulse_hz=PULSE_HZ)
    run_bench(core, __name__, tests=r"\.locks_", simulator="verilator")


class Followed(wiring.Component):
    domains = ("sync", "o")

    def __init__(self, i_hz, o_hz):
        self.time = TimeBase(clock_hz=i_hz)
        self.follower = TimeFollower(i_hz=i_hz, o_hz=o_hz, i_domain="sync")
        self.registers = self.time.registers
        members = {"bus": self.time.signature.members["bus"]}
        super().__init__(members | {"now": wiring.Out(64), "copy": wiring.Out(64)})
        self.bus, self.now, self.copy = self.time.bus, self.time.now, self.follower.o

    def elaborate(self, platform):
        m = Module()
        m.submodules.time, m.submodules.follower = self.time, self.follower
        m.d.comb += self.follower.i.eq(self.now)
        return m


@cocotb.test()
async def follows_without_tearing_or_going_back(dut):
    options = Bench(dut, {}).options
    bench = await Bench.start(dut, clk=options["source"], o_clk=options["reader"])
    registers, settling = (await bench.device()).registers, round(options["settling"] * 1e12)
    for start in (9 << 32, 1 << 62):  # Each is watched as it passes a whole second.
        await write(bench, registers, "set", start - round((settling + 3e6) / TICK))
        await Timer(settling, "ps")
        true, _ = await sample(dut.clk, dut.now)
        anchor, copies = int(dut.now.value), []
        for _ in range(6000):
            await RisingEdge(dut.o_clk)
            await ReadOnly()
            copies.append((get_sim_time("ps") - true, int(dut.copy.value) - anchor))
        await Timer(1, "ps")
        assert copies[0][1] < start - anchor < copies[-1][1]
        for (_, a), (_, b) in itertools.pairwise(copies):
            assert abs((b - a) * TICK - options["reader"]) < 1.2 * TICK
        errors = [copy * TICK - elapsed for elapsed, copy in copies]
        dut._log.warning("Off by %.0f to %.0f ps", min(errors), max(errors))
        assert max(map(abs, errors)) < options["accuracy"]


@pytest.mark.parametrize(
    ("source", "nominal", "reader", "accuracy"),
    [
        (5000, 6400, 6402, 1000),
        (4000, 6400, 6400, 1000),
        (6400, 6400, 6402, 1000),
        (6400, 6400, 6400, 3500),
    ],
)
def test_follower(source, nominal, reader, accuracy):
    core = Followed(1e12 / source, 1e12 / nominal)
    options = {"source": source, "reader": reader, "accuracy": accuracy}
    settling = core.follower.settling
    run_bench(
        core, __name__, tests=r"\.follows_", simulator="verilator", settling=settling, **options
    )
