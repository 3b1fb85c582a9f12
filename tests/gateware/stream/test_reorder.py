import random

import cocotb

from linegate.stream import Reorder
from linegate_sim.bench import Bench, run_bench
from tests.traffic import consecutive, send


@cocotb.test()
async def words_leave_by_their_tags(dut):
    bench = await Bench.start(dut)
    driver, monitor, tag = bench.driver(stall=0.2), bench.monitor(stall=0.4), 0
    for _ in range(40):
        words = [random.getrandbits(12) for _ in range(random.randrange(1, 9))]
        tagged = [(tag + n) % 8 << 12 | word for n, word in enumerate(words)]
        tag += len(words)
        bench.expect(monitor, words)
        send(driver, random.sample(tagged, len(tagged)))
        await bench.drain(linger=3)


@cocotb.test()
async def words_in_order_pass_at_full_rate(dut):
    bench = await Bench.start(dut)
    taken, monitor = bench.monitor("s_axis"), bench.monitor()
    bench.expect(monitor, range(40))
    send(bench.driver(), [n % 8 << 12 | n for n in range(40)])
    await bench.drain()
    assert consecutive(monitor.cycles)
    assert monitor.cycles[0] - taken.cycles[0] == Reorder.latency


def test_reorder():
    run_bench(Reorder(12, depth=8), __name__)
