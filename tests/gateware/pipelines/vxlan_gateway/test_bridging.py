"""Segments: flooding, learning and ageing."""

import pytest
from scapy.layers.inet import IP, UDP
from scapy.layers.l2 import ARP, Dot1Q, Ether

from linegate_sim import Offer
from tests.traffic import consecutive

from . import network as net
from .network import PEERS, encapsulated, tunnelled

A, B, C, ALL = "02:00:00:00:0a:0a", "02:00:00:00:0b:0b", "02:00:00:00:0c:0c", "ff:ff:ff:ff:ff:ff"


def frame(src, dst):
    return bytes(
        Ether(src=src, dst=dst)
        / IP(src="172.16.0.1", dst="172.16.0.2", ttl=1)
        / UDP(sport=7, dport=9)
    )


def from_peer(data, vni=200, peer=PEERS[0]):
    return Offer(bytes(tunnelled(data, vni, src=peer)), 1)


def exchange(bed, offer):
    (outcome,) = bed.send([offer], serial=True)
    return sorted(net.copies(outcome)) or outcome.reason


def flooded(data, ports, peers=PEERS, vni=200):
    return sorted(
        [*((port, data) for port in ports), *((1, encapsulated(data, vni, p)) for p in peers)]
    )


@pytest.mark.parametrize("width", [64, 256, 512])
@pytest.mark.parametrize("dst", [B, ALL, "01:00:5e:00:00:01"])
def test_flooding_stays_in_its_vni_and_never_goes_back(gateway, width, dst):
    bed, data = gateway(width), frame(A, dst)
    for port in (2, 3, 4):
        assert exchange(bed, Offer(data, port)) == flooded(data, {2, 3, 4} - {port})
    assert exchange(bed, Offer(data, 5)) == flooded(data, [6], ["10.0.0.13"], 300)
    assert exchange(bed, from_peer(data)) == flooded(data, [2, 3, 4], [])
    assert exchange(bed, from_peer(data, 300)) == flooded(data, [5, 6], [])


def test_copies_leave_without_bubbles(gateway):
    outcomes = gateway().send([Offer(frame(A, ALL), 3)] * 1000 + [from_peer(frame(A, ALL))] * 1000)
    spans = [range(c.first_cycle, c.last_cycle + 1) for each in outcomes for c in each.copies]
    assert len(spans) == 4000 + 3000
    assert consecutive([cycle for span in spans for cycle in span])


def test_bridging_is_transparent(gateway):
    bed, link = gateway(), Ether(src=A, dst=B)
    question = Ether(src=A, dst=ALL) / ARP(hwsrc=A, psrc="172.16.0.1", pdst="172.16.0.2")
    odd = [
        link / IP(src="1.1.1.1", dst=net.VIP, chksum=0xFFFF),
        link / Dot1Q(vlan=7) / IP(src="1.1.1.1"),
        question,
    ]
    for data in [*map(bytes, odd), frame(A, B)[:20], frame(A, B)[:14]]:
        assert exchange(bed, from_peer(data)) == flooded(data, [2, 3, 4], [])
    assert exchange(bed, Offer(bytes(question), 2)) == flooded(bytes(question), [3, 4])


def test_macs_are_learned_per_vni_and_may_move(gateway):
    bed = gateway()
    exchange(bed, Offer(frame(A, ALL), 2))
    exchange(bed, from_peer(frame(B, ALL), peer="10.0.0.77"))
    assert exchange(bed, Offer(frame(C, A), 3)) == [(2, frame(C, A))]
    assert exchange(bed, Offer(frame(C, B), 3)) == [
        (1, encapsulated(frame(C, B), 200, "10.0.0.77"))
    ]
    assert exchange(bed, from_peer(frame(B, A), peer="10.0.0.77")) == [(2, frame(B, A))]
    assert exchange(bed, Offer(frame(C, A), 5)) == flooded(frame(C, A), [6], ["10.0.0.13"], 300)
    assert exchange(bed, Offer(frame(C, C), 3)) == "same_port"
    assert exchange(bed, from_peer(frame(A, B))) == "tunnel_to_tunnel"

    assert exchange(bed, Offer(frame(C, A), 3)) == [(1, encapsulated(frame(C, A), 200, PEERS[0]))]
    exchange(bed, Offer(frame(A, ALL), 4))
    assert exchange(bed, Offer(frame(C, A), 3)) == [(4, frame(C, A))]
    assert bed.controller.statistics() == {
        "learned": 4,
        "moved": 2,
        "aged": 0,
        "table_full": 0,
        "digests_lost": 0,
    }


def test_learning_catches_up_at_line_rate(gateway):
    outcomes = gateway().send([Offer(frame(A, B), 2), Offer(frame(B, A), 3)] * 8000)
    assert [len(each.copies) for each in (*outcomes[:2], *outcomes[-2:])] == [4, 4, 1, 1]


def test_silent_macs_age_out_and_busy_ones_stay(gateway):
    bed = gateway(ageing=100)

    def at(seconds, src, dst, port):
        return Offer(frame(src, dst), port, due=bed.epoch + int(seconds * bed.clock_hz))

    script = [
        at(0, A, ALL, 2),
        at(0, B, ALL, 4),
        at(60, B, ALL, 4),
        at(99, C, A, 3),
        at(120, B, ALL, 4),
    ]
    outcomes = bed.send(
        [*script, at(126, C, A, 3), at(126, C, B, 3), at(400, C, B, 3)], serial=True
    )
    assert [len(outcomes[n].copies) for n in (3, 5, 6, 7)] == [1, 4, 1, 4]


def test_a_full_table_floods_the_rest(gateway):
    bed, template = gateway(), frame(A, ALL)
    sources = [(2 << 40 | 0x10000 + n).to_bytes(6) for n in range(4200)]
    for start in range(0, len(sources), 300):
        bed.send(
            Offer(template[:6] + mac + template[12:], 2) for mac in sources[start : start + 300]
        )
    counts = bed.controller.statistics()
    assert counts["learned"] >= 0.95 * 4096
    assert counts["learned"] + counts["table_full"] == 4200
    outcomes = bed.send(Offer(mac + frame(B, A)[6:], 3) for mac in sources)
    assert sum(len(each.copies) == 1 for each in outcomes) == counts["learned"]


def test_static_macs_stay_put_and_learning_can_be_off(gateway):
    macs = [{"mac": A, "port": 4}, {"mac": B, "vtep": "10.0.0.50"}]
    segments = [
        {"vni": 200, "ports": [2, 3, 4], "peers": [net.VTEP, *PEERS], "macs": macs},
        {"vni": 300, "ports": [5, 6], "learning": False},
        {"vni": 400, "ports": [8]},
    ]
    bed = gateway(segments=segments)
    assert exchange(bed, Offer(frame(A, B), 2)) == [
        (1, encapsulated(frame(A, B), 200, "10.0.0.50"))
    ]
    assert exchange(bed, Offer(frame(B, A), 3)) == [(4, frame(B, A))]
    assert exchange(bed, Offer(frame(A, ALL), 4)) == flooded(frame(A, ALL), [2, 3])
    exchange(bed, Offer(frame(A, B), 5))
    assert bed.controller.statistics()["learned"] == 0
    assert exchange(bed, Offer(frame(A, B), 8)) == "nowhere_to_flood"


def test_what_must_not_enter_a_segment_teaches_nothing(gateway):
    bed = gateway()
    assert exchange(bed, Offer(from_peer(frame(A, ALL), 300).data, 2)) == "tunnel_from_segment"
    relayed = tunnelled(frame(A, ALL), 300)
    relayed[IP].dst = PEERS[1]
    for offer in (Offer(bytes(relayed), 2), from_peer(bytes(relayed))):
        assert exchange(bed, offer) == "tunnel_from_segment"
    assert exchange(bed, Offer(frame(ALL, B), 2)) == "bad_source_mac"
    assert exchange(bed, from_peer(frame("00:00:00:00:00:00", B))) == "bad_source_mac"
    assert exchange(bed, Offer(bytes(tunnelled(frame(A, B), 200, chksum=1)), 1)) == "bad_checksum"
    assert bed.controller.statistics()["learned"] == 0


def test_each_copy_has_its_own_fate(gateway):
    bed = gateway(
        segments=[{"vni": 200, "ports": [2, 3], "peers": ["130.0.0.1", "10.9.0.1", PEERS[0]]}]
    )
    data = frame(A, ALL) + bytes(1000)
    (outcome,) = bed.send([Offer(data, 2)])
    assert (outcome.verdict, outcome.reason) == ("forward", "no_route mtu_exceeded")
    assert net.copies(outcome) == [(3, data), (255, data), (1, encapsulated(data, 200, PEERS[0]))]


def test_a_segments_hosts_can_use_the_gateway_as_their_router(gateway):
    packet = net.client(4, "8.8.8.8")
    offer = Offer(bytes(Ether(src=A, dst=net.MAC) / packet), 2)
    assert exchange(gateway(), offer) == [(0, net.routed(packet, net.ROUTER))]
