"""``linegate run``."""

import enum
import re
from collections.abc import Callable, Mapping
from pathlib import Path
from typing import Annotated, Any

import typer

from linegate.stream import HOST
from linegate_sim import FastSimulator, Pace, run_captures
from linegate_tables import InputError, find_design

from ..display import progress, show_table
from ..options import Config, Fit, Output, Parameters, PipelineName, Width, chosen

__all__ = ["run", "show_totals"]


class Engine(enum.StrEnum):
    FAST = "fast"
    COCOTB = "cocotb"


def _input(text: str) -> tuple[int, Path]:
    found = re.fullmatch(r"(host|(?:port)?(-?\d+))=(.+)", text)
    if found is None or Path(text).exists():
        return 0, Path(text)
    port = HOST if found[1] == "host" else int(found[2])
    if not 0 <= port <= HOST:
        raise InputError(f"-i {text}: ports are 0 to {HOST - 1}, and {HOST} is the host")
    return port, Path(found[3])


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
    if counts := [f"{count:,} {name}" for name, count in report["controller"].items() if count]:
        print(f"Controller: {', '.join(counts)}.")


def run(
    pipeline: PipelineName,
    config: Config,
    inputs: Annotated[
        list[str],
        typer.Option(
            "--input",
            "-i",
            metavar="[PORT=]CAPTURE",
            help="A pcap or pcapng file; port 0 by default.",
        ),
    ],
    output: Output,
    more: Annotated[
        list[str] | None, typer.Argument(metavar="[[PORT=]CAPTURE]...", hidden=True)
    ] = None,
    width: Width = None,
    parameters: Parameters = None,
    fit: Fit = False,
    pace: Annotated[
        Pace, typer.Option(help="Back to back, one at a time, or by timestamps.")
    ] = Pace.LINE,
    sim: Annotated[Engine, typer.Option(help="The simulator.")] = Engine.FAST,
    waves: Annotated[bool, typer.Option("--waves", help="Also write waves.fst.")] = False,
) -> None:
    """Run captures through a pipeline's gateware."""
    captures = [_input(text) for text in (*inputs, *(more or ()))]
    simulator: Callable[..., Any] = FastSimulator
    if sim == Engine.COCOTB:
        from linegate_sim.bench import CocotbSimulator  # Importing cocotb takes a second.

        simulator = CocotbSimulator

    with progress() as status:
        build, plan, _ = find_design(pipeline).prepare(
            config, fit=fit, parameters=chosen(width, parameters)
        )
        report = run_captures(
            build,
            plan,
            captures,
            output,
            pace=pace,
            simulator=simulator,
            waves=waves,
            status=status,
        )

    rows = [("forward", f"port {p}", n) for p, n in report["ports"].items() if int(p) != HOST]
    for verdict, key in (("host", "to_host"), ("drop", "dropped"), ("skipped", "skipped")):
        rows += [(verdict, reason, count) for reason, count in report[key].items()]
    if rows:
        show_table(("Verdict", "Where or why", "Frames"), rows)
    show_totals(report)
    print(f"Results are in {output}.")
