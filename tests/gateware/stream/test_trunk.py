import random

import cocotb
import pytest
from scapy.layers.l2 import Dot1AD, Dot1Q, Ether

from linegate.stream import Tagger, Untagger
from linegate_sim.bench import Bench, Frame, run_bench
from tests.traffic import send

BASE, NATIVE, OTHER = 100, 3, 9
ETHER = Ether(dst="02:00:00:00:00:01", src="02:00:00:00:00:02")


def twins(length, vlan, kind=Dot1Q):
    """A frame of this length, and the same with a tag."""
    payload, plain = random.randbytes(length - 14), ETHER.copy()
    plain.type = 0x88B5
    return bytes(plain / payload), bytes(ETHER / kind(vlan=vlan, type=0x88B5) / payload)


async def check(bench, pairs, stall):
    monitor = bench.monitor(stall=stall)
    bench.expect(monitor, [after for _, after in pairs])
    send(bench.driver(stall=stall), [before for before, _ in pairs])
    start = bench.cycle()
    await bench.drain()
    beats = sum(
        -(-max(len(each.data) for each in pair) // bench.options["lanes"]) for pair in pairs
    )
    assert stall or monitor.cycles[-1] - start < beats + 12


@cocotb.test()
@cocotb.parametrize(stall=[0, 0.3])
async def tagger(dut, stall):
    bench, pairs = await Bench.start(dut), []
    dut.base.value, dut.native.value = BASE, NATIVE
    for length in range(14, 24 + 2 * bench.options["lanes"]):
        port = random.choice([0, 4, 254])
        plain, tagged = twins(length, BASE + port)
        pairs += [(Frame(plain, port), Frame(tagged, port))] * 2 + [(Frame(plain, NATIVE),) * 2]
    await check(bench, pairs, stall)


@cocotb.test()
@cocotb.parametrize(stall=[0, 0.3])
async def untagger(dut, stall):
    bench, pairs = await Bench.start(dut), []
    dut.base.value, dut.taken_0.value, dut.taken_1.value = BASE, NATIVE, OTHER
    strangers = [BASE - 1, BASE + NATIVE, BASE + OTHER, BASE + 255, BASE + 256]
    for length in range(20, 24 + 2 * bench.options["lanes"]):
        port = random.choice([0, 4, 254])
        plain, tagged = twins(length, BASE + port)
        left = [plain, twins(length, random.choice(strangers))[1], twins(length, BASE, Dot1AD)[1]]
        for error in (False, True, True):
            pairs.append((Frame(tagged, NATIVE, error), Frame(plain, port, error)))
        pairs += [(Frame(random.choice(left), NATIVE),) * 2]
    await check(bench, pairs, stall)


@pytest.mark.parametrize("width", [64, 128, 512])
def test_trunk(width):
    run_bench(Tagger(width=width), __name__, tests=r"\.tagger", lanes=width // 8)
    run_bench(Untagger(width=width, ports=2), __name__, tests="untagger", lanes=width // 8)
