import random

import cocotb
import pytest

from linegate.stream import HOST, Demultiplexer
from linegate_sim.bench import Bench, run_bench
from tests.traffic import consecutive, count_pulses, frame, send

PORTS = (0, 7, HOST)


@cocotb.test()
@cocotb.parametrize(stall=[0, 0.4])
async def steers_by_port(dut, stall):
    bench = await Bench.start(dut)
    taken, dropped = bench.monitor("s_axis"), count_pulses(dut, dut.dropped)
    frames = [frame(random.randrange(14, 140), port=random.choice((*PORTS, 9))) for _ in range(80)]
    for n, port in enumerate(PORTS):
        bench.expect(
            bench.monitor(f"m_axis_{n}", stall=stall), [f for f in frames if f.port == port]
        )
    send(bench.driver(stall=stall), frames)
    await bench.drain(linger=100)
    assert len(dropped) == sum(each.port == 9 for each in frames) > 0
    assert stall or consecutive(taken.cycles)


@pytest.mark.parametrize("width", [64, 512])
def test_demultiplexer(width):
    run_bench(Demultiplexer(width=width, ports=PORTS), __name__)


def test_ports_must_differ():
    with pytest.raises(ValueError, match="distinct numbers"):
        Demultiplexer(ports=(1, 1))
