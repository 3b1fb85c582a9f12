"""The gateway's configuration file."""

from typing import Annotated

from linegate.parse.protocols import ETHERNET, VXLAN_PORT
from linegate.pipelines.vxlan_gateway import MOST_BACKENDS
from linegate.stream import MAX_FRAME

from ..config import Address, Ipv4, Mac, Port, Prefix, Section, UnicastMac, keyword, number

__all__ = ["Backend", "Gateway", "Route", "Segment", "Service"]

Vni = Annotated[int, number(0, (1 << 24) - 1)]
LARGEST_MTU = MAX_FRAME - ETHERNET.size
Mtu = Annotated[int, number(68, LARGEST_MTU)]


class Route(Section):
    prefix: Prefix
    port: Port
    mac: Mac
    mtu: Mtu | None = None


class Backend(Section):
    vtep: Ipv4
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
    vtep: Ipv4 | None = None


class Segment(Section):
    vni: Vni
    ports: list[Port] = []
    peers: list[Ipv4] = []
    learning: bool = True
    macs: list[StaticMac] = []


class Gateway(Section):
    mac: UnicastMac
    vtep: Ipv4
    addresses: list[Address] = []
    udp_port: Annotated[int, number(1, 0xFFFF)] = VXLAN_PORT
    mtu: Mtu = LARGEST_MTU
    ageing: Annotated[int, number(0, 1_000_000)] = 300
    routes: list[Route] = []
    services: list[Service] = []
    segments: list[Segment] = []
