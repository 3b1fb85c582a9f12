"""The standard graph, against the layers that scapy builds."""

import ipaddress
import random

import cocotb
import pytest
from scapy.contrib.mpls import MPLS
from scapy.layers import inet6
from scapy.layers.inet import ICMP, IP, TCP, UDP, IPOption_NOP
from scapy.layers.inet6 import IPv6
from scapy.layers.ipsec import AH
from scapy.layers.l2 import ARP, Dot1AD, Dot1Q, Ether
from scapy.layers.sctp import SCTP
from scapy.layers.vxlan import VXLAN
from scapy.packet import Raw

from linegate.parse import Header, Length, ParseError, ParseGraph, Parser, standard_graph
from linegate_sim.bench import Bench, Frame, run_bench
from tests.traffic import consecutive, send

WINDOW = 200
GRAPH = standard_graph()

# Our field names and scapy's.
FIELDS = {
    Ether: "dst=dst src=src type=type",
    Dot1Q: "pcp=prio dei=dei vid=vlan type=type",
    Dot1AD: "pcp=prio vid=vlan type=type",
    MPLS: "label=label tc=cos bottom=s ttl=ttl",
    ARP: "op=op sha=hwsrc spa=psrc tha=hwdst tpa=pdst",
    IP: "ihl=ihl tos=tos length=len id=id fragment_offset=frag "
    "ttl=ttl protocol=proto src=src dst=dst",
    IPv6: "traffic_class=tc flow_label=fl next_header=nh hop_limit=hlim src=src dst=dst",
    inet6.IPv6ExtHdrFragment: "fragment_offset=offset mf=m id=id",
    AH: "spi=spi",
    TCP: "sport=sport dport=dport seq=seq ack=ack flags=flags window=window checksum=chksum",
    UDP: "sport=sport dport=dport length=len checksum=chksum",
    SCTP: "sport=sport dport=dport tag=tag",
    ICMP: "type=type code=code",
    inet6.ICMPv6EchoRequest: "type=type code=code checksum=cksum",
    VXLAN: "vni=vni",
}


def bits(width):
    return random.getrandbits(width)


def eth():
    return Ether(dst=random.randbytes(6).hex(":"), src=random.randbytes(6).hex(":"))


def ipv4(words=0, **fields):
    src, dst = (str(ipaddress.IPv4Address(bits(32))) for _ in range(2))
    return IP(
        src=src, dst=dst, id=bits(16), tos=bits(8), options=[IPOption_NOP()] * 4 * words, **fields
    )


def ipv6(**fields):
    src, dst = (str(ipaddress.IPv6Address(bits(128))) for _ in range(2))
    return IPv6(src=src, dst=dst, tc=bits(8), fl=bits(20), **fields)


def tcp():
    return TCP(sport=bits(16), dport=1, seq=bits(32), ack=bits(32), flags=bits(9))


def udp():
    return UDP(sport=20000 + bits(8), dport=30000)


def options(size):
    return inet6.IPv6ExtHdrDestOpt(options=[inet6.PadN(optdata=bytes(size - 4))])


def arp():
    return ARP(
        op=2, hwsrc="02:00:00:00:00:01", psrc="10.0.0.1", hwdst="02:00:00:00:00:02", pdst="10.0.0.2"
    )


def vxlan(flags=8):
    return UDP(sport=50000, dport=4789) / VXLAN(flags=flags, vni=bits(24), NextProtocol=0)


def samples():
    """Packets, each with the names that its leading layers must get."""
    tags = [
        (lambda: eth(), "eth"),
        (lambda: eth() / Dot1Q(vlan=bits(12), prio=5, dei=1), "eth vlan"),
        (lambda: eth() / Dot1AD(vlan=7) / Dot1Q(vlan=bits(12)), "eth vlan vlan2"),
    ]
    for link, names in tags:
        for words in range(11):
            yield link() / ipv4(words) / tcp(), f"{names} ipv4 tcp"
        yield link() / arp(), f"{names} arp"
        yield link() / ipv6() / udp(), f"{names} ipv6 udp"
        yield link() / ipv4() / SCTP(sport=1, dport=2, tag=bits(32)), f"{names} ipv4 sctp"
        yield link() / MPLS(label=bits(20), cos=3, s=1, ttl=9), f"{names} mpls"
        inner = f"{names} ipv4 udp vxlan inner_eth"
        yield link() / ipv4(1) / vxlan() / eth() / ipv4(2) / udp(), f"{inner} inner_ipv4 inner_udp"
        yield (
            link() / ipv4() / vxlan(0x88) / eth() / ipv6() / tcp(),
            f"{inner} inner_ipv6 inner_tcp",
        )
        yield link() / ipv4() / vxlan() / eth() / Dot1Q() / arp(), f"{inner} inner_vlan inner_arp"
    yield (
        eth() / MPLS(label=99, s=0) / MPLS(label=98, s=0) / MPLS(label=97, s=1),
        "eth mpls mpls2 mpls3",
    )
    yield eth() / Dot1Q() / Dot1Q() / Dot1Q() / ipv4(), "eth vlan vlan2"
    yield eth() / ipv4() / ICMP(type=3, code=4), "eth ipv4 icmp"
    yield eth() / ipv4(flags="MF") / udp(), "eth ipv4 udp"
    yield eth() / ipv4(frag=1, proto=6) / Raw(bytes(tcp())), "eth ipv4"
    yield eth() / ipv4() / vxlan(flags=0) / eth(), "eth ipv4 udp vxlan"
    yield eth() / ipv6() / inet6.ICMPv6EchoRequest(), "eth ipv6 icmpv6"
    for size in range(8, 72, 8):
        yield eth() / ipv6() / options(size) / tcp(), "eth ipv6 extension tcp"
    chain = inet6.IPv6ExtHdrHopByHop() / inet6.IPv6ExtHdrRouting(addresses=["2001:db8::1"])
    first = inet6.IPv6ExtHdrFragment(m=1, id=5)
    yield eth() / ipv6() / chain / first / udp(), "eth ipv6 extension extension2 fragment udp"
    yield (
        eth() / ipv6() / inet6.IPv6ExtHdrFragment(offset=9, nh=6) / Raw(bytes(30)),
        "eth ipv6 fragment",
    )
    signed = AH(nh=6, payloadlen=4, spi=77, icv=bytes(12))
    yield eth() / ipv6(nh=51) / signed / tcp(), "eth ipv6 authentication tcp"


def number(value):
    if not isinstance(value, str):
        return int(value)
    if len(value) == 17 and value.count(":") == 5:
        return int(value.replace(":", ""), 16)
    return int(ipaddress.ip_address(value))


async def parse(dut, frames, stall=0):
    bench = await Bench.start(dut)
    parser = (
        Parser(width=len(dut.s_axis_tdata), window=WINDOW)
        if bench.options["standard"]
        else custom()
    )
    taken, output = bench.monitor("s_axis"), bench.monitor()
    send(
        bench.driver(stall=stall),
        [each if isinstance(each, Frame) else Frame(each) for each in frames],
    )
    await bench.until(lambda: len(output.received) == len(frames))
    assert output.cycles == [each.last_cycle + parser.latency for each in taken.received]
    assert stall or consecutive(taken.cycles)
    return [parser.layout.from_bits(word) for word in output.received]


def present(vector):
    """The valid headers in order. Every other must be all zeros."""
    assert all(vector[name].valid or not vector[name].as_bits() for name in GRAPH.headers)
    valid = (name for name in GRAPH.headers if vector[name].valid)
    return " ".join(sorted(valid, key=lambda name: vector[name].offset))


@cocotb.test()
@cocotb.parametrize(stall=[0, 0.3])
async def standard_headers_match_scapy(dut, stall):
    cases = [(packet / random.randbytes(bits(3)), names) for packet, names in samples()]
    frames = [Frame(packet, bits(8), bool(bits(1)), bits(64)) for packet, _ in cases]
    for (packet, names), frame, vector in zip(cases, frames, await parse(dut, frames, stall)):
        assert (present(vector), vector.parse_error) == (names, ParseError.NONE), packet.summary()
        assert (
            Frame(frame.data[: vector.length], vector.port, vector.error, vector.timestamp) == frame
        )
        assert vector.length == len(frame.data)
        for name, built in zip(names.split(), packet.iterpayloads()):
            header, kind = vector[name], type(built)
            assert header.offset == len(frame.data) - len(built)
            layer = kind(frame.data[header.offset :])
            for ours, theirs in (pair.split("=") for pair in FIELDS.get(kind, "").split()):
                assert header[ours] == number(getattr(layer, theirs)), (name, ours)
            assert kind is not IP or header.checksum_ok


@cocotb.test()
async def standard_frame_cut_anywhere_is_marked_and_leaks_nothing(dut):
    whole = bytes(eth() / Dot1Q() / ipv4(1) / udp())
    frames = [part for length in range(1, len(whole)) for part in (whole[:length], whole)]
    vectors = await parse(dut, frames, stall=0.1)
    for frame, vector in zip(frames[::2], vectors[::2]):
        assert vector.parse_error == ParseError.TRUNCATED
        assert present(vector) == " ".join(
            ["eth", "vlan"][: (len(frame) >= 14) + (len(frame) >= 18)]
        )
    assert {vector.as_bits() for vector in vectors[1::2]} == {vectors[1].as_bits()}
    assert present(vectors[1]) == "eth vlan ipv4 udp"


@cocotb.test()
async def standard_faults_are_told_apart(dut):
    cases = [
        (eth() / ipv4(proto=6) / bytes(19), "eth ipv4", ParseError.TRUNCATED),
        (bytes(eth() / ipv4(proto=17)) + bytes(udp()) * 4, "eth ipv4", ParseError.TRUNCATED),
        (bytes(eth() / ipv6(nh=17)) + bytes(udp()), "eth ipv6", ParseError.TRUNCATED),
        (bytes(eth() / ipv4() / udp()) + bytes(50), "eth ipv4 udp", ParseError.NONE),
        (eth() / ipv4(len=29) / udp(), "eth", ParseError.TRUNCATED),
        (eth() / ipv6(plen=0xFFFF) / udp(), "eth", ParseError.TRUNCATED),
        (eth() / ipv4(len=19) / udp(), "eth", ParseError.INVALID),
        (eth() / ipv4(ihl=4) / udp(), "eth", ParseError.INVALID),
        (eth() / ipv4(version=6) / udp(), "eth", ParseError.INVALID),
        (eth() / ipv6(version=4) / udp(), "eth", ParseError.INVALID),
        (eth() / ipv6() / options(136) / udp(), "eth ipv6 extension udp", ParseError.NONE),
        (eth() / ipv6() / options(144) / udp(), "eth ipv6 extension", ParseError.TOO_DEEP),
        (eth() / ipv6() / options(152) / udp(), "eth ipv6", ParseError.TOO_DEEP),
        (eth() / ipv4() / tcp() / random.randbytes(1500), "eth ipv4 tcp", ParseError.NONE),
    ]
    vectors = await parse(dut, [packet for packet, _, _ in cases])
    assert [(present(v), v.parse_error) for v in vectors] == [case[1:] for case in cases]
    assert vectors[-1].tcp.seq == cases[-1][0].seq


@cocotb.test()
async def standard_checksum_covers_the_options_and_no_more(dut):
    whole = bytes(eth() / Dot1Q() / ipv4(3) / udp())
    places = [place for place in range(len(whole)) if place not in (12, 13, 16, 17, 18, 20, 21, 27)]
    frames = [whole[:n] + bytes([whole[n] ^ 0x40]) + whole[n + 1 :] for n in places]
    vectors = await parse(dut, frames)
    assert [v.ipv4.checksum_ok for v in vectors] == [not 18 <= place < 50 for place in places]


def custom():
    """Odd lengths, so that headers start in every lane."""
    graph = ParseGraph()
    graph.add("shim", Header({"kind": 3, "size": 5}, length=Length("size", plus=1)))
    graph.add("first", Header({"value": 88}))
    graph.add("second", Header({"value": 24}, needed=2))
    graph.link("shim", "first", lambda shim: shim.kind == 1)
    graph.link("shim", "second")
    return Parser(graph, width=64, window=64)


@cocotb.test()
async def custom_headers_at_every_offset_and_the_first_edge_wins(dut):
    frames = [
        bytes([kind << 5 | size]) + random.randbytes(50) for size in range(32) for kind in (1, 2)
    ]
    for frame, vector in zip(frames, await parse(dut, frames, stall=0.2)):
        rest = frame[1 + frame[0] % 32 :]
        expected = (
            (int.from_bytes(rest[:11]), 0) if frame[0] >> 5 == 1 else (0, int.from_bytes(rest[:3]))
        )
        assert (vector.first.value, vector.second.value) == expected


@cocotb.test()
async def custom_header_is_valid_with_just_the_bytes_that_it_needs(dut):
    vectors = await parse(dut, [bytes([2 << 5 | 9]).ljust(10 + n, b"x") for n in range(4)])
    assert [vector.second.valid for vector in vectors] == [0, 0, 1, 1]


def test_custom_graph():
    run_bench(custom(), __name__, tests="custom_", standard=False)


@pytest.mark.parametrize("width", [64, 256, 512])
def test_standard_graph(width):
    # Icarus takes a minute over a design of this size.
    parser = Parser(width=width, window=WINDOW)
    run_bench(parser, __name__, tests="standard_", simulator="verilator", standard=True)
