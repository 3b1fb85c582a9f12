import collections
import random
import zlib

import cocotb
from scapy.utils import checksum

from linegate.state import CountingBloom
from linegate_sim.bench import Bench, run_bench
from tests.traffic import send


@cocotb.test()
async def a_key_is_recognised_when_all_its_cells_are(dut):
    bench = await Bench.start(dut)
    await bench.until(lambda: dut.ready.value)
    driver, monitor = bench.driver(stall=0.1), bench.monitor()
    flows = [random.randbytes(6) for _ in range(40)]
    for threshold in (5, 15):  # Counts stop at 15.
        dut.threshold.value, dut.forget.value = threshold, 1
        await bench.wait(1)
        dut.forget.value = 0
        counts, expected, key = collections.Counter(), [], flows[0]
        for _ in range(700):
            key = random.choice([key, random.choice(flows)])
            cells = list(enumerate([checksum(key) % 32, zlib.crc32(key) % 32]))
            counts.update(cells)
            expected.append(int(min(counts[cell] for cell in cells) >= threshold))
            send(driver, [int.from_bytes(key)])
        assert 50 < sum(expected) < 650
        bench.expect(monitor, expected)
        await bench.drain()


def test_bloom():
    run_bench(CountingBloom(key_width=48, hashes="csum16,crc-32", cells=32, count_bits=4), __name__)
