"""Services, routes, ARP, and every reason not to forward."""

import random
import zlib
from collections import Counter

import pytest
from scapy.layers import inet6
from scapy.layers.inet import ICMP, IP, TCP, UDP, IPOption_NOP, fragment
from scapy.layers.inet6 import IPv6
from scapy.layers.l2 import ARP, Dot1AD, Dot1Q, Ether
from scapy.layers.vxlan import VXLAN

from linegate_sim import Offer

from . import network as net
from .network import MAC, ROUTER, SPINE, VIP, VTEP, client, to_gateway, tunnelled

ALL = "ff:ff:ff:ff:ff:ff"


def check(bed, cases):
    outcomes = bed.send(bytes(frame) for frame, _ in cases)
    assert [net.copies(outcome) for outcome in outcomes] == [[copy] for _, copy in cases]


def service(count, **more):
    backends = [(f"10.0.0.{2 + n % 250}", f"02:00:00:00:02:{n:02x}") for n in range(count)]
    listed = [{"vtep": vtep, "mac": mac} for vtep, mac in backends]
    return backends, [{"vip": VIP, "vni": 100, "backends": listed, **more}]


def chosen(bed, frames):
    """The last byte of each frame's backend's MAC."""
    return [outcome.copies[0].data[55] for outcome in bed.send(frames)]


def test_backend_is_crc32_modulo_any_count(gateway, compile_plan):
    bed, packets = gateway(), [client(4) for _ in range(40)]
    frames = [bytes(to_gateway(packet)) for packet in packets]
    for count in range(1, 257):
        compile_plan(services=service(count)[1]).load(bed.device)
        assert chosen(bed, frames) == [zlib.crc32(net.packed(p.src)) % count for p in packets]


def test_consistent_balancing_moves_only_a_removed_backends_flows(gateway, compile_plan):
    _, services = service(10, balance="consistent")
    bed, template = gateway(services=services), bytes(to_gateway(client(4)))

    def from_source(address):
        ip = IP(template[14:])
        ip.src, ip.chksum = address, None
        return template[:14] + bytes(ip)

    frames = [from_source(f"198.18.{n // 256}.{n % 256}") for n in range(3000)]
    before = chosen(bed, frames)
    assert all(220 < share < 380 for share in Counter(before).values())

    del services[0]["backends"][4]
    compile_plan(services=services).load(bed.device)
    after = chosen(bed, frames)
    assert [old != new for old, new in zip(before, after)] == [old == 4 for old in before]
    assert len({new for old, new in zip(before, after) if old == 4}) == 9


def test_source_port_follows_the_flow_and_stays_dynamic(gateway):
    def flow(sport, **ip):
        return bytes(to_gateway(IP(src="198.18.0.1", dst=VIP, **ip) / UDP(sport=sport, dport=8000)))

    def ports(frames):
        return [int.from_bytes(each.copies[0].data[34:36]) for each in bed.send(frames)]

    bed, template = gateway(), flow(0)
    every = ports(template[:34] + sport.to_bytes(2) + template[36:] for sport in range(1 << 16))
    assert set(every) == set(range(49152, 65536))
    assert len(set(ports([flow(7), flow(7, ttl=9), flow(7, id=5, tos=8)]))) == 1
    pieces = fragment(IP(src="198.18.0.1", dst=VIP) / UDP(sport=7) / bytes(100), 32)
    assert len(set(ports(bytes(to_gateway(piece)) for piece in pieces))) == 1


def test_options_extensions_tags_and_padding(gateway):
    options = IP(src="198.18.0.1", dst=VIP, options=[IPOption_NOP()] * 40) / TCP(sport=5)
    extended = IPv6(src="2001:db8:7::1", dst=net.VIP6) / inet6.IPv6ExtHdrHopByHop() / TCP(sport=5)
    plain, ping = client(4, "8.8.8.8"), IP(src="198.18.0.1", dst=VIP) / ICMP()
    tags = Ether(src=ROUTER, dst=MAC) / Dot1AD(vlan=1) / Dot1Q(vlan=2)
    check(
        gateway(),
        [
            *(
                (to_gateway(packet), (1, net.balanced(packet)))
                for packet in (options, extended, ping)
            ),
            (tags / options, (1, net.balanced(options))),
            (tags / plain, (0, net.routed(plain, ROUTER))),
            (bytes(to_gateway(plain)) + b"padding", (0, net.routed(plain, ROUTER) + b"padding")),
            (tunnelled(to_gateway(options)), (1, net.balanced(options))),
        ],
    )


def test_decapsulation_accepts_what_the_rfc_allows(gateway):
    inner = to_gateway(client(4, "8.8.8.8"))
    unchecked = tunnelled(inner)
    unchecked[UDP].chksum = 0
    frames = [
        unchecked,
        tunnelled(inner, flags=0x0C),
        tunnelled(inner, flags=0x88),
        tunnelled(inner, vni=200),
        tunnelled(inner, options=[IPOption_NOP()] * 8),
        Ether(src=SPINE, dst=MAC) / Dot1Q(vlan=9) / tunnelled(inner).payload,
        bytes(tunnelled(inner)) + b"trailer",
    ]
    check(gateway(), [(frame, (0, net.routed(inner.payload, ROUTER))) for frame in frames])


def test_other_peoples_tunnels_pass_unjudged(gateway):
    outer = IP(src="198.18.0.1", dst="10.0.0.11") / UDP(dport=4789)
    packets = [outer / VXLAN(flags=8, vni=1) / to_gateway(client(4)), outer / b"\x08"]
    check(gateway(), [(to_gateway(packet), (1, net.routed(packet, SPINE))) for packet in packets])


def test_checksum_update_at_its_edges(gateway):
    def arriving(identity):
        return IP(len=46, id=identity, ttl=65, proto=17, src="192.0.2.1", dst="192.0.2.2") / bytes(
            26
        )

    outcomes = gateway().send(
        bytes(to_gateway(arriving(identity))) for identity in (0xF6BB, 0xF6BC)
    )
    assert [Ether(each.copies[0].data)[IP].chksum for each in outcomes] == [0x0000, 0xFFFE]


def test_a_custom_udp_port(gateway):
    inner = to_gateway(client(4, "8.8.8.8"))
    moved = tunnelled(inner)
    moved[UDP].dport = 8472
    outcomes = gateway(udp_port=8472).send(
        map(bytes, [moved, tunnelled(inner), to_gateway(client(4))])
    )
    assert net.copies(outcomes[0]) == [(0, net.routed(inner.payload, ROUTER))]
    assert net.fates(outcomes)[1] == ("host", "own_address")
    assert Ether(outcomes[2].copies[0].data)[UDP].dport == 8472


@pytest.mark.parametrize("address", [VTEP, VIP, "192.0.2.1"])
def test_arp_is_answered_on_every_port_and_in_every_vni(gateway, address):
    asker = {"hwsrc": "02:00:00:00:09:09", "psrc": "192.0.2.9"}
    question = ARP(pdst=address, **asker)
    answer = ARP(op=2, hwsrc=MAC, psrc=address, hwdst=asker["hwsrc"], pdst=asker["psrc"])
    ask, reply = Ether(src=asker["hwsrc"], dst=ALL), Ether(src=MAC, dst=asker["hwsrc"])
    cases = [
        (0, ask / question, reply / answer),
        (2, ask / question, reply / answer),
        (9, Ether(src=asker["hwsrc"], dst=MAC) / question, reply / answer),
        (0, ask / Dot1Q(vlan=5) / question / bytes(18), reply / Dot1Q(vlan=5) / answer / bytes(18)),
        *(
            (
                1,
                tunnelled(ask / question, vni),
                net.encapsulated(reply / answer, vni, "10.0.0.11", ask / question),
            )
            for vni in (100, 200)
        ),
    ]
    outcomes = gateway().send(Offer(bytes(frame), port) for port, frame, _ in cases)
    assert [net.copies(each) for each in outcomes] == [
        [(port, bytes(out))] for port, _, out in cases
    ]


def test_the_mtu_is_exact(gateway):
    def frame(version, dst, size):
        return bytes(net.sized(to_gateway(client(version, dst)), size + 14))

    backends = [{"vtep": "10.9.0.1", "mac": ROUTER}]
    services = [
        net.CONFIG["services"][0],
        {"vip": "203.0.113.99", "vni": 100, "backends": backends},
    ]
    limits = [
        (4, "10.9.0.1", 1000),
        (6, "2001:db8:9::1", 1300),
        (4, "203.0.113.99", 950),
        (4, VIP, 9152),
    ]
    frames = [frame(version, dst, size + over) for version, dst, size in limits for over in (0, 1)]
    outcomes = gateway(services=services).send(frames)
    assert net.fates(outcomes) == [("forward", ""), ("host", "mtu_exceeded")] * 4
    assert [net.copies(each) for each in outcomes[1::2]] == [[(255, data)] for data in frames[1::2]]


def test_frames_for_the_host_arrive_untouched(gateway):
    def ipv4(dst, **fields):
        return to_gateway(IP(src="198.18.0.1", dst=dst, **fields) / UDP())

    def ipv6(dst, **fields):
        return to_gateway(IPv6(src="2001:db8:7::1", dst=dst, **fields) / UDP())

    cases = {
        "ttl_expired": [
            ipv4("8.8.8.8", ttl=1),
            ipv4(VIP, ttl=0),
            ipv6(net.VIP6, hlim=1),
            tunnelled(ipv4("8.8.8.8", ttl=1)),
        ],
        "own_address": [
            ipv4(VTEP, ttl=1),
            ipv4("192.0.2.1"),
            ipv6("2001:db8::1"),
            tunnelled(ipv4(VIP), flags=8, frag=3),
        ],
        "unroutable": [
            *map(ipv4, ("127.0.0.1", "169.254.1.1", "224.0.0.5", "255.255.255.255")),
            *map(ipv6, ("ff02::1", "fe80::1", "::1", "::")),
            *(to_gateway(IP(src=src, dst="8.8.8.8")) for src in ("0.0.0.0", "224.0.0.1")),
            to_gateway(IPv6(src="fe80::5", dst="2001:db8:7::1")),
        ],
        "not_ip": [
            to_gateway(ARP(op=2, hwsrc=ROUTER, psrc="1.1.1.1", pdst=VTEP)),
            Ether(src=ROUTER, dst=MAC, type=0x88B5),
        ],
        "multicast": [Ether(src=ROUTER, dst="33:33:00:00:00:01") / ipv6("ff02::1").payload],
    }
    frames = [(reason, bytes(frame)) for reason, group in cases.items() for frame in group]
    outcomes = gateway().send(frame for _, frame in frames)
    assert net.fates(outcomes) == [("host", reason) for reason, _ in frames]
    assert [net.copies(each) for each in outcomes] == [[(255, frame)] for _, frame in frames]


def test_drops_name_their_reason_and_spare_the_next_frame(gateway):
    def request(**fields):
        return to_gateway(IP(src="198.18.0.1", dst=VIP, **fields) / TCP())

    overlong = tunnelled(request())
    overlong[UDP].len = 500
    stranger = Ether(src=ROUTER, dst=SPINE) / client(4)
    cases = {
        "unknown_vni": [tunnelled(request(), vni=101)],
        "bad_checksum": [
            request(chksum=1),
            tunnelled(request(chksum=1)),
            tunnelled(request(), chksum=1),
        ],
        "malformed": [
            request(ihl=4),
            request(version=5),
            request(len=41),
            request(len=0),
            request(len=30),
            tunnelled(request(len=41)),
            tunnelled(request(), flags=0),
            tunnelled(bytes(13)),
            overlong,
            *(bytes(tunnelled(request()))[:length] for length in range(14, 104)),
        ],
        "no_route": [to_gateway(client(4, "130.0.0.1")), to_gateway(client(6, "4000::1"))],
        "not_for_us": [
            stranger,
            tunnelled(stranger),
            Ether(src=ROUTER, dst=ALL) / ARP(hwsrc=ROUTER, psrc="1.1.1.1", pdst="192.0.2.2"),
        ],
    }
    frames = [(reason, bytes(frame)) for reason, group in cases.items() for frame in group]
    good, expected = net.inbound(6, 90)
    bed = gateway()
    outcomes = bed.send(each for _, frame in frames for each in (frame, good))
    assert net.fates(outcomes[::2]) == [("drop", reason) for reason, _ in frames]
    assert [net.copies(each) for each in outcomes[1::2]] == [expected] * len(frames)
    counted = {
        reason: count.packets
        for reason, count in bed.device.verdict_counts().items()
        if count.packets
    }
    assert counted == {"": len(frames), **Counter(reason for reason, _ in frames)}


def test_mutated_frames_are_accounted_for_and_spare_the_next(gateway):
    seeds = [
        direction(version, 130)[0]
        for direction in (net.inbound, net.outbound)
        for version in (4, 6)
    ]
    good, expected = net.outbound(4, 100)
    offers = []
    for _ in range(5000):
        frame = bytearray(random.choice(seeds))
        for _ in range(random.randrange(4)):
            frame[random.randrange(110)] = random.randrange(256)
        offers += [
            Offer(
                bytes(frame[: random.choice((130, random.randrange(1, 130)))]), random.randrange(4)
            ),
            Offer(good),
        ]
    outcomes = gateway(64).send(offers)
    assert [net.copies(each) for each in outcomes[1::2]] == [expected] * 5000
    assert all(
        each.verdict == "forward" or each.reason not in ("", "no_verdict") for each in outcomes
    )
