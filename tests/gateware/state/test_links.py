import random

import cocotb

from linegate.state import LinkState
from linegate_sim.bench import Bench, run_bench
from tests.traffic import consecutive, send


@cocotb.test()
async def answers_for_every_port(dut):
    bench = await Bench.start(dut)
    device, driver, monitor = await bench.device(), bench.driver(), bench.monitor()
    for _ in range(3):
        links = [random.getrandbits(1) for _ in range(255)]
        dut.up.value = word = sum(up << port for port, up in enumerate(links))
        await bench.wait(2)
        pairs, links = list(zip(range(256), random.sample(range(256), 256))), [*links, 1]
        bench.expect(monitor, [links[a] | links[b] << 1 for a, b in pairs])
        send(driver, [a | b << 8 for a, b in pairs])
        await bench.drain()
        assert consecutive(monitor.cycles[-256:])
        assert await bench.call(device.registers.read, "up") == word


def test_link_state():
    run_bench(LinkState(lookups=2), __name__)
