"""The remote lookup's configuration file."""

from typing import Annotated

from linegate.pipelines.remote_lookup.layouts import COUNT_BITS

from ..config import Ipv4, Mac, Port, Section, Text, UnicastMac, keyword, number
from ..config.values import Fraction

__all__ = ["Lookup", "Server"]


class Switch(Section):
    mac: UnicastMac
    ip: Ipv4


class Server(Section):
    port: Port
    mac: UnicastMac
    ip: Ipv4
    dscp: Annotated[int, number(0, 63)] = 0
    timeout_us: Annotated[int, number(1, 10_000_000)] | None = None
    retries: Annotated[int, number(0, 15)] = 7
    # The rest describe the simulated server.
    latency_ns: Annotated[int, number(0, 1_000_000)] = 200
    loss: Fraction = 0
    reorder: Fraction = 0
    window: Annotated[int, number(1, 256)] = 64
    psn: Annotated[int, number(0, (1 << 24) - 1)] = 0
    seed: Annotated[int, number(0, (1 << 32) - 1)] = 1


class Cache(Section):
    entries: Annotated[int, number(2, 1024)] | None = None
    policy: Annotated[str, keyword("adaptive", "threshold")] | None = None
    misses: Annotated[int, number(1, 255)] = 5


class Sketch(Section):
    key: Annotated[str, keyword("flow", "destination")] | None = None
    counts: Annotated[str, keyword("all", "misses")] | None = None
    ageing: Annotated[int, number(0, (1 << 32) - 1)] | None = None
    heavy: Annotated[int, number(0, (1 << COUNT_BITS) - 1)] = 0


class Telemetry(Section):
    period_us: Annotated[int, number(0, 10_000_000)]


class Host(Section):
    ip: Ipv4
    port: Port
    mac: Mac


class Lookup(Section):
    switch: Switch
    server: Server
    lookup: Annotated[str, keyword("rdma", "bounce")] | None = None
    cache: Cache = Cache()
    sketch: Sketch = Sketch()
    telemetry: Telemetry | None = None
    hosts: list[Host] = []
    hosts_file: Text | None = None
