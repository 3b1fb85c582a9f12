"""``linegate tables``."""

import itertools
from collections.abc import Iterable
from typing import Annotated

import typer

from linegate_tables import Key, Plan, Table, find_design

from ..display import progress, show_table
from ..options import Config, Fit, Parameters, PipelineName, Width, chosen

__all__ = ["tables"]

_SHOWN = 20


def _spell(plan: Plan, fields: Iterable[tuple[str, int]]) -> str:
    return " ".join(f"{name}={plan.formats.get(name, str)(value)}" for name, value in fields)


def _key(plan: Plan, table: Table, key: Key) -> str:
    fields = _spell(plan, zip((name for name, _ in table.key), key))
    return f"{fields}/{key[-1]}" if table.kind == "prefix" else fields


def tables(
    pipeline: PipelineName,
    config: Config,
    width: Width = None,
    parameters: Parameters = None,
    fit: Fit = False,
    everything: Annotated[
        bool, typer.Option("--all", help=f"Show every entry, not just each table's first {_SHOWN}.")
    ] = False,
) -> None:
    """Check a configuration, and show its entries and how full each table is."""
    design = find_design(pipeline)
    with progress():
        build, plan, device = design.prepare(config, fit=fit, parameters=chosen(width, parameters))

    print(f"Settings: {_spell(plan, plan.settings.items())}\n")
    rows = []
    for table in device.tables.values():
        for key, entry in itertools.islice(table.entries.items(), None if everything else _SHOWN):
            rows.append(
                (table.name, _key(plan, table, key), entry.action, _spell(plan, entry.data.items()))
            )
        if not everything and len(table.entries) > _SHOWN:
            rows.append((table.name, f"and {len(table.entries) - _SHOWN:,} more", "", ""))
    show_table(("Table", "Key", "Action", "Data"), rows)

    def occupancy(table: Table) -> tuple[object, ...]:
        parameter, entries = design.sized_by.get(table.name, table.name), len(table.entries)
        sized = (
            f"{parameter}={build.parameters[parameter]}" if parameter in build.parameters else ""
        )
        return (
            table.name,
            table.kind,
            entries,
            table.capacity,
            f"{entries / table.capacity:.0%}",
            sized,
        )

    headings = ("Table", "Match", "Entries", "Capacity", "Full", "Parameter")
    show_table(headings, map(occupancy, device.tables.values()))
