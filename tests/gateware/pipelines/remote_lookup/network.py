"""A switch and its hosts, and what scapy makes of routing a frame between them."""

import functools
import json
import random
from ipaddress import IPv4Address

from benchmarks.workload import addresses
from scapy.layers.inet import IP, UDP
from scapy.layers.l2 import Ether

from linegate_tables import find_design
from tests.roce import OUR_IP, OUR_MAC, PEER_IP, PEER_MAC

LOOKUP, SERVER_PORT = find_design("remote-lookup"), 3
HOSTS = [str(IPv4Address(address)) for address in addresses(1016)]

build = functools.cache(LOOKUP.build)


def hop(ip):
    """Some hosts share the server's port."""
    packed = IPv4Address(ip).packed
    return packed[3] % 5, "02:01:" + packed.hex(":")


def configure(folder, hosts=HOSTS, server=(), moved=(), **more):
    listed = [dict(zip(("ip", "port", "mac"), (ip, *dict(moved).get(ip, hop(ip))))) for ip in hosts]
    config = {
        "switch": {"mac": OUR_MAC, "ip": OUR_IP},
        "server": {"port": SERVER_PORT, "mac": PEER_MAC, "ip": PEER_IP, **dict(server)},
        "hosts": listed,
        **more,
    }
    (folder / "lookup.json").write_text(json.dumps(config))
    return folder / "lookup.json"


def packet(dst, length=64, **ip):
    headers = (
        Ether(src="02:00:00:00:00:09", dst=OUR_MAC) / IP(src="10.9.9.9", dst=dst, **ip) / UDP()
    )
    return bytes(headers / random.randbytes(length - len(headers)))


def routed(frame, via=None):
    """The port and the bytes that should leave."""
    ip = Ether(frame)[IP]
    port, mac = via or hop(ip.dst)
    ip.ttl -= 1
    del ip.chksum
    return [(port, bytes(Ether(src=OUR_MAC, dst=mac) / ip))]


def sent(outcome):
    return [(copy.port, copy.data) for copy in outcome.copies]


def assert_in_order(frames, outcomes):
    """Frames to one destination leave as they came."""
    latest = {}
    for frame, outcome in zip(frames, outcomes, strict=True):
        if outcome.verdict == "forward":
            assert latest.get(frame[30:34], -1) < outcome.copies[0].first_cycle
            latest[frame[30:34]] = outcome.copies[0].first_cycle


def assert_routed(frames, outcomes):
    assert [sent(outcome) for outcome in outcomes] == [routed(frame) for frame in frames]
    assert_in_order(frames, outcomes)
