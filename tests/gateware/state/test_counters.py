import random
from collections import Counter

import cocotb

from linegate.state import Counters
from linegate_sim.bench import Bench, run_bench
from linegate_tables.driver.table import fetch_count
from tests.traffic import send

SIZE = 12


async def start(dut, stall=0):
    bench = await Bench.start(dut)
    registers = (await bench.device()).registers
    await bench.until(lambda: dut.ready.value)

    async def fetch(index, clear=False):
        return await bench.call(fetch_count, registers, index, clear=clear)

    return bench, bench.driver(stall=stall), fetch


@cocotb.test()
@cocotb.parametrize(stall=[0, 0.3])
async def loses_nothing_at_any_distance_between_repeats(dut, stall):
    bench, driver, fetch = await start(dut, stall)
    indices = [index for period in range(1, 7) for index in list(range(period)) * 10]
    indices += [random.choice((0, 0, 1, SIZE - 1)) for _ in range(300)]
    packets, octets = Counter(indices), Counter()
    for index in indices:
        octets[index] += (length := random.randrange(1 << 14))
        driver.append(length << 4 | index)
    await bench.until(lambda: driver.sent == len(indices))
    assert [await fetch(n) for n in range(SIZE)] == [(packets[n], octets[n]) for n in range(SIZE)]


@cocotb.test()
async def reads_and_clears_atomically_under_traffic(dut):
    _, driver, fetch = await start(dut, stall=0.1)
    send(driver, [1000 << 4 | 5] * 1000)
    taken = []
    while driver.sent < 1000:
        taken.append(await fetch(5, clear=True))
    taken.append(await fetch(5))
    assert len(taken) > 5
    assert all(count.bytes == 1000 * count.packets for count in taken)
    assert sum(count.packets for count in taken) == 1000


def test_counters():
    run_bench(Counters(size=SIZE), __name__)
