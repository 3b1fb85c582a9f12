import cocotb
import pytest

from linegate.stream import WidthConverter
from linegate_sim.bench import Bench, run_bench
from tests.traffic import consecutive, frame, send, two_beats


@cocotb.test()
@cocotb.parametrize(stall=[0, 0.4])
async def repacks_every_length(dut, stall):
    bench = await Bench.start(dut)
    taken, output = bench.monitor("s_axis"), bench.monitor(stall=stall)
    widths = len(dut.s_axis_tdata), len(dut.m_axis_tdata)
    frames = [frame(length, error=length % 3 == 0) for length in two_beats(max(widths))]
    bench.expect(output, frames)
    send(bench.driver(stall=stall), frames)
    await bench.drain()
    if not stall:
        assert consecutive((taken if widths[0] < widths[1] else output).cycles)


@pytest.mark.parametrize("widths", [(64, 512), (512, 64), (256, 512), (256, 64), (8, 64), (64, 64)])
def test_width_converter(widths):
    run_bench(WidthConverter(i_width=widths[0], o_width=widths[1]), __name__)


def test_width_must_be_a_power_of_two():
    with pytest.raises(ValueError, match="power of two from 8 to 1024 bits, not 96"):
        WidthConverter(i_width=96)
