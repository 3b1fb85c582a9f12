"""The gateway's configuration file."""

from ipaddress import IPv4Address
from typing import Annotated

from pydantic import AfterValidator

from linegate.parse.protocols import ETHERNET, VXLAN_PORT
from linegate.pipelines.vxlan_gateway import MOST_BACKENDS
from linegate.stream import MAX_FRAME

from ..config import Address, Ipv4, Mac, Port, Prefix, Section, UnicastMac, keyword, number

__all__ = ["Backend", "Gateway", "Route", "Segment", "Service"]


def _unicast(address: IPv4Address) -> IPv4Address:
    if address.is_multicast or address.is_reserved or address.is_unspecified:
        raise ValueError(f"a VTEP must be unicast, unlike {address}; to flood, list each peer")
    return address


Vtep = Annotated[Ipv4, AfterValidator(_unicast)]
Vni = Annotated[int, number(0, (1 << 24) - 1)]
LARGEST_MTU = MAX_FRAME - ETHERNET.size
Mtu = Annotated[int, number(68, LARGEST_MTU)]


class Route(Section):
    prefix: Prefix
    port: Port
    mac: Mac
    mtu: Mtu | None = None


class Backend(Section):
    vtep: Vtep
    mac: Mac


class Service(Section):
    vip: Address
    vni: Vni
    balance: Annotated[str, keyword("modulo", "consistent")] = "modulo"
    buckets: Annotated[int, number(MOST_BACKENDS, 1 << 16)] = 4096
    backends: list[Backend]


class StaticMac(Section):
    mac: UnicastMac
    port: Port | None = None
    vtep: Vtep | None = None


class Segment(Section):
    vni: Vni
    ports: list[Port] = []
    peers: list[Vtep] = []
    learning: bool = True
    macs: list[StaticMac] = []


class Gateway(Section):
    mac: UnicastMac
    vtep: Vtep
    addresses: list[Address] = []
    udp_port: Annotated[int, number(1, 0xFFFF)] = VXLAN_PORT
    mtu: Mtu = LARGEST_MTU
    ageing: Annotated[int, number(0, 1_000_000)] = 300
    routes: list[Route] = []
    services: list[Service] = []
    segments: list[Segment] = []
