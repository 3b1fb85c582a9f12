"""The adapters, which every export has at its edges, against cocotbext-axi's models."""

import itertools
import logging
import random

import cocotb
import pytest
from cocotb.triggers import with_timeout
from cocotbext.axi import AxiStreamBus, AxiStreamFrame, AxiStreamSink, AxiStreamSource

from linegate.stream import WidthConverter
from linegate_sim.bench import Bench, run_bench
from tests.traffic import frame, two_beats


@cocotb.test()
async def speaks_axi_stream(dut):
    await Bench.start(dut)
    logging.getLogger(f"cocotb.{dut._name}").setLevel(logging.WARNING)
    source = AxiStreamSource(AxiStreamBus.from_prefix(dut, "s_axis"), dut.clk, dut.rst)
    sink = AxiStreamSink(AxiStreamBus.from_prefix(dut, "m_axis"), dut.clk, dut.rst)
    for end in (source, sink):
        end.set_pause_generator(random.random() < 0.3 for _ in itertools.count())

    frames = [frame(length, error=length % 2) for length in two_beats(256)]
    for each in frames:
        await source.send(
            AxiStreamFrame(each.data, tid=each.port, tuser=each.timestamp << 1 | each.error)
        )
    for each in frames:
        got = await with_timeout(sink.recv(), 10, "us")
        assert (got.tdata, got.tdest, got.tuser) == (
            each.data,
            each.port,
            each.timestamp << 1 | each.error,
        )


@pytest.mark.parametrize("widths", [(64, 256), (256, 64)])
def test_adapters(widths):
    run_bench(WidthConverter(i_width=widths[0], o_width=widths[1]), __name__)
