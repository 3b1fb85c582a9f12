import random

import cocotb
import pytest
from cocotb.triggers import RisingEdge

from linegate.store import Store
from linegate_sim.bench import Bench, run_bench


@cocotb.test()
async def a_read_gives_the_old_word_or_the_new(dut):
    bench, width = await Bench.start(dut), len(dut.data_0)
    await bench.until(lambda: dut.ready.value)
    await bench.wait(3)
    driver, history, seen = bench.driver("s_axis_write", stall=0.3), [[0], [0]], [[0], [0]]
    for _ in range(80):
        row, word = random.randrange(2), random.getrandbits(width)
        history[row].append(word)
        driver.append(row << width | word)

    age = 1 + bench.options["latency"]
    rows = [0] * age
    for _ in range(600):
        dut.rows_0.value = rows[-1]
        await RisingEdge(dut.clk)
        if (word := int(dut.data_0.value)) != seen[rows[-age]][-1]:
            seen[rows[-age]].append(word)
        rows.append(rows[-1] ^ (random.random() < 0.4))
    for written, read in zip(history, seen):
        assert read == [word for word in written if word in read]
        assert (read[-1], len(read) > 25) == (written[-1], True)


@pytest.mark.parametrize(("buffered", "latency"), [(False, 2), (True, 3)])
def test_store(buffered, latency):
    run_bench(Store(48, [4], buffered=buffered), __name__, latency=latency)
