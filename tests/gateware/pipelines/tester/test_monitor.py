"""What the tester makes of frames that scapy has built."""

import random
import struct
import zlib
from pathlib import Path

import pytest
from scapy.contrib.mpls import MPLS
from scapy.layers.inet import ICMP, IP, TCP, UDP, IPOption_NOP
from scapy.layers.inet6 import IPv6, IPv6ExtHdrHopByHop
from scapy.layers.l2 import ARP, Dot1AD, Dot1Q, Ether
from scapy.layers.sctp import SCTP

ETHER = Ether(src="02:00:00:00:00:01", dst="02:00:00:00:00:02")
V4, V6 = IP(src="192.0.2.1", dst="198.51.100.7"), IPv6(src="2001:db8::1", dst="2001:db8:1::7")
OUTER4, OUTER6 = IP(src="10.0.0.1", dst="10.0.0.2"), IPv6(src="fd00::1", dst="fd00::2")
GATEWAY = Path(__file__).parents[4] / "examples" / "vxlan-gateway.yaml"


def labels(count):
    stack = ETHER.copy()
    for n in range(count):
        stack /= MPLS(label=100 + n, s=n == count - 1)
    return stack


WRAPPINGS = [ETHER, ETHER / Dot1Q(), ETHER / Dot1AD() / Dot1Q(), labels(1), labels(3)]
WRAPPINGS += [ETHER / OUTER4, ETHER / OUTER6, ETHER / Dot1Q() / MPLS(label=99, s=1) / OUTER4]


def test_the_filter_sees_through_tags_labels_and_tunnels(run):
    rules = [
        {"dst": "198.51.100.0/24", "protocol": "udp", "dport": "5000-5009", "action": "ignore"},
        {"src": "192.0.2.1", "protocol": "udp", "dport": "4000-6000"},
        {"dst": "2001:db8:1::/48", "protocol": "tcp", "sport": 80},
        {"protocol": "sctp"},
        {"port": 0},
        {"dport": "0-10"},
    ]
    cases = [
        (V4 / UDP(dport=5009), None),
        (V4 / UDP(dport=5010), 2),
        (IP(src=V4.src, dst=V4.dst, options=[IPOption_NOP()] * 8) / UDP(dport=4000), 2),
        (V4 / UDP(dport=3999), None),
        (V4 / TCP(dport=4000), None),
        (V6 / TCP(sport=80), 3),
        (V6 / IPv6ExtHdrHopByHop() / TCP(sport=80), 3),
        (V6 / TCP(sport=81), None),
        (V6 / SCTP(), 4),
        (V4 / ICMP(), None),
        (IP(src=V4.src, dst=V4.dst, proto=17, frag=9) / bytes(8), None),
    ]
    frames = [(bytes(outer / inner), rule) for outer in WRAPPINGS for inner, rule in cases]
    frames.append((bytes(ETHER / ARP(psrc="192.0.2.1", hwsrc=ETHER.src)), None))
    result = run([frame for frame, _ in frames], monitor={"filter": rules})
    expected = [(frame.ljust(60, b"\0"), rule) for frame, rule in frames if rule]
    assert [(each.data, each.rule) for each in result.captures] == expected
    assert [(row["rule"], row["packets"]) for row in result.counters] == [
        (1, 8),
        (2, 16),
        (3, 16),
        (4, 8),
    ]


def test_seventy_rules_each_with_its_own_snap_length(run):
    rules = [{"dport": 1000 + n, "snap": 3 * n} for n in range(70)]
    frames = [
        bytes(ETHER / V4 / UDP(dport=1000 + n) / random.randbytes(100 + n)) for n in range(71)
    ]
    captures = run(frames, monitor={"filter": rules}).captures
    assert [each[1:] for each in captures] == [
        (zlib.crc32(frame), len(frame), 1, n + 1, frame[: 3 * n])
        for n, frame in enumerate(frames[:70])
    ]


def test_every_length_at_line_rate_has_its_stamp_and_hash(run):
    frames = [random.randbytes(n) for n in (*range(60, 200), 9216, *[60] * 300)]
    result = run(frames)
    assert [(each.hash, each.data) for each in result.captures] == [
        (zlib.crc32(frame), frame[:9200]) for frame in frames
    ]
    start, position = result.captures[0].stamp, 0
    for frame, each in zip(frames, result.captures):
        # A start rounds down to a multiple of four bytes.
        assert abs((each.stamp - start) / 2**32 - position // 4 * 4 * 0.8e-9) < 1e-9
        position += len(frame) + 24
    assert result.macs["1"]["bytes_in"] == sum(map(len, frames))


def test_signatures_at_any_offset_give_loss_order_and_latency(start):
    histogram = {"from_ns": 1000, "bin_ns": 15}
    flows = [{"port": 0, "headers": {"udp": {}}, "rate": "1%", "count": 1}] * 2
    bed = start(generate=flows, monitor={"histogram": histogram})
    bed.simulator.cable(1, None)
    sequences, delays = [*range(20), 22, 21, *range(25, 70)], []
    for n, sequence in enumerate(sequences):
        due = bed.simulator.now + 1e-6 * (n + 1)
        stamp = round((due - random.uniform(1.2e-6, 3e-6)) * 2**32)
        signature = struct.pack("!IHIQ", 0xA74CE91B, 1, sequence, stamp)
        bed.simulator.play(1, bytes(42 + n) + signature + bytes(n % 3), due)
        delays.append(-stamp)
    captures = bed.step(80e-6).captures
    delays = [
        (each.stamp + delay) / 2**32 * 1e9 for each, delay in zip(captures, delays, strict=True)
    ]

    result = bed.plan.statistics(bed.device)
    untouched, counted = result["flows"]
    assert untouched["received"] == 0
    assert (counted["received"], counted["missing"], counted["late"]) == (67, 3, 1)
    spread = {"min": min(delays), "mean": sum(delays) / 67, "max": max(delays)}
    assert counted["latency_ns"] == pytest.approx(spread, abs=0.01)
    width, bins = 2**6 / 2**32 * 1e9, result["histogram"]["bins"]
    binned = [each["from_ns"] for each in bins for _ in range(each["frames"])]
    assert all(
        -0.01 < delay - low < width for delay, low in zip(sorted(delays), binned, strict=True)
    )


def test_a_gateway_shares_the_ports(run):
    """The generator on port 1 reaches the gateway's port 0, and the monitor sees both ways."""
    to_service = {"eth": {"dst": "02:00:5e:00:00:01"}, "ipv4": {"dst": "203.0.113.80"}, "udp": {}}
    result = run(
        generate=[{"port": 1, "headers": to_service, "size": 128, "rate": "20%", "count": 50}],
        cables=[[0, 1]],
        beside={"pipeline": "vxlan-gateway", "config": str(GATEWAY)},
        monitor={"filter": [{"dport": 4789}]},
        parameters={"width": 64, "rules": 1, "ipv6": False},
    )
    assert [(each.port, each.length) for each in result.captures] == [(0, 174)] * 50
    (flow,) = result.flows
    assert (flow["sent"], flow["received"], flow["lost"], flow["extra"]) == (50, 100, 0, 50)
    assert flow["latency_ns"]["min"] < 1 < 500 < flow["latency_ns"]["max"] < 2000
    assert result.macs["1"]["sent"] == 100
