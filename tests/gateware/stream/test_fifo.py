import random

import cocotb
import pytest

from linegate.stream import Fifo, Skid
from linegate_sim.bench import Bench, run_bench
from tests.traffic import consecutive, send


@cocotb.test()
@cocotb.parametrize(stalls=[(0, 0), (0.5, 0), (0, 0.7), (0.4, 0.4)])
async def keeps_every_word(dut, stalls):
    bench = await Bench.start(dut)
    taken, output = bench.monitor("s_axis"), bench.monitor(stall=stalls[1])
    words = [random.getrandbits(24) for _ in range(200)]
    bench.expect(output, words)
    send(bench.driver(stall=stalls[0]), words)
    await bench.drain()
    if stalls == (0, 0):
        assert consecutive(output.cycles)
        assert output.cycles[0] - taken.cycles[0] == bench.options["latency"]


@pytest.mark.parametrize(("block", "latency"), [(True, 3), (False, 2)])
def test_fifo(block, latency):
    run_bench(Fifo(24, 8, block=block), __name__, latency=latency)


def test_skid():
    run_bench(Skid(24), __name__, latency=1)


def test_depth_must_be_a_power_of_two():
    with pytest.raises(ValueError, match="power of two of at least 2, not 12"):
        Fifo(8, 12)
