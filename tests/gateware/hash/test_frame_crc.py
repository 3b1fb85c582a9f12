import random
import zlib

import cocotb
import pytest

from linegate.hash import FrameCrc
from linegate_sim.bench import Bench, Frame, run_bench
from tests.traffic import send


@cocotb.test()
@cocotb.parametrize(stall=[0, 0.3])
async def every_length_across_two_beats_gets_zlibs_answer(dut, stall):
    bench = await Bench.start(dut)
    frames = [random.randbytes(n) for n in range(1, bench.options["lanes"] * 2 + 2)]
    answers = list(map(zlib.crc32, frames))
    if bench.options["checking"]:
        spoilt = [random.choice([0, 1 << random.randrange(32)]) for _ in frames]
        frames = [f + (crc ^ n).to_bytes(4, "little") for f, crc, n in zip(frames, answers, spoilt)]
        answers = [int(not n) for n in spoilt]
    bench.expect(bench.monitor(), answers)
    send(bench.driver(stall=stall), map(Frame, frames))
    await bench.drain()


@pytest.mark.parametrize(("width", "checking"), [(8, False), (64, True), (256, False)])
def test_frame_crc(width, checking):
    core = FrameCrc(width=width, checking=checking)
    run_bench(core, __name__, lanes=width // 8, checking=checking)
