"""What the tester's configuration compiles to."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any, NamedTuple

from linegate.pipelines.tester.monitor import BARE_FLOWS

from ..driver import Device, Entry, Key
from ..driver.generator import Flow
from ..errors import InputError
from ..plan import Plan
from .monitor import flow_statistics, histogram, nanoseconds

__all__ = ["PlacedFlow", "TesterPlan"]


class PlacedFlow(NamedTuple):
    """A flow on a port. If it is ``signed``, its number is its place among all flows."""

    name: str
    port: int
    flow: Flow
    signed: bool = False


@dataclass(kw_only=True)
class TesterPlan(Plan):
    """Loading it does not :meth:`start` it.

    Attributes
    ----------
    limits : mapping
        Bits per second, by port.
    filter, monitor : mapping
        The monitor's entries and settings.
    cables : mapping, optional
        For a simulation, the port that each is wired to. By default each is wired to itself.
    duration : float, optional
        Seconds after which to stop.
    beside : Plan, optional
        For the pipeline that shares the card.
    """

    __test__ = False  # Despite the name, pytest has nothing to collect here.

    flows: Sequence[PlacedFlow] = ()
    limits: Mapping[int, float] = field(default_factory=dict)
    filter: Mapping[Key, Entry] = field(default_factory=dict)
    monitor: Mapping[str, Any] = field(default_factory=dict)
    cables: Mapping[int, int] | None = None
    duration: float | None = None
    beside: Plan | None = None

    def _on(self, port: int) -> list[Flow]:
        return [each.flow for each in self.flows if each.port == port]

    def load(self, device: Device) -> None:
        super().load(device)
        monitor = device.part("monitor")
        for name, value in self.monitor.items():
            monitor.set(name, value)
        try:
            monitor.tables["rules"].replace(self.filter)
        except ValueError:
            raise InputError("an IPv6 rule needs gateware built with ipv6=true") from None
        for port in {each.port for each in self.flows} - device.generators.keys():
            raise InputError(f"this gateware has no generator on port {port}")
        self.load_flows(device)
        if self.beside is not None:
            self.beside.load(device.part("pipeline"))

    def load_flows(self, device: Device) -> None:
        for port, generator in device.generators.items():
            generator.load(self._on(port), limit=self.limits.get(port))

    def start(self, device: Device) -> None:
        for port in sorted({each.port for each in self.flows}):
            device.generators[port].start()

    def occupancy(self) -> dict[str, int]:
        needs = {"rules": len(self.filter), "flows": 0, "frames": 0, "memory": 0}
        for flows in map(self._on, {each.port for each in self.flows}):
            templates = [each for flow in flows for each in flow.templates]
            words = sum({each.data: each.words for each in templates}.values())
            for name, count in (
                ("flows", len(flows)),
                ("frames", len(templates)),
                ("memory", words),
            ):
                needs[name] = max(needs[name], count)
        return needs

    def fitting(self) -> dict[str, Any]:
        return {name: max(1, count) for name, count in self.occupancy().items()}

    def statistics(self, device: Device) -> dict[str, Any]:
        """The report's ``macs``, ``flows``, ``stamps``, ``histogram``, ``rules`` and ``tables``."""
        monitor, flows = device.part("monitor"), []
        for n, (name, port, _, signed) in enumerate(self.flows):
            index = sum(each.port == port for each in self.flows[:n])
            row: dict[str, Any] = {"name": name, "port": port}
            row["sent"], row["bytes"] = device.generators[port].sent(index)
            if signed:
                row |= flow_statistics(monitor, n)
                row["lost"] = max(0, row["sent"] - row["received"])
                row["extra"] = max(0, row["received"] - row["sent"])
            flows.append(row)
        stamps = [
            {"port": port, "received": row["received"], "latency_ns": row["latency_ns"]}
            for port in device.macs
            if (row := flow_statistics(monitor, BARE_FLOWS + port))["received"]
        ]
        timed = stamps or any(each.signed for each in self.flows)
        bins = histogram(monitor, self.monitor) if timed else []
        rules = monitor.tables["rules"]
        return {
            "macs": {
                str(port): mac.statistics() | {"bytes_in": monitor.count("ports", port).bytes}
                for port, mac in device.macs.items()
            },
            "flows": flows,
            "stamps": stamps,
            "histogram": {
                "bin_ns": nanoseconds(1 << self.monitor["histogram_shift"]),
                "bins": bins,
            },
            "captures_lost": device.registers.read("captures_lost"),
            "tables": {"rules": rules.statistics()},
            "counters": [
                {"counter": "rules", "rule": entry.data["rule"], **count._asdict()}
                for key, entry in self.filter.items()
                if entry.data["rule"] and (count := rules.count(key)).packets
            ],
        }
