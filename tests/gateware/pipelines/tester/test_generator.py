"""What the tester puts on the wire, as scapy and the simulator's clock see it."""

import collections
import itertools
import math
import random
import statistics

import pytest
from scapy.contrib.mpls import MPLS
from scapy.layers.inet import ICMP, IP, TCP, UDP
from scapy.layers.inet6 import ICMPv6EchoRequest, IPv6
from scapy.layers.l2 import Dot1AD, Dot1Q, Ether
from scapy.utils import RawPcapWriter

from tests.traffic import HEADERS

CHECKED = {IP: "chksum", UDP: "chksum", TCP: "chksum", ICMP: "chksum", ICMPv6EchoRequest: "cksum"}


def flow(**more):
    return {"port": 0, "headers": {"udp": {}}, "rate": "50%", "count": 20, **more}


def wrong_checksums(data):
    sent, remade = Ether(data), Ether(data)
    layers = [layer for layer in CHECKED if layer in sent]
    for layer in layers:
        delattr(remade[layer], CHECKED[layer])
    remade = Ether(bytes(remade))
    pairs = {layer: (sent[layer], remade[layer]) for layer in layers}
    return [n for n, (a, b) in pairs.items() if a.fields[CHECKED[n]] != b.fields[CHECKED[n]]]


def rate(frames):
    return (len(frames) - 1) / (frames[-1].time - frames[0].time)


def write_capture(path, frames, times_ns):
    with RawPcapWriter(str(path), linktype=1, nano=True) as writer:
        writer.write_header(None)
        for frame, time in zip(frames, times_ns):
            writer.write_packet(frame, sec=7, usec=time)
    return str(path)


@pytest.mark.parametrize("size", [64, 65, 66, 67, 68, 69, 70, 71, 127, 1518, 9220])
def test_line_rate_and_nothing_is_lost(run, size):
    count = max(12, 100_000 // size)
    both = [flow(port=port, size=size, rate="100%", count=count) for port in (0, 1)]
    result = run(generate=both, cables=[[0, 1]], monitor={"snap": 0})
    for port in (0, 1):
        frames = [each for each in result.frames if each.port == port]
        assert (len(frames), {(len(f.data) + 4, f.good) for f in frames}) == (count, {(size, True)})
        # The frames that wait for the first to be stored leave back to back, as do all the rest.
        assert rate(frames[2:]) == pytest.approx(10e9 / 8 / (size + 20), rel=2e-4)
    assert [(each["received"], each["lost"], each["late"]) for each in result.flows] == [
        (count, 0, 0)
    ] * 2
    assert (len(result.captures), result.captures_lost) == (2 * count, 0)


@pytest.mark.parametrize(
    ("setting", "size", "expected"),
    [("50%", 64, 10e9 / 2 / 672), ("2Gbps", 333, 2e9 / 353 / 8), ("1.234567Mpps", 100, 1_234_567)],
)
def test_the_mean_rate_is_within_a_hundredth_of_a_percent(run, setting, size, expected):
    result = run(generate=[flow(rate=setting, size=size, count=round(expected * 400e-6))])
    assert rate(result.frames) == pytest.approx(expected, rel=1e-4)


def test_flows_keep_their_own_rates_and_a_limit_holds_them_all(run):
    rates = [0.5e6, 1e6, 3e6]
    flows = [flow(rate=f"{each}pps", size=100 + n, count=None) for n, each in enumerate(rates)]
    frames = run(generate=flows, duration_us=300).frames
    for n, expected in enumerate(rates):
        ours = [each for each in frames if len(each.data) == 96 + n]
        assert rate(ours) == pytest.approx(expected, rel=1e-3)
    frames = run(generate=flows, duration_us=300, limits=[{"port": 0, "rate": "1Gbps"}]).frames
    bits = sum(8 * (len(each.data) + 24) for each in frames[5:-1])
    assert bits / (frames[-1].time - frames[5].time) == pytest.approx(1e9, rel=1e-4)


def test_poisson_gaps_are_exponential(run):
    frames = run(generate=[flow(rate="1Mpps", gaps="poisson", count=2000)]).frames
    gaps = sorted(b.time - a.time for a, b in itertools.pairwise(frames))
    assert statistics.fmean(gaps) == pytest.approx(1e-6, rel=3 / math.sqrt(len(gaps)))
    # Kolmogorov's distance at 1%, for gaps well above the frame's own time on the wire.
    distances = (
        abs(n / len(gaps) - 1 + math.exp(-gap * 1e6)) for n, gap in enumerate(gaps) if gap > 2e-7
    )
    assert max(distances) < 1.63 / math.sqrt(len(gaps))


STACKS = [
    ({"udp": {}}, [IP, UDP]),
    ({"vlan": {}, "vlan2": {}, "tcp": {}}, [Dot1AD, Dot1Q, IP, TCP]),
    ({"ipv6": {"src": {"random": ["2001:db8::", "2001:db8::ffff:ffff"]}}, "udp": {}}, [IPv6, UDP]),
    ({"mpls": {}, "ipv4": {"ttl": {"count": [1, 255]}}, "udp": {}}, [MPLS, IP, UDP]),
    ({"icmp": {"seq": {"count": [0, 65535]}}}, [IP, ICMP]),
    ({"icmpv6": {"id": {"random": [0, 65535]}}}, [IPv6, ICMPv6EchoRequest]),
]


@pytest.mark.parametrize(("headers", "layers"), STACKS)
def test_checksums_are_valid_whatever_varies(run, headers, layers):
    sizes = [101, 102, 300]
    result = run(generate=[flow(headers=headers, size=sizes, payload="random", count=60)])
    assert [len(each.data) + 4 for each in result.frames] == sizes * 20
    for each in result.frames:
        assert Ether(each.data).layers()[1 : 1 + len(layers)] == layers
        assert not wrong_checksums(each.data)
    assert (result.flows[0]["received"], result.flows[0]["missing"]) == (60, 0)


@pytest.mark.parametrize(("name", "layer", "zero"), [("tcp", TCP, 0), ("udp", UDP, 0xFFFF)])
def test_only_udp_avoids_a_checksum_of_zero(run, name, layer, zero):
    def checksum(sport):
        (sent,) = run(
            generate=[flow(headers={name: {"sport": sport}}, signature=False, count=1)]
        ).frames
        return Ether(sent.data)[layer].chksum

    assert checksum(checksum(0)) == zero


def test_a_lone_jumbo_frame_is_waited_for(run):
    (sent,) = run(generate=[flow(size=9220, count=1)]).flows
    assert (sent["received"], sent["lost"]) == (1, 0)


def test_a_stamp_with_no_place_is_counted(run):
    result = run(generate=[flow(headers={"tcp": {"data_offset": 10}}, size=128)])
    assert result.macs["0"]["unstamped"] == 20


def test_bare_stamps_leave_another_ports_signatures_alone(run):
    result = run(generate=[flow(stamp_at=48), flow(port=1)], monitor={"stamp_at": 48})
    assert ([each["port"] for each in result.stamps], result.flows[1]["lost"]) == ([0], 0)


def test_fields_count_and_are_random_within_their_ranges(run):
    headers = {
        "eth": {"src": {"count": ["02:00:00:00:00:fe", "02:00:00:00:01:01"]}},
        "vlan": {"pcp": {"count": [1, 7], "step": 3}, "vid": 100},
        "ipv4": {
            "dst": {"count": ["10.0.0.250", "10.0.1.4"], "step": 2},
            "tos": {"random": [8, 12]},
        },
        "udp": {"dport": {"random": [1000, 60000]}},
    }
    frames = run(generate=[flow(headers=headers, size=80, count=1000)]).frames
    packets = [Ether(each.data) for each in frames]
    assert [each.src[-5:] for each in packets[:5]] == ["00:fe", "00:ff", "01:00", "01:01", "00:fe"]
    assert [(each.prio, each.vlan) for each in packets[:4]] == [(n, 100) for n in (1, 4, 7, 1)]
    ends = [each[IP].dst[5:] for each in packets[:7]]
    assert ends == ["0.250", "0.252", "0.254", "1.0", "1.2", "1.4", "0.250"]
    classes = collections.Counter(each[IP].tos for each in packets)
    assert sorted(classes) == [8, 9, 10, 11, 12]
    assert all(150 < count < 250 for count in classes.values())
    ports = sorted(each.dport for each in packets)
    assert 1000 <= ports[0] < 1500 < 59_500 < ports[-1] <= 60_000
    assert len(set(ports)) > 970
    assert [int.from_bytes(each.data[52:56]) for each in frames] == list(range(1000))
    assert not any(wrong_checksums(each.data) for each in frames[::7])


def test_payload_patterns(run):
    names = ["zeros", "ones", "count", "0xdead", "prbs31"]
    flows = [flow(payload=name, size=346, signature=False, count=1, rate="10%") for name in names]
    payloads = {each.data[42:] for each in run(generate=flows).frames}
    known = {bytes(300), b"\xff" * 300, bytes(n % 256 for n in range(300)), b"\xde\xad" * 150}
    (prbs,) = payloads - known
    bits = int.from_bytes(prbs)
    assert (known < payloads, bits > 0) == (True, True)
    assert (bits ^ bits >> 28 ^ bits >> 31) % (1 << 2400 - 31) == 0


def test_frames_that_are_bad_on_purpose(run):
    faults = {"bad_fcs": 100, "line_error": 101, "runt": 50, "oversize": 9221}
    faults |= {"bad_ip_checksum": 102, "bad_checksum": 103, None: 104}
    result = run(
        generate=[flow(fault=n, size=size, count=3, rate="5%") for n, size in faults.items()]
    )
    counts = {"line_error": 3, "runt": 3, "oversize": 3, "bad_fcs": 3, "received": 9, "sent": 21}
    assert result.macs["0"].items() >= counts.items()
    wrong = {each.length + 4: wrong_checksums(each.data) for each in result.captures}
    assert wrong == {102: [IP], 103: [UDP], 104: []}


@pytest.mark.parametrize("stamp_at", [None, 50])
def test_a_replay_keeps_its_own_timing(run, tmp_path, stamp_at):
    frames = [HEADERS[:12] + random.randbytes(n) for n in (48, 1500, 2, 700, 3000, 100)]
    times = [0, 3_000, 9_001, 9_900, 20_000, 25_000]
    replay = {"port": 0, "capture": write_capture(tmp_path / "in.pcap", frames, times), "repeat": 2}
    seen = run(generate=[replay | {"stamp_at": stamp_at}]).frames
    expected = [frame.ljust(60, b"\0") for frame in frames] * 2
    if stamp_at:
        errors = [int.from_bytes(f.data[50:58]) / 2**32 - f.time for f in seen]
        assert errors == pytest.approx([0] * len(seen), abs=1e-9)
        expected = [
            frame[:50] + each.data[50:58] + frame[58:] for frame, each in zip(expected, seen)
        ]
    assert [each.data for each in seen] == expected
    offsets = [
        each.time * 1e9 - time for each, time in zip(seen, [*times, *(t + 30_000 for t in times)])
    ]
    assert max(offsets) - min(offsets) < 40


def test_a_replay_at_a_rate_is_timed_by_its_bare_stamps(run, tmp_path):
    frames = [
        bytes(
            Ether(HEADERS[:14])
            / IP(src="192.0.2.1", dst="192.0.2.2")
            / UDP(sport=9, dport=9)
            / bytes(n)
        )
        for n in (30, 900)
    ]
    path = write_capture(tmp_path / "in.pcap", frames, [0, 1])
    replay = {"port": 1, "capture": path, "repeat": 100, "rate": "40%", "stamp_at": 43}
    result = run(generate=[replay], cables=[[0, 1]])
    assert rate(result.frames[::2]) == pytest.approx(4e9 / 8 / (72 + 942 + 48), rel=1e-4)
    assert not any(wrong_checksums(each.data) for each in result.frames[:10])
    (stamps,) = result.stamps
    assert (stamps["port"], stamps["received"]) == (0, 200)
    assert stamps["latency_ns"]["max"] < 1


@pytest.mark.parametrize(("link", "bits"), [("1G", 1e9), ("25G", 25e9)])
def test_other_links(run, link, bits):
    config = {"link": link, "ports": 1, "parameters": {"width": 128, "rules": 1, "ipv6": False}}
    result = run(generate=[flow(rate="100%", count=200)], **config)
    assert rate(result.frames[2:]) == pytest.approx(bits / 672, rel=1e-3)
    assert (result.flows[0]["lost"], result.flows[0]["latency_ns"]["max"] < 2) == (0, True)
