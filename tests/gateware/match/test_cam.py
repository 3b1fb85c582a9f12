import random

import cocotb
import pytest

from linegate.match import Cam
from linegate_sim.bench import Bench, run_bench
from tests.traffic import consecutive, send

LOOKUP, INSERT, REMOVE, CLEAR = Cam.Operation


@cocotb.test()
async def each_operation_sees_all_before_it(dut):
    bench = await Bench.start(dut)
    size = bench.options["size"]
    cam, keys = Cam(12, size=size), [0, *random.sample(range(1 << 32), size + 2)]
    taken, monitor, driver = bench.monitor("s_axis"), bench.monitor(), bench.driver()
    slots, expected = {}, []
    for driver.stall in (0.3, 0):
        for operation in random.choices([LOOKUP, INSERT, REMOVE, CLEAR], [50, 40, 9, 1], k=1000):
            key, data, slot = random.choice(keys), random.getrandbits(12), random.randrange(size)
            expected.append(next(((n, d) for n, (k, d) in slots.items() if k == key), None))
            if operation != LOOKUP:
                slots = {n: e for n, e in slots.items() if e[0] != key and operation != CLEAR}
            if operation == INSERT:
                slots[slot] = key, data
            order = {"key": key, "data": data, "slot": slot, "operation": operation}
            send(driver, [cam.i.p.shape().const(order).as_bits()])
        await bench.until(lambda: len(monitor.received) == len(expected))

    answers = map(cam.o.p.shape().from_bits, monitor.received)
    assert [(each.slot, each.data) if each.hit else None for each in answers] == expected
    assert int(dut.occupied.value) == sum(1 << n for n in slots)
    assert consecutive(monitor.cycles[-1000:])
    assert monitor.cycles[0] - taken.cycles[0] == Cam.latency


@pytest.mark.parametrize("size", [1, 5, 32])
def test_cam(size):
    run_bench(Cam(12, size=size), __name__, size=size)
