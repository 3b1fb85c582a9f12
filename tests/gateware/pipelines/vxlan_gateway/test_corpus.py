"""Real captures and a real routing table."""

import gzip
import ipaddress
import random

from scapy.layers.inet import IP, UDP
from scapy.layers.l2 import Ether
from scapy.layers.sctp import crc32c
from scapy.layers.vxlan import VXLAN
from scapy.utils import rdpcap

from linegate_sim import Offer

from . import network as net


def test_every_plain_vxlan_capture_decapsulates_as_in_scapy(gateway, corpus):
    checked = 0
    for path in sorted((corpus / "pcap" / "vxlan").iterdir()):
        tunnels = {}
        for packet in rdpcap(str(path)):
            if isinstance(packet.payload, IP) and packet[UDP].dport == 4789:
                tunnels.setdefault((packet.dst, packet[IP].dst, packet[VXLAN].vni), []).append(
                    packet
                )
        for (mac, vtep, vni), packets in tunnels.items():
            bed = gateway(
                mac=mac, vtep=vtep, segments=[{"vni": vni, "ports": [2], "learning": False}]
            )
            outcomes = bed.send(packet.original for packet in packets)
            expected = [[(2, bytes(packet[VXLAN].payload))] for packet in packets]
            assert [net.copies(outcome) for outcome in outcomes] == expected, path.name
            checked += len(packets)
    assert checked == 28


def test_100_000_routes_and_macs(gateway, corpus):
    """One build with large tables, which also tries another polynomial."""
    with gzip.open(corpus / "routes" / "routeviews_20151101_v4_v6.dat.gz", "rt") as file:
        listed = [line.split()[0] for line in file if not line.startswith(";")]
    sample = random.sample([text for text in listed if "." in text], 99_999)
    sample += random.sample([text for text in listed if ":" in text], 5_000)
    hops = {
        ipaddress.ip_network(text): f"02:00:00:{n.to_bytes(3).hex(':')}"
        for n, text in enumerate(sample)
    }
    hops[ipaddress.ip_network("10.0.0.0/24")] = net.SPINE
    stations = {(6 << 40 | n).to_bytes(6): 2 + n % 3 for n in range(100_000)}
    macs = [{"mac": mac.hex(":"), "port": port} for mac, port in stations.items()]
    bed = gateway(
        parameters={"routes": 100_000, "routes6": 5_000, "macs": 131_072, "polynomial": "crc-32c"},
        routes=[{"prefix": str(prefix), "port": 1, "mac": mac} for prefix, mac in hops.items()],
        segments=[{"vni": 200, "ports": [2, 3, 4, 5], "macs": macs}],
    )

    def next_hop(address):
        covering = (
            ipaddress.ip_network((address, n), False) for n in range(address.max_prefixlen, -1, -1)
        )
        return next((hops[prefix] for prefix in covering if prefix in hops), "no_route")

    prefixes = random.sample(list(hops)[:99_999], 600) + list(hops)[-200:-1]
    addresses = [a for p in prefixes for a in (p[0] - 1, p[0], p[-1], p[-1] + 1)]
    outcomes = bed.send(bytes(net.to_gateway(net.client(a.version, str(a)))) for a in addresses)
    assert [o.reason or o.copies[0].data[:6].hex(":") for o in outcomes] == list(
        map(next_hop, addresses)
    )

    rest = bytes(Ether(src="06:00:00:00:00:00", dst=net.ROUTER))[6:]
    outcomes = bed.send(Offer(mac + rest, 5) for mac in stations)
    assert [[copy.port for copy in each.copies] for each in outcomes] == [
        [p] for p in stations.values()
    ]

    packets = [net.client(version) for version in (4, 6) for _ in range(20)]
    hashes = [int.from_bytes(crc32c(net.packed(p.src)).to_bytes(4), "little") for p in packets]
    outcomes = bed.send(bytes(net.to_gateway(packet)) for packet in packets)
    assert [Ether(o.copies[0].data)[IP].dst for o in outcomes] == [
        net.BACKENDS[h % 3][0] for h in hashes
    ]
