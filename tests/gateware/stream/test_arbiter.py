import random

import cocotb
import pytest

from linegate.stream import Arbiter
from linegate_sim.bench import Bench, run_bench
from tests.traffic import consecutive, frame, send


async def merge(dut, counts, stall):
    bench = await Bench.start(dut)
    output = bench.monitor(stall=stall)
    sent = [
        [frame(random.randrange(14, 140), port=p) for _ in range(n)] for p, n in enumerate(counts)
    ]
    for port, frames in enumerate(sent):
        send(bench.driver(f"s_axis_{port}", stall=stall), frames)
    await bench.until(lambda: len(output.received) == sum(counts))
    await bench.wait(20)
    assert [[f for f in output.received if f.port == port] for port in range(3)] == sent
    return output


@cocotb.test()
async def never_interleaves_under_stalls(dut):
    await merge(dut, [25, 25, 25], stall=0.5)


@cocotb.test()
async def takes_turns_without_gaps(dut):
    output = await merge(dut, [5, 10, 20], stall=0)
    ports = [each.port for each in output.received]
    assert [sorted(ports[n : n + 3]) for n in range(0, 15, 3)] == [[0, 1, 2]] * 5
    assert [sorted(ports[n : n + 2]) for n in range(15, 25, 2)] == [[1, 2]] * 5
    assert consecutive(output.cycles)


@pytest.mark.parametrize("width", [64, 512])
def test_arbiter(width):
    run_bench(Arbiter(width=width, inputs=3), __name__)
