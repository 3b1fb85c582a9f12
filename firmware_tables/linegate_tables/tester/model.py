"""The tester's configuration file."""

import re
from typing import Annotated, Any, NamedTuple

from pydantic import BeforeValidator, PlainValidator

from linegate.pipelines.tester import LINKS
from linegate.stream import MAX_FRAME
from linegate.traffic.layouts import CAPTURE

from ..config import Prefix, Section, Text, keyword, number

__all__ = ["LONGEST_SNAP", "Monitor", "Rate", "Rule", "Source", "Tester"]

LONGEST_SNAP = MAX_FRAME - CAPTURE.size
_PREFIXES = {"": 1, "k": 1e3, "m": 1e6, "g": 1e9}
_RATE = re.compile(
    r"(\d{1,15}\.?\d*|\.\d+) ?(?:%|([kmg]?)((?-i:b)(?:ps|it/s|/s)|pps|fps))", re.I | re.A
)
_PROTOCOLS = {"icmp": 1, "tcp": 6, "udp": 17, "icmpv6": 58, "sctp": 132}


class Rate(NamedTuple):
    """An amount of ``%``, ``bps`` or ``pps``."""

    amount: float
    unit: str

    def seconds(self, bits: float, link: float) -> float:
        """What a frame of so many bits on the wire takes at this rate."""
        return {"%": 100 * bits / link, "bps": bits, "pps": 1}[self.unit] / self.amount


def _rate(value: Any) -> Rate:
    if (
        not isinstance(value, str)
        or not (found := _RATE.fullmatch(value.strip()))
        or not float(found[1])
    ):
        raise ValueError("expected a rate above zero, such as 50%, 2Gbps or 1Mpps")
    if found[3] is None:
        return Rate(float(found[1]), "%")
    unit = "bps" if found[3].lower().startswith("b") else "pps"
    return Rate(float(found[1]) * _PREFIXES[found[2].lower()], unit)


def _factor(value: Any) -> float:
    if (
        not isinstance(value, str)
        or not re.fullmatch(r"\d{1,12}(\.\d+)?", value)
        or not float(value)
    ):
        raise ValueError("expected a number above zero")
    return float(value)


def _protocol(value: Any) -> int:
    named = _PROTOCOLS.get(str(value).strip().lower())
    return named or int(number(0, 255).func(value))  # type: ignore[call-arg]


def _ports(value: Any) -> tuple[int, int]:
    if not isinstance(value, str) or len(ends := value.split("-")) > 2:
        raise ValueError("expected a port, or a range such as 1024-65535; for more, add rules")
    low, high = (number(0, 0xFFFF).func(end) for end in (ends[0], ends[-1]))  # type: ignore[call-arg]
    if low > high:
        raise ValueError(f"the range {low}-{high} is empty")
    return low, high


Port = Annotated[int, number(0, 15)]
Offset = Annotated[int, number(0, MAX_FRAME - 8)]
Snap = Annotated[int, number(0, MAX_FRAME)]
Speed = Annotated[Rate, PlainValidator(_rate)]
Ports = Annotated[tuple[int, int], PlainValidator(_ports)]
Sizes = Annotated[
    list[Annotated[int, number(18, 16_000)]],
    BeforeValidator(lambda value: value if isinstance(value, list) else [value]),
]
FAULTS = ("bad_fcs", "line_error", "runt", "oversize", "bad_ip_checksum", "bad_checksum")


class Source(Section):
    port: Port
    name: Text | None = None
    rate: Speed | None = None
    gaps: Annotated[str, keyword("constant", "poisson")] = "constant"
    count: Annotated[int, number(1, (1 << 48) - 1)] | None = None
    stamp_at: Offset | None = None
    checksum: Annotated[str, keyword("keep", "zero", "ignore")] = "keep"
    fault: Annotated[str, keyword(*FAULTS)] | None = None
    # For a capture:
    capture: Text | None = None
    repeat: Annotated[int, number(0, 1 << 32)] = 1
    speedup: Annotated[float, PlainValidator(_factor)] = 1
    # For a template:
    headers: dict[str, dict[str, Any] | None] | None = None
    size: Sizes = [64]
    payload: Text = "zeros"
    signature: bool | None = None


class Limit(Section):
    port: Port
    rate: Speed


class Rule(Section):
    port: Port | None = None
    src: Prefix | None = None
    dst: Prefix | None = None
    protocol: Annotated[int, PlainValidator(_protocol)] | None = None
    sport: Ports | None = None
    dport: Ports | None = None
    action: Annotated[str, keyword("capture", "ignore")] = "capture"
    snap: Snap | None = None


class Histogram(Section):
    from_ns: Annotated[int, number(0, 999_999_999)] = 0
    bin_ns: Annotated[float, PlainValidator(_factor)] = 4


class Monitor(Section):
    snap: Snap = LONGEST_SNAP
    filter: list[Rule] | None = None
    stamp_at: Offset | None = None
    histogram: Histogram = Histogram()


class Beside(Section):
    pipeline: Text
    config: Text
    switch: Text | None = None
    ports: list[Port] = []
    parameters: dict[str, Text] = {}


class Tester(Section):
    link: Annotated[str, keyword(*(link.lower() for link in LINKS))] | None = None
    ports: Annotated[int, number(1, 16)] | None = None
    cables: list[list[Port]] | None = None
    duration_us: Annotated[int, number(1, 1 << 40)] | None = None
    generate: list[Source] = []
    limits: list[Limit] = []
    monitor: Monitor = Monitor()
    beside: Beside | None = None
