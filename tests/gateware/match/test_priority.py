"""The engines for ordered rules, against a linear search."""

import random

import cocotb
import pytest

from linegate.match import ShortCut, TernaryMatch, TreeMatch
from linegate_sim.bench import Bench, run_bench
from linegate_tables import TableFull
from linegate_tables.driver.ordered import Ordered
from tests.traffic import consecutive, send

from .lookups import Lookups, check

FIELDS = {"address": 36, "flags": 5, "port": 16, "size": 7}
KINDS = {"address": "prefix", "port": "range", "size": "range"}
EDGES = [0, 1, 255, 256, 257, 511, 512, 1023, 1024, 0xFEFF, 0xFF00, 0xFFFF]


def random_rule(priority):
    mask = (1 << 36) - (1 << random.choice([0, 3, 4, 20, 28, 30]))
    address = random.choice([0, 0x123456789, random.getrandbits(36)]) & mask
    bits = random.choice([0, random.getrandbits(5)])
    ports = sorted(random.choices([*EDGES, random.getrandbits(16)], k=2))
    sizes = random.choice([(0, 127), sorted(random.choices(range(128), k=2))])
    return (address, mask, random.getrandbits(5) & bits, bits, *ports, *sizes, priority)


def probes(rules):
    """Keys on, and just off, the edges of each rule."""
    keys = []
    for address, mask, flags, _, *ranges, _ in rules:
        for off in (0, 0, 0, 1, 1):
            port, size = (
                random.choice([low - off, high + off]) for low, high in (ranges[:2], ranges[2:])
            )
            low = random.getrandbits(36) & ~(mask << off * random.getrandbits(1))
            keys.append((address ^ low) << 28 | flags << 23 | port % 65536 << 7 | size % 128)
    return keys


def first_match(rules, key):
    address, flags, port, size = key >> 28, key >> 23 & 31, key >> 7 & 0xFFFF, key & 127
    for r in sorted(rules, key=lambda rule: rule[-1]):
        if (
            address & r[1] == r[0]
            and flags & r[3] == r[2]
            and r[4] <= port <= r[5]
            and r[6] <= size <= r[7]
        ):
            return rules[r]
    return 0


@cocotb.test()
async def rules_are_old_or_new_during_every_update(dut):
    bench = await Lookups().start(dut)
    rules, values = {}, iter(range(1, 1 << 16))
    assert await bench.look_up([0, (1 << bench.width) - 1]) == [0, 0]
    for gone, target in (
        (0, 12),
        (0, 13),
        (3, bench.table.capacity),
        (bench.table.capacity - 6, 6),
    ):
        old = dict(rules)
        for rule in random.sample(list(old), gone):
            del rules[rule]
        while len(rules) < target:
            rules[random_rule(random.getrandbits(30))] = next(values)
        keys = probes([*{**old, **rules}])
        update = bench.update({**dict.fromkeys(old), **rules})
        if gone != 3:  # With the table full, removals are published before their indices are used.
            seen = await bench.during(keys, update)
            expected = {key: (first_match(old, key), first_match(rules, key)) for key in keys}
            assert all(value in expected[key] for key, value in seen)
        else:
            await update
            with pytest.raises(TableFull):
                await bench.update({random_rule(0): 1})
        answers = await bench.look_up(keys)
        assert answers == [first_match(rules, key) for key in keys]
        assert len(set(answers)) > target // 2


@cocotb.test()
async def flows_take_the_short_cut_until_the_rules_change(dut):
    bench = await Bench.start(dut)
    registers = (await bench.device()).registers
    engine, quick, slow = Ordered(registers, registers), *bench.options["latencies"]
    driver, taken, output = bench.driver(), bench.monitor("s_axis"), bench.monitor()
    await bench.until(lambda: dut.ready.value)

    def publish(*rules):
        assert engine.banks.arrange([(((value, 0xFF00),), index) for value, index in rules])
        registers.write("threshold", 3)
        engine.publish()
        registers.link.flush()

    async def look_up(keys, gap=0):
        first = len(output.received)
        for key in keys:
            send(driver, [key])
            await bench.wait(gap) if gap else None
        await bench.until(lambda: len(output.received) == first + len(keys))
        delays = [b - a for a, b in zip(taken.cycles[first:], output.cycles[first:])]
        return output.received[first:], delays

    await bench.call(publish, (0x1100, 1), (0x2200, 2))
    assert await look_up([0x1101] * 5, gap=50) == ([1] * 5, [slow] * 3 + [quick] * 2)
    # A direct counter is the rule's, so it lets a second flow in at once, and a miss never.
    counted = 1 if bench.options["direct"] else 3
    assert await look_up([0x1102] * 4, gap=50) == (
        [1] * 4,
        [slow] * counted + [quick] * (4 - counted),
    )
    assert (await look_up([0x3300] * 4, gap=50))[1][-1] == (
        slow if bench.options["direct"] else quick
    )

    # Far more flows than rows, so that keys share them.
    keys = [random.choice([0x1100, 0x2200, 0x3300]) + random.randrange(12) for _ in range(600)]
    answers, _ = await look_up(keys)
    assert answers == [{0x11: 1, 0x22: 2}.get(key >> 8, 0) for key in keys]
    assert consecutive(output.cycles[-500:])

    for index in (3, 4):  # Twice, to come back to the same bank.
        await look_up([0x1101] * 4, gap=50)
        await bench.call(publish, (0x1100, 9))
        await bench.call(publish, (0x1100, index))
        assert await look_up([0x1101]) == ([index], [slow])


@pytest.mark.parametrize("engine", [TernaryMatch, TreeMatch])
def test_engine(engine):
    check(__name__, engine, FIELDS, 40, r"\.rules_", KINDS, simulator="verilator")


@pytest.mark.parametrize("counting", ["csum16,crc-16", "direct"])
def test_short_cut(counting):
    core = ShortCut(
        TreeMatch(key="prefix16", size=20, trees=1, steered=True), flows=8, counting=counting
    )
    latencies = [core.quickest, core.latency]
    run_bench(core, __name__, tests=r"\.flows_", latencies=latencies, direct=counting == "direct")


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda: TernaryMatch(key="range17"), "up to 16 bits"),
        (lambda: TreeMatch(key="range33"), "over 32 bits"),
        (lambda: TreeMatch(key="exact8"), "like mask8"),
        (lambda: ShortCut(TreeMatch()), "steered"),
    ],
)
def test_bad_parameters(make, message):
    with pytest.raises(ValueError, match=message):
        make()
