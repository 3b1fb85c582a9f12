import random

import cocotb
import pytest
from scapy.utils import RawPcapReader

from linegate.rdma import Icrc
from linegate_sim.bench import Bench, Frame, run_bench
from tests.roce import response
from tests.traffic import send


def blank(frame):
    return Frame(frame[:-4] + bytes(4))


@cocotb.test()
async def agrees_with_scapy_at_every_length(dut):
    bench = await Bench.start(dut)
    taken, monitor, driver = bench.monitor("s_axis"), bench.monitor(), bench.driver()
    for driver.stall in (0, 0.3):
        for length in range(0, 136, 4):
            ip = {"tos": random.randrange(256), "ttl": random.randrange(256), "id": length}
            frame = response(random.getrandbits(24), length, random.randbytes(length), **ip)
            bench.expect(monitor, [0, int.from_bytes(frame[-4:], "little")])
            send(driver, [Frame(frame), blank(frame)])
        await bench.drain()
    assert monitor.cycles[0] - taken.received[0].last_cycle == bench.options["latency"]


@cocotb.test()
async def covers_all_but_what_routers_change(dut):
    bench = await Bench.start(dut)
    monitor, frame = bench.monitor(), response(5, 9, random.randbytes(8))
    flipped = [frame[:n] + bytes([frame[n] ^ 4]) + frame[n + 1 :] for n in range(len(frame))]
    send(bench.driver(), map(Frame, flipped))
    await bench.until(lambda: len(monitor.received) == len(frame))
    ignored = [n for n, syndrome in enumerate(monitor.received) if not syndrome]
    assert ignored == [*range(14), 15, 22, 24, 25, 40, 41, 46]


@pytest.mark.parametrize("width", [64, 256, 512])
def test_icrc(width):
    core = Icrc(width=width)
    run_bench(core, __name__, tests=r"\.(agrees|covers)_", latency=core.latency)


@cocotb.test()
async def matches_a_capture(dut):
    bench = await Bench.start(dut)
    frame = bytes.fromhex(bench.options["frame"])
    bench.expect(bench.monitor(), [0, int.from_bytes(frame[-4:], "little")])
    send(bench.driver(), [Frame(frame), blank(frame)])
    await bench.drain()


def test_a_request_that_soft_roce_sent(corpus):
    with RawPcapReader(str(corpus / "pcap/roce/pcpp_softroce_read_request.pcap")) as frames:
        run_bench(Icrc(width=64), __name__, tests=r"\.matches_", frame=next(frames)[0].hex())
