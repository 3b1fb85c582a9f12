import random
from collections import deque

import cocotb
import pytest
from cocotb.triggers import FallingEdge

from linegate.stream import Credits
from linegate_sim.bench import Bench, run_bench


@cocotb.test()
async def fills_the_buffer_and_never_overfills_it(dut):
    bench = await Bench.start(dut)
    allowed = deque([0] * bench.options["lag"])
    used = most = 0
    for clock in range(2000):
        await FallingEdge(dut.clk)
        allowed.append(int(dut.available.value))
        take = allowed.popleft()
        give = min(used, random.randrange(4)) if clock % 100 > 50 else 0
        dut.take.value, dut.give.value = take, give
        most = max(most, used + take)
        used += take - give
    assert most == 16


@pytest.mark.parametrize("lag", [0, 2])
def test_credits(lag):
    run_bench(Credits(16, most_returned=3, lag=lag), __name__, lag=lag)
