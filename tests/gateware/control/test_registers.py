import itertools
import random

import cocotb
import pytest
from amaranth import Module, Signal
from amaranth.lib import data, wiring
from amaranth.lib.wiring import In, Out
from cocotbext.axi import AxiResp

from linegate.control import BUS, DigestQueue, Registers
from linegate.stream import steady
from linegate_sim.bench import Bench, run_bench
from linegate_tables import Device, DeviceError
from tests.traffic import send

MESSAGE = data.StructLayout({"low": 30, "high": 10})


class Sample(wiring.Component):
    """One of each kind of register."""

    wide: Out(80)
    event: In(1)
    i: In(steady(MESSAGE))
    bus: In(BUS)

    def __init__(self):
        self.registers, self.queue = Registers(), DigestQueue(MESSAGE, depth=4)
        self.narrow = self.registers.setting("narrow", 5, init=21)
        self.setting = self.registers.setting("wide", 80)
        self.twins = self.registers.status("twins", 64)
        self.count = self.registers.counter("events")
        self.registers.include("messages", self.queue)
        super().__init__()

    def elaborate(self, platform):
        m = Module()
        m.submodules += [self.registers, self.queue]
        wiring.connect(m, wiring.flipped(self.bus), self.registers.bus)
        wiring.connect(m, wiring.flipped(self.i), self.queue.i)
        clocks = Signal(32)
        m.d.sync += clocks.eq(clocks + 1)
        m.d.comb += [
            self.twins.eq(clocks.replicate(2)),
            self.wide.eq(self.setting),
            self.count.eq(self.event),
        ]
        return m


def address(bench, name):
    return bench.manifest["blocks"]["core"]["registers"][name]["address"]


@cocotb.test()
async def settings_read_back_despite_pauses_on_every_channel(dut):
    bench = await Bench.start(dut)
    write, read = bench.transport.master.write_if, bench.transport.master.read_if
    for channel in (
        write.aw_channel,
        write.w_channel,
        write.b_channel,
        read.ar_channel,
        read.r_channel,
    ):
        channel.set_pause_generator(random.random() < 0.6 for _ in itertools.count())
    device = await bench.device()
    assert await bench.call(device.registers.read, "narrow") == 21
    for _ in range(10):
        await bench.call(device.set, "wide", value := random.getrandbits(80))
        assert int(dut.wide.value) == value == await bench.call(device.registers.read, "wide")


@cocotb.test()
async def wide_registers_are_atomic(dut):
    bench = await Bench.start(dut)
    device = await bench.device()
    twins = await bench.call(device.registers.read, "twins")
    assert twins >> 32 == twins & 0xFFFFFFFF != 0

    base = address(bench, "wide")
    await bench.transport.access([base, base + 4], [1, 2])
    assert int(dut.wide.value) == 0
    await bench.transport.access([base + 8], [3])
    assert int(dut.wide.value) == 3 << 64 | 2 << 32 | 1


@cocotb.test()
async def counts_events(dut):
    bench = await Bench.start(dut)
    dut.event.value = 1
    await bench.wait(37)
    dut.event.value = 0
    assert await bench.call((await bench.device()).registers.read, "events") == 37


@cocotb.test()
async def refuses_what_no_register_takes(dut):
    bench = await Bench.start(dut)
    master = bench.transport.master
    assert (await master.read(0xFFFC, 4)).resp == AxiResp.SLVERR
    assert (await master.read(address(bench, "narrow") + 0x4000, 4)).resp == AxiResp.SLVERR
    assert (await master.write(address(bench, "twins"), bytes(4))).resp == AxiResp.SLVERR
    assert (await master.write(address(bench, "narrow"), bytes(1))).resp == AxiResp.SLVERR
    assert await master.read_dword(address(bench, "narrow")) == 21


@cocotb.test()
async def a_read_is_not_starved_by_writes(dut):
    bench = await Bench.start(dut)
    master = bench.transport.master
    writes = [cocotb.start_soon(master.write(address(bench, "wide"), bytes(4))) for _ in range(10)]
    assert await master.read_dword(0) == bench.manifest["build_id"]
    assert sum(write.done() for write in writes) <= 2


@cocotb.test()
async def driver_refuses_another_build_and_a_used_device(dut):
    bench = await Bench.start(dut)
    with pytest.raises(DeviceError, match="but the manifest is for 00000007"):
        await bench.call(Device, {**bench.manifest, "build_id": 7}, bench.transport)
    await bench.device()
    with pytest.raises(DeviceError, match="reset it first"):
        await bench.device()


@cocotb.test()
async def digests_queue_in_order_and_overflow_is_counted(dut):
    bench = await Bench.start(dut)
    device = await bench.device()
    send(bench.driver(), [n << 30 | n + 100 for n in range(10)])
    await bench.wait(20)
    got = []
    while more := await bench.call(list, device.digests("messages")):
        got += more
    assert got == [{"low": n + 100, "high": n} for n in range(6)]
    assert await bench.call(device.lost_digests) == {"messages": 4}


def test_registers():
    run_bench(Sample(), __name__)


def test_a_name_is_used_once():
    registers = Registers()
    registers.setting("mac", 48)
    with pytest.raises(ValueError, match="'mac' is used twice"):
        registers.counter("mac")


def test_the_address_space_is_finite():
    registers = Registers()
    for n in range(17):
        registers.status(f"huge{n}", 32 << 10)
    with pytest.raises(ValueError, match="17408 words of registers exceed"):
        registers.describe()
