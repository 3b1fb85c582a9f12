"""A network around the gateway, and what scapy says must happen to its frames."""

import binascii
import ipaddress
import random
import struct
import zlib

from scapy.layers.inet import IP, TCP, UDP
from scapy.layers.inet6 import IPv6
from scapy.layers.l2 import Ether
from scapy.layers.vxlan import VXLAN

MAC, VTEP, VIP, VIP6 = "02:00:00:00:00:01", "10.0.0.1", "203.0.113.10", "2001:db8::10"
ROUTER, SPINE, NARROW = "02:00:00:00:00:aa", "02:00:00:00:00:bb", "02:00:00:00:00:cc"
BACKENDS = [(f"10.0.0.{11 + n}", f"02:00:00:00:01:0{n + 1}") for n in range(3)]
PEERS = ["10.0.0.11", "10.0.0.12"]

CONFIG = {
    "mac": MAC,
    "vtep": VTEP,
    "addresses": ["192.0.2.1", "2001:db8::1"],
    "routes": [
        {"prefix": "0.0.0.0/1", "port": 0, "mac": ROUTER},
        {"prefix": "192.0.0.0/2", "port": 0, "mac": ROUTER},
        {"prefix": "2000::/3", "port": 0, "mac": ROUTER},
        {"prefix": "10.0.0.0/24", "port": 1, "mac": SPINE},
        {"prefix": "10.9.0.0/16", "port": 7, "mac": NARROW, "mtu": 1000},
        {"prefix": "2001:db8:9::/48", "port": 7, "mac": NARROW, "mtu": 1300},
    ],
    "services": [
        {"vip": vip, "vni": 100, "backends": [{"vtep": vtep, "mac": mac} for vtep, mac in BACKENDS]}
        for vip in (VIP, VIP6)
    ],
    "segments": [
        {"vni": 200, "ports": [2, 3, 4], "peers": PEERS},
        {"vni": 300, "ports": [5, 6], "peers": ["10.0.0.13"]},
    ],
}


def packed(address):
    return ipaddress.ip_address(address).packed


def to_gateway(packet):
    return Ether(src=ROUTER, dst=MAC) / packet


def sized(packet, length):
    """With a payload that brings it to this length."""
    return packet / random.randbytes(length - len(packet))


def client(version, dst=None, transport=UDP):
    ports = transport(sport=random.randrange(20000, 60000), dport=8000)
    if version == 4:
        src = f"198.18.{random.randrange(256)}.{random.randrange(256)}"
        return (
            IP(src=src, dst=dst or VIP, id=random.getrandbits(16), ttl=random.randrange(2, 256))
            / ports
        )
    src = f"2001:db8:7::{random.getrandbits(16):x}"
    return IPv6(src=src, dst=dst or VIP6, hlim=random.randrange(2, 256)) / ports


def tunnelled(frame, vni=100, src="10.0.0.11", flags=8, **ip):
    outer = IP(src=src, dst=VTEP, **ip) / UDP(sport=50000, dport=4789)
    return Ether(src=SPINE, dst=MAC) / outer / VXLAN(flags=flags, vni=vni, NextProtocol=0) / frame


def routed(packet, mac):
    """One hop on. Scapy makes the checksum afresh."""
    hop = type(packet)(bytes(packet))
    if isinstance(hop, IP):
        hop.ttl, hop.chksum = hop.ttl - 1, None
    else:
        hop.hlim -= 1
    return bytes(Ether(src=MAC, dst=mac) / hop)


def source_port(frame):
    """The flow hash as the manual gives it."""
    ether = Ether(frame)
    ip = ether.getlayer(IP) or ether.getlayer(IPv6)
    if ip is None:
        target = packed(ether.pdst) if hasattr(ether, "pdst") else b""
        flow = target.rjust(16, b"\0") + frame[:12].rjust(16, b"\0") + bytes(5)
    else:
        whole = not (ip.flags.MF or ip.frag) if isinstance(ip, IP) else ip.nh != 44
        ports = (ip.dport, ip.sport) if whole and (TCP in ip or UDP in ip) else (0, 0)
        protocol = ip.proto if isinstance(ip, IP) else ip.nh
        flow = b"".join(packed(a).rjust(16, b"\0") for a in (ip.dst, ip.src)) + struct.pack(
            ">HHB", *ports, protocol
        )
    return 49152 + binascii.crc_hqx(flow, 0) % 16384


def encapsulated(frame, vni, vtep, flow=None):
    """``flow`` is the frame that came in, where that is another: an ARP request."""
    frame, port = bytes(frame), source_port(bytes(flow or frame))
    outer = IP(src=VTEP, dst=vtep, id=0, flags="DF") / UDP(sport=port, dport=4789, chksum=0)
    return bytes(Ether(src=MAC, dst=SPINE) / outer / VXLAN(flags=8, vni=vni) / frame)


def balanced(packet, backends=BACKENDS):
    vtep, mac = backends[zlib.crc32(packed(packet.src)) % len(backends)]
    return encapsulated(routed(packet, mac), 100, vtep)


def inbound(version, length):
    """A frame for a service, and the port and bytes that must leave."""
    frame = sized(to_gateway(client(version)), length)
    return bytes(frame), [(1, balanced(frame.payload))]


def outbound(version, length):
    inner = sized(
        to_gateway(client(version, "198.51.100.7" if version == 4 else "2001:db8:5::7")),
        length - 50,
    )
    return bytes(tunnelled(inner)), [(0, routed(inner.payload, ROUTER))]


def copies(outcome):
    return [(copy.port, copy.data) for copy in outcome.copies]


def fates(outcomes):
    return [(outcome.verdict, outcome.reason) for outcome in outcomes]
