"""The sketch against a plain one, cell for cell."""

import collections
import random
import zlib

import cocotb
import pytest

from linegate.state import CountMinSketch
from linegate_sim.bench import Bench, run_bench
from tests.traffic import consecutive, send

COLUMNS, MOST = 16, 63


def crc16(data):
    """CRC-16/ARC, a bit at a time."""
    crc = 0
    for bit in (byte >> n & 1 for byte in data for n in range(8)):
        crc = crc >> 1 ^ 0xA001 * ((crc ^ bit) & 1)
    return crc


class Plain:
    def __init__(self, conservative):
        self.conservative, self.threshold = conservative, 0
        self.rows = [[0] * COLUMNS for _ in range(2)]
        self.marked, self.reports = set(), []

    def count(self, key):
        cells = list(enumerate([crc16(key) % COLUMNS, zlib.crc32(key) % COLUMNS]))
        estimate = min(MOST, 1 + min(self.rows[row][n] for row, n in cells))
        for row, n in cells:
            old = self.rows[row][n]
            self.rows[row][n] = max(old, estimate) if self.conservative else min(MOST, old + 1)
        if 0 < self.threshold <= estimate and not self.marked.issuperset(cells):
            self.marked.update(cells)
            self.reports.append({"key": int.from_bytes(key), "estimate": estimate})
        return estimate

    def age(self, clear=False):
        self.rows = [[0 if clear else count // 2 for count in row] for row in self.rows]
        self.marked = set()


class Sketch:
    async def start(self, dut):
        self.bench = bench = await Bench.start(dut)
        self.registers = (await bench.device()).registers
        await bench.until(lambda: dut.ready.value)
        self.driver, self.monitor = bench.driver(), bench.monitor()
        self.plain = Plain(bench.options["conservative"])
        self.flows = [random.randbytes(13) for _ in range(30)]
        return self

    def draw(self, count):
        """Runs in which keys repeat at every short distance."""
        keys = []
        while len(keys) < count:
            keys += random.choices(self.flows, k=random.randrange(1, 6)) * random.randrange(1, 5)
        return keys[:count]

    async def count(self, keys):
        estimates = [self.plain.count(key) for key in keys]
        self.bench.expect(self.monitor, estimates)
        send(self.driver, map(int.from_bytes, keys))
        await self.bench.drain(linger=2 * COLUMNS)
        assert consecutive(self.monitor.cycles[-len(keys) :])
        return self.monitor.received[-len(keys) :]

    async def write(self, name, value):
        await self.bench.call(
            lambda: (self.registers.write(name, value), self.registers.link.flush())
        )

    async def check_cells(self):
        for n in range(COLUMNS):
            await self.write("fetch", n)
            value = await self.bench.call(self.registers.read_fields, "value")
            assert list(value.values()) == [row[n] for row in self.plain.rows]


@cocotb.test()
async def counts_saturate_and_are_never_too_low(dut):
    sketch, true = await Sketch().start(dut), collections.Counter()
    taken = sketch.bench.monitor("s_axis")
    for count in (200, 900):
        keys = sketch.draw(count)
        for key, estimate in zip(keys, await sketch.count(keys)):
            true[key] += 1
            assert estimate >= min(MOST, true[key])
        await sketch.check_cells()
    assert MOST in sketch.plain.rows[0]
    assert sketch.monitor.cycles[0] - taken.cycles[0] == sketch.bench.options["latency"]


@cocotb.test()
async def counts_are_halved_on_time_and_on_request(dut):
    sketch = await Sketch().start(dut)
    await sketch.write("period", 100)
    for _ in range(4):  # Each burst has one ageing in its midst, with no idle clock.
        before, after = sketch.draw(60), sketch.draw(40)
        await sketch.count(after)
        expected = [sketch.plain.count(key) for key in before]
        sketch.plain.age()
        expected += [sketch.plain.count(key) for key in after]
        sketch.bench.expect(sketch.monitor, expected)
        send(sketch.driver, map(int.from_bytes, before + after))
        await sketch.bench.drain(linger=2 * COLUMNS)
        await sketch.count(sketch.draw(60))
        sketch.plain.age()
        await sketch.check_cells()

    await sketch.write("period", 0)
    for clear in (0, 0, 1):
        await sketch.count(sketch.draw(150))
        for _ in range(2):  # The second must wait for the first to reach every cell.
            await sketch.write("age", {"clear": clear})
            sketch.plain.age(clear)
        await sketch.check_cells()


@cocotb.test()
async def heavy_keys_are_reported_once_between_ageings(dut):
    sketch = await Sketch().start(dut)
    queue, sketch.plain.threshold = sketch.registers.blocks["reports"], 20
    await sketch.write("threshold", 20)
    for _ in range(2):
        await sketch.count(sketch.draw(300))
        await sketch.write("age", {"clear": 0})
        sketch.plain.age()

    def take_reports():
        while queue.read("pending"):
            yield queue.read_fields("head")
            queue.write("pop", 1)

    assert dut.pending.value
    assert await sketch.bench.call(list, take_reports()) == sketch.plain.reports
    assert len(sketch.plain.reports) > len({report["key"] for report in sketch.plain.reports}) > 3


@pytest.mark.parametrize("conservative", [False, True])
def test_sketch(conservative):
    core = CountMinSketch(columns=COLUMNS, count_bits=6, conservative=conservative)
    run_bench(
        core, __name__, tests=r"\.(counts|heavy)_", conservative=conservative, latency=core.latency
    )


@cocotb.test()
async def more_rows_tell_keys_apart(dut):
    bench = await Bench.start(dut)
    await bench.until(lambda: dut.ready.value)
    keys = random.choices(random.sample(range(1 << 32), 30), k=300)
    bench.expect(bench.monitor(), [keys[: n + 1].count(key) for n, key in enumerate(keys)])
    send(bench.driver(stall=0.2), keys)
    await bench.drain()


def test_rows_beyond_the_named_hashes():
    core = CountMinSketch(key_width=32, rows=5, columns=128, hashes="")
    run_bench(core, __name__, tests=r"\.more_")


@pytest.mark.parametrize(
    ("parameters", "message"),
    [({"columns": 100}, "power of two"), ({"hashes": "crc-8"}, "8 bits cannot reach 1024")],
)
def test_bad_parameters(parameters, message):
    with pytest.raises(ValueError, match=message):
        CountMinSketch(**parameters)
