import random

import cocotb
from cocotb.triggers import RisingEdge

from linegate.match import Replicator
from linegate_sim.bench import Bench, run_bench
from tests.traffic import consecutive, count_pulses


@cocotb.test()
@cocotb.parametrize(stall=[0, 0.4])
async def numbers_the_copies(dut, stall):
    bench = await Bench.start(dut)
    driver, output, leaving = (
        bench.driver(stall=stall),
        bench.monitor(),
        count_pulses(dut, dut.leaving),
    )

    async def grant():
        while True:
            dut.proceed.value = random.random() >= stall
            await RisingEdge(dut.clk)

    cocotb.start_soon(grant())
    for _ in range(100):
        vector, first, copies = random.getrandbits(16), random.randrange(200), random.randrange(6)
        driver.append(copies << 24 | first << 16 | vector)
        numbers = range(first, first + max(copies, 1))
        bench.expect(output, [(n == numbers[-1]) << 24 | n << 16 | vector for n in numbers])
    await bench.drain()
    assert len(leaving) == len(output.received)
    assert stall or consecutive(output.cycles)


def test_replicator():
    run_bench(Replicator(16, numbers=256), __name__)
