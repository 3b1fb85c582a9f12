"""The files that a run writes."""

import contextlib
import json
import re
from collections import Counter, deque
from pathlib import Path
from typing import Any

from linegate.stream import HOST

from .capture import PcapWriter
from .ledger import Outcome

__all__ = ["OPTIONAL_FILES", "REPORT_VERSION", "Results"]

REPORT_VERSION = 1

OPTIONAL_FILES = re.compile(r"port\d+\.pcap|host\.pcap|waves\.fst")
"""What one run may write and the next may not, so that a stale copy would mislead."""


def _median(histogram: Counter[int]) -> float:
    middles, seen, total = [], 0, histogram.total()
    for value, count in sorted(histogram.items()):
        middles += [value for rank in ((total - 1) // 2, total // 2) if seen <= rank < seen + count]
        seen += count
    median = sum(middles) / 2
    return int(median) if median.is_integer() else median


class Results(contextlib.ExitStack):
    """Writes the captures and ``verdicts.csv`` as frames finish, in memory that does not grow."""

    def __init__(self, folder: Path, *, epoch: int, clock_hz: float) -> None:
        super().__init__()
        self._folder, self._epoch, self._period_ns = folder, epoch, 1e9 / clock_hz
        self._rows = self.enter_context((folder / "verdicts.csv").open("w", newline=""))
        self._rows.write("frame,in_port,verdict,out_ports,reason,rule,latency_cycles\n")
        self._writers: dict[int, PcapWriter] = {}
        self.waiting = deque[tuple[int, str]]()
        """For each frame not yet written, its port and why it was skipped, if it was."""
        self.frames = 0
        self._ports, self._latencies = Counter[int](), Counter[int]()
        self._reasons = {verdict: Counter[str]() for verdict in ("drop", "host", "skipped")}
        self._first_cycle: int | None = None
        self._last_cycle = 0

    def _open(self, port: int) -> PcapWriter:
        writer = PcapWriter(self._folder / ("host.pcap" if port == HOST else f"port{port}.pcap"))
        self.callback(writer.close)
        return self._writers.setdefault(port, writer)

    def _skip(self, rows: list[str]) -> None:
        while self.waiting and self.waiting[0][1]:
            port, reason = self.waiting.popleft()
            self._reasons["skipped"][reason] += 1
            rows.append(f"{self.frames + len(rows) + 1},{port},skipped,,{reason},,\n")

    def add(self, outcomes: list[Outcome]) -> None:
        waiting, writers, epoch, period = self.waiting, self._writers, self._epoch, self._period_ns
        rows: list[str] = []
        ports, latencies = [], []
        for verdict, reason, rule, entered, copies in outcomes:
            if waiting[0][1]:
                self._skip(rows)
            out_ports, latency = "", None
            for data, port, first_cycle, self._last_cycle in copies:
                (writers.get(port) or self._open(port)).write(
                    round((first_cycle - epoch) * period), data
                )
                ports.append(port)
                out_ports += f" {port}"
            if copies:
                latency = copies[0].first_cycle - entered
                latencies.append(latency)
            if verdict != "forward":
                self._reasons[verdict][reason.partition(" ")[0]] += 1
            rows.append(
                f"{self.frames + len(rows) + 1},{waiting.popleft()[0]},{verdict},{out_ports[1:]},"
                f"{reason},{rule or ''},{latency or ''}\n"
            )
        self._skip(rows)

        if outcomes and self._first_cycle is None:
            self._first_cycle = outcomes[0].entered
        self._ports.update(ports)
        self._latencies.update(latencies)
        self._rows.write("".join(rows))
        self.frames += len(rows)

    def report(self, **more: Any) -> dict[str, Any]:
        """Write ``report.json``, and return it."""
        latencies = self._latencies
        spread = (min(latencies), _median(latencies), max(latencies)) if latencies else (None,) * 3
        report = {
            "format": "linegate-report",
            "version": REPORT_VERSION,
            "frames_in": self.frames,
            "frames_out": self._ports.total(),
            "ports": {str(port): count for port, count in sorted(self._ports.items())},
            "to_host": dict(self._reasons["host"].most_common()),
            "dropped": dict(self._reasons["drop"].most_common()),
            "skipped": dict(self._reasons["skipped"].most_common()),
            "cycles": self._last_cycle - (self._first_cycle or 0) + 1 if latencies else 0,
            "latency_cycles": dict(zip(("min", "median", "max"), spread)),
            **more,
        }
        (self._folder / "report.json").write_text(json.dumps(report, indent=2) + "\n")
        return report
