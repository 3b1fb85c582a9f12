"""Exchanges for the Umbrella tests, and their members' frames from scapy."""

import ipaddress
import json
import random
from dataclasses import dataclass

from scapy.layers.inet import IP, UDP
from scapy.layers.inet6 import ICMPv6ND_NS, IPv6
from scapy.layers.l2 import ARP, Dot1Q, Ether

from linegate_tables import find_design

UMBRELLA = find_design("umbrella")
BROADCAST = "ff:ff:ff:ff:ff:ff"

# The thesis's figure 3.1, with a longer way round.
LINKS = [
    ["edge1", 49, "core1", 1],
    ["edge3", 49, "core1", 2],
    ["edge1", 50, "core2", 1],
    ["core2", 7, "core3", 1],
    ["edge3", 50, "core3", 9],
]


@dataclass(frozen=True)
class Member:
    number: int
    switch: str
    port: int
    vlan: int | None = None
    tagged: bool = False

    @property
    def name(self):
        return f"member{self.number}"

    @property
    def at(self):
        return f"{self.switch}:{self.port}"

    @property
    def mac(self):
        return (0x02AA00000000 + self.number).to_bytes(6, "big").hex(":")

    @property
    def ipv4(self):
        return str(ipaddress.ip_address("198.18.0.0") + self.number)

    @property
    def ipv6(self):
        return str(ipaddress.ip_address("2001:db8::") + self.number)

    @property
    def interface(self):
        place = {"switch": self.switch, "swport": self.port, "mac": self.mac}
        lan = {"vlan": self.vlan, "tagged": self.tagged} if self.vlan else {}
        return place | lan | {"ipv4": f"{self.ipv4}/16", "ipv6": f"{self.ipv6}/64"}

    def link(self, src, dst, **tag):
        """The link headers of a frame on this member's port."""
        ether = Ether(src=src, dst=dst)
        return ether / Dot1Q(vlan=self.vlan, **tag) if self.tagged else ether

    def arp(self, other):
        return ARP(hwsrc=self.mac, psrc=self.ipv4, pdst=other.ipv4)

    def solicitation(self, target):
        return IPv6(src=self.ipv6, dst="ff02::1:ff00:0") / ICMPv6ND_NS(tgt=target)

    def udp(self, other, payload=bytes(22)):
        return IP(src=self.ipv4, dst=other.ipv4) / UDP() / payload

    def conversation(self, other):
        """Each way of reaching another member: the frame sent, and the one that must arrive."""
        ways = [
            (BROADCAST, self.arp(other)),
            ("33:33:ff:00:00:00", self.solicitation(other.ipv6)),
            (other.mac, self.udp(other)),
        ]
        return [
            (bytes(self.link(self.mac, dst) / body), bytes(other.link(self.mac, other.mac) / body))
            for dst, body in ways
        ]


A, B, C = Member(1, "edge1", 1), Member(2, "edge3", 3), Member(3, "edge1", 2)


def describe(members, links=LINKS, legacy=()):
    hosts = [{"name": member.name, "interfaces": [member.interface]} for member in members]
    return {"switch_matrix": {"links": links, "legacy": list(legacy)}, "hosts_matrix": hosts}


def write(folder, config):
    (folder / "exchange.json").write_text(json.dumps(config, indent=1))
    return folder / "exchange.json"


def random_links(switches, extra):
    """A random tree and some more links, parallel ones too, on random ports from 100 up."""
    names = [f"s{n}" for n in range(switches)]
    pairs = [(name, random.choice(names[:n])) for n, name in enumerate(names) if n]
    pairs += [random.sample(names, 2) for _ in range(extra)]
    free = {name: random.sample(range(100, 255), 155) for name in names}
    return [[a, free[a].pop(), b, free[b].pop()] for a, b in pairs]


def large(members, edges, cores=2):
    """Members spread over edges, each of which has a link to every core."""
    links = [[f"e{e}", 250 + c, f"c{c}", 1 + e] for e in range(edges) for c in range(cores)]
    return [Member(1 + n, f"e{n % edges}", 1 + n // edges) for n in range(members)], links
