"""A run's report on the terminal."""

from collections.abc import Mapping, Sequence
from typing import Any

from linegate.stream import HOST

from .display import show_table

__all__ = ["show_controller", "show_counters", "show_lookups", "show_totals", "show_verdicts"]

_SHOWN = 40


def show_verdicts(report: Mapping[str, Any]) -> None:
    rows = [
        ("forward", f"port {port}", count)
        for port, count in report["ports"].items()
        if port.rpartition(":")[2] != str(HOST)
    ]
    for verdict, key in (("host", "to_host"), ("drop", "dropped"), ("skipped", "skipped")):
        rows += [(verdict, reason, count) for reason, count in report[key].items()]
    if rows:
        show_table(("Verdict", "Where or why", "Frames"), rows)


def show_counters(rows: Sequence[Mapping[str, Any]], limit: int | None = _SHOWN) -> None:
    if rows:
        show_table(
            (key.replace("_", " ").capitalize() for key in rows[0]),
            (row.values() for row in rows[:limit]),
        )
    if limit and len(rows) > limit:
        print(f"{len(rows) - limit:,} more counters are in report.json.")


def show_controller(statistics: Mapping[str, int], who: str = "Controller") -> None:
    if counts := [f"{n:,} {name.replace('_', ' ')}" for name, n in statistics.items() if n]:
        print(f"{who}: {', '.join(counts)}.")


def show_lookups(statistics: Mapping[str, Any]) -> None:
    hits, misses = (statistics["tables"]["cache"][name] for name in ("hits", "misses"))
    if hits + misses:
        print(f"Cache: {hits:,} hits and {misses:,} misses, {hits / (hits + misses):.1%} hits.")
    show_controller(statistics["server"], "Server")


def show_totals(report: Mapping[str, Any]) -> None:
    latency = report["latency_cycles"]
    totals = f"{report['frames_in']:,} frames in, {report['frames_out']:,} out"
    if report["frames_out"]:
        totals += (
            f", in {report['cycles']:,} clocks; latency {latency['min']} to {latency['max']} clocks"
        )
    print(totals + ".")
    if skipped := sum(report["skipped"].values()):
        reasons = ", ".join(f"{count:,} {reason}" for reason, count in report["skipped"].items())
        print(f"{skipped:,} frames were skipped, and never reached the gateware: {reasons}.")
    show_controller(report["controller"])
    if "server" in report:
        show_lookups(report)
