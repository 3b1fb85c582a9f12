"""A cocotb bench, which pytest runs."""

from pathlib import Path

import cocotb
from relay import RELAY
from traffic import LINK, PACKET, Label

from linegate_sim.bench import Bench, Frame, run_bench


@cocotb.test()
async def relays_under_stalls(dut):
    bench = await Bench.start(dut)
    driver, monitor = bench.driver(stall=0.3), bench.monitor(stall=0.3)
    await bench.load(RELAY.compile(Path(__file__).with_name("relay.yaml")))

    for tenant in (100, 7, 200):
        driver.append(Frame(bytes(LINK / Label(tenant=tenant, hops=5) / PACKET)))
    relayed = Frame(bytes(LINK / Label(tenant=100, hops=4) / PACKET), port=1)
    bench.expect(monitor, [relayed, Frame(bytes(LINK / PACKET), port=2)])
    await bench.drain()


def test_relay():
    run_bench(RELAY.build(width=64).export(), __name__)
