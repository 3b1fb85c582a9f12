"""``linegate tables``."""

import itertools
from collections.abc import Iterable
from pathlib import Path
from typing import Annotated

import typer

from linegate_sim.staging import staged_folder
from linegate_tables import Build, Device, InputError, Key, Network, Plan, Table, find_design

from ..display import progress, show_table
from ..options import Config, Fit, Parameters, PipelineName, Switch, Width, chosen

__all__ = ["tables"]

_SHOWN = 20


def _spell(plan: Plan, fields: Iterable[tuple[str, int]]) -> str:
    return " ".join(f"{name}={plan.formats.get(name, str)(value)}" for name, value in fields)


def _key(plan: Plan, table: Table, key: Key) -> str:
    fields = _spell(plan, zip((name for name, _ in table.key), key))
    return f"{fields}/{key[-1]}" if table.kind == "prefix" else fields


def _show_plan(build: Build, plan: Plan, limit: int | None) -> None:
    if plan.settings:
        print(f"Settings: {_spell(plan, plan.settings.items())}\n")
    entries, occupancy = [], []
    for name, table in Device(build.manifest, None).tables.items():
        held = plan.tables.get(name, {})
        for key, entry in itertools.islice(held.items(), limit):
            data = _spell(plan, entry.data.items())
            entries.append((name, _key(plan, table, key), entry.action, data))
        if limit and len(held) > limit:
            entries.append((name, f"and {len(held) - limit:,} more", "", ""))

        parameter = build.design.sized_by.get(name, name)
        sized = (
            f"{parameter}={build.parameters[parameter]}" if parameter in build.parameters else ""
        )
        full = f"{len(held) / table.capacity:.0%}"
        occupancy.append((name, table.kind, len(held), table.capacity, full, sized))
    show_table(("Table", "Key", "Action", "Data"), entries)
    show_table(("Table", "Match", "Entries", "Capacity", "Full", "Parameter"), occupancy)


def _show_network(build: Build, network: Network, limit: int | None) -> None:
    if network.summary is not None:
        headings, *rows = network.summary()
        if limit and len(rows) > limit:
            rows[limit:] = [(f"and {len(rows) - limit:,} more", *[""] * (len(headings) - 1))]
        if rows:
            show_table(headings, rows)
    held = Device(build.manifest, None).tables
    counts = [
        (switch, *(len(plan.tables.get(name, ())) for name in held))
        for switch, plan in network.switches.items()
    ]
    show_table(("Switch", *held), [*counts, ("Capacity", *(t.capacity for t in held.values()))])
    print("Add --switch NAME to see a switch's entries.")


def tables(
    pipeline: PipelineName,
    config: Config,
    width: Width = None,
    parameters: Parameters = None,
    fit: Fit = False,
    switch: Switch = None,
    everything: Annotated[
        bool, typer.Option("--all", help=f"Show every entry, not just each table's first {_SHOWN}.")
    ] = False,
    output: Annotated[
        Path | None,
        typer.Option(
            "--output", "-o", metavar="DIR", help="Write a fabric's picture and route server files."
        ),
    ] = None,
) -> None:
    """Check a configuration, and show its entries and how full each table is."""
    with progress():
        build, compiled = find_design(pipeline).prepare(
            config, switch=switch, fit=fit, parameters=chosen(width, parameters)
        )
    limit = None if everything else _SHOWN
    if isinstance(compiled, Plan):
        if output is not None:
            raise InputError("-o writes the files of a whole fabric, and this is one switch")
        _show_plan(build, compiled, limit)
        return
    _show_network(build, compiled, limit)
    if output is not None:
        with staged_folder(output) as draft:
            for name, write in compiled.documents.items():
                (draft / name).write_text(write(), encoding="utf-8")
        print(f"Wrote {', '.join(compiled.documents)} in {output}.")
