"""Both match engines in a stage with the driver, against a dict and a linear search."""

import random

import cocotb
import pytest

from linegate.match import ExactMatch, PrefixMatch
from linegate_tables import TableFull

from .lookups import Lookups, check


def longest_prefix(prefixes, key, width):
    covering = [
        (n, value) for (first, n), value in prefixes.items() if (key ^ first) >> width - n == 0
    ]
    return max(covering, default=(0, 0))[1]


class Prefixes(Lookups):
    def random_prefix(self, near=()):
        length = random.randrange(self.width + 1)
        base = random.choice([random.getrandbits(self.width), *(first for first, _ in near)])
        base ^= random.getrandbits(random.randrange(self.width))
        return base >> self.width - length << self.width - length, length

    def edges(self, prefixes):
        ends = [(first, first + (1 << self.width - length)) for first, length in prefixes]
        return [
            (edge - step) % (1 << self.width) for pair in ends for edge in pair for step in (0, 1)
        ]


@cocotb.test()
async def exact_fills_to_95_percent_while_residents_always_hit(dut):
    bench = await Lookups().start(dut)
    count = -(-95 * (bench.table.capacity + 1) // 100)
    entries = {(random.getrandbits(bench.width),): value for value in range(1, count + 1)}
    residents = dict(list(entries.items())[: count * 3 // 4])
    await bench.update(residents)

    before = dict(bench.table._engine._occupants)
    seen = await bench.during([key for (key,) in residents], bench.update(entries))
    assert all(entries[key,] == value for key, value in seen)
    assert sum(bench.table._engine._occupants[slot] != was for slot, was in before.items()) > 5

    near_misses = [key ^ 1 << random.randrange(bench.width) for (key,) in entries]
    assert await bench.look_up([key for (key,) in entries]) == list(entries.values())
    assert set(await bench.look_up([0, *near_misses])) == {0}


@cocotb.test()
async def exact_key_read_on_every_clock_sees_old_or_new(dut):
    bench = await Lookups().start(dut)
    await bench.update({(0,): 1})

    async def churn():
        for value in (0xFFFE, 3, None, 0xFFFC):
            await bench.update({(0,): value})

    seen = [value for _, value in await bench.during([0] * 8, churn())]
    seen += await bench.look_up([0])
    assert [v for n, v in enumerate(seen) if seen[n - 1 : n] != [v]] == [1, 0xFFFE, 3, 0, 0xFFFC]


@cocotb.test()
async def exact_failed_insert_changes_nothing(dut):
    bench = await Lookups().start(dut)
    await bench.update({(key,): key for key in range(1, 11)})
    with pytest.raises(TableFull):
        await bench.update(
            {(1,): None, (2,): 99, **{(n,): 7 for n in range(20, 20 + bench.table.capacity)}}
        )
    assert await bench.look_up(range(30)) == [0, *range(1, 11), *[0] * 19]


@cocotb.test()
async def exact_is_empty_after_reset(dut):
    bench = await Lookups().start(dut)
    assert await bench.look_up(range(30)) == [0] * 30


@cocotb.test()
async def prefix_is_old_or_new_during_every_update(dut):
    bench = await Prefixes().start(dut)
    prefixes, values = {}, iter(range(1, 1 << 16))
    assert await bench.look_up([0, (1 << bench.width) - 1]) == [0, 0]
    for target in (bench.table.capacity, 5, 12, 12):
        old = dict(prefixes)
        for gone in random.sample(list(old), min(len(old), max(3, len(old) - target))):
            del prefixes[gone]
        while len(prefixes) < target:
            if (prefix := bench.random_prefix(prefixes)) not in old:
                prefixes[prefix] = next(values)
        keys = bench.edges({*old, *prefixes})
        expected = {
            key: [longest_prefix(p, key, bench.width) for p in (old, prefixes)] for key in keys
        }
        seen = await bench.during(keys, bench.update({**dict.fromkeys(old), **prefixes}))
        assert all(value in expected[key] for key, value in seen)
        assert await bench.look_up(keys) == [expected[key][1] for key in keys]


@cocotb.test()
async def prefix_holds_its_capacity_of_isolated_hosts(dut):
    bench = await Prefixes().start(dut)
    hosts = {(5 + 4 * n, bench.width): n + 1 for n in range(bench.table.capacity)}
    await bench.update(hosts)
    with pytest.raises(TableFull):
        await bench.update({(0, 0): 9})
    keys = range(4 * len(hosts) + 8)
    assert await bench.look_up(keys) == [hosts.get((key, bench.width), 0) for key in keys]


@pytest.mark.parametrize("width", [32, 129])
def test_exact(width):
    check(__name__, ExactMatch, {"key": width}, 128, r"\.exact_")


@pytest.mark.parametrize(("width", "size"), [(32, 40), (128, 33)])
def test_prefix(width, size):
    check(__name__, PrefixMatch, {"key": width}, size, r"\.prefix_")
