import ipaddress
import json
import math
import random
import statistics
import zlib
from collections import Counter

import numpy as np
import pytest
from amaranth.sim import Simulator
from matplotlib.image import imread
from scapy.layers.inet import IP, UDP
from scapy.layers.inet6 import IPv6
from scapy.layers.l2 import ARP, Dot1AD, Dot1Q, Ether
from scapy.utils import wrpcap

from linegate.hash import CrcHash
from linegate_sim import Testbed
from linegate_tables import find_design
from linegate_tables.balance import POLYNOMIALS, BulkCrc, captured_sources, random_hosts, study
from tests.gateware.pipelines.vxlan_gateway import network as net


def rmse(choices, servers):
    """Equations 4.1 to 4.3 of the thesis."""
    loads, expected = Counter(choices), len(choices) / servers
    return math.sqrt(sum((loads[n] - expected) ** 2 for n in range(servers)) / servers)


@pytest.mark.parametrize("family", ["ipv4", "ipv6"])
@pytest.mark.parametrize("polynomial", POLYNOMIALS)
def test_the_hashes_are_the_gatewares(polynomial, family):
    (hosts,) = random_hosts(family, 50, trials=1, seed=1)
    core, clocked = CrcHash(algorithm=polynomial, key_width=8 * hosts.shape[1]), []

    async def bench(ctx):
        for host in hosts:
            ctx.set(core.i.payload, int.from_bytes(host.tobytes()))
            await ctx.tick().repeat(core.latency)
            clocked.append(ctx.get(core.o.payload))

    simulator = Simulator(core)
    simulator.add_clock(1e-8)
    simulator.add_testbench(bench)
    simulator.run()
    assert BulkCrc(polynomial, hosts.shape[1])(hosts).tolist() == clocked


def test_every_cell_follows_the_thesis():
    trials = list(random_hosts("ipv6", 100, trials=5, seed=2))
    result = study(trials, polynomials=["crc-32"], servers=[2, 7, 256])
    assert result["hosts"] == [2, 4, 8, 16, 32, 64, 100]
    for row, hosts in enumerate(result["hosts"]):
        for column, n in enumerate(result["servers"]):
            errors = [rmse([zlib.crc32(host) % n for host in each[:hosts]], n) for each in trials]
            p95 = statistics.quantiles(errors, n=20, method="inclusive")[-1]
            wanted = [min(errors), statistics.mean(errors), p95, max(errors)]
            for metric, scale in (("rmse", 1), ("nrmse", math.log2(hosts))):
                found = [cells[row][column] for cells in result[metric]["crc-32"].values()]
                assert found == pytest.approx([each / scale for each in wanted], abs=1e-4)


def test_random_hosts_are_distinct_and_crc_8_cannot_share_among_100():
    (hosts,) = random_hosts("ipv4", 1 << 20, trials=1, seed=1)
    assert len(np.unique(hosts.view("u4"))) == 1 << 20
    result = study([hosts], polynomials=["crc-8", "crc-32"], servers=[100])
    narrow, wide = (each["mean"][-1][0] for each in result["rmse"].values())
    assert narrow == pytest.approx(rmse([n % 100 for n in range(256)], 100) * 4096, rel=0.02)
    assert wide == pytest.approx(result["chance"][-1][0], rel=0.25)


def test_sources_behind_tags_and_in_cut_frames(tmp_path):
    four, six = IP(src="192.0.2.1", dst=net.VIP), IPv6(src="2001:db8::7", dst=net.VIP6)
    tagged = Dot1AD() / Dot1Q() / IP(src="192.0.2.2", dst=net.VIP)
    frames = [net.to_gateway(each) for each in (four, four, tagged, six, ARP(psrc="192.0.2.9"))]
    frames[3].wirelen = 1000
    wrpcap(str(tmp_path / "in.pcap"), [*frames, Ether(bytes(frames[0])[:29])])
    hosts, unused = captured_sources([tmp_path / "in.pcap"])
    shown = [str(ipaddress.ip_address(bytes(host))) for each in hosts.values() for host in each]
    assert (shown, unused) == (["192.0.2.1", "192.0.2.2", "2001:db8::7"], {"not_ip": 2})


@pytest.mark.parametrize("family", ["ipv4", "ipv6"])
def test_a_captures_error_is_what_the_gateway_makes_of_it(linegate, tmp_path, family):
    packet = {
        "ipv4": lambda n: IP(src=f"198.18.{n >> 8}.{n % 256}", dst=net.VIP),
        "ipv6": lambda n: IPv6(src=f"2001:db8:7::{n:x}", dst=net.VIP6),
    }[family]
    frames = [net.to_gateway(packet(n) / UDP()) for n in random.sample(range(1 << 16), 300)]
    wrpcap(str(tmp_path / "in.pcap"), frames * 2)
    shown = linegate("balance", "-i", "in.pcap", "-o", "out", "--servers", "3", "--trials", 2)
    report = json.loads((tmp_path / "out" / "balance.json").read_text())

    (tmp_path / "gateway.json").write_text(json.dumps(net.CONFIG))
    with Testbed(*find_design("vxlan-gateway").prepare(tmp_path / "gateway.json")) as bed:
        backends = [each.copies[0].data[33] - 11 for each in bed.send(map(bytes, frames))]
    assert report[family]["rmse"]["crc-32"]["p95"][-1] == [round(rmse(backends, 3), 4)]
    assert f"300 {family} hosts" in shown
    assert {path.stem for path in (tmp_path / "out").glob("*.png")} == {
        f"rmse-{family}",
        f"nrmse-{family}",
    }
    assert imread(tmp_path / "out" / f"rmse-{family}.png").std() > 0.1


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (["--servers", "2,300"], "2 to 256, not '300'"),
        (["--polynomial", "md5"], "Unknown CRC"),
        (["--hosts", 1 << 21], "at most 1048576"),
        (["-i", "empty.pcap"], "empty.pcap: there are no two"),
    ],
)
def test_bad_arguments(linegate, tmp_path, arguments, message):
    wrpcap(str(tmp_path / "empty.pcap"), [], linktype=1)
    assert message in linegate("balance", "-o", "out", *arguments, status=2)
    assert not (tmp_path / "out").exists()
