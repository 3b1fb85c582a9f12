"""``linegate ctl``."""

import dataclasses
import sys
from pathlib import Path
from typing import Annotated

import typer

from linegate_boards import Options
from linegate_tables import InputError
from linegate_tables.ctl.bar import OPEN_NIC_BOX

from . import host, tables
from .target import Target

__all__ = ["app"]

app = typer.Typer(rich_markup_mode=None)
for command in (tables.load, tables.dump, tables.stats, tables.ports, host.controller):
    app.command()(command)
for name in ("add", "modify", "delete", "set_default", "dump"):
    app.command(f"table_{name}")(tables.table_command)
for other in (tables.script, host.send, host.receive, tables.connect, tables.invalidate):
    app.command()(other)
app.command()(tables.start)
app.command()(tables.stop)


def _offset(text: str) -> int:
    try:
        return int(text, 0)
    except ValueError:
        raise InputError(f"--offset takes a number, not {text!r}") from None


@app.callback(invoke_without_command=True)
def ctl(
    context: typer.Context,
    device: Annotated[
        str, typer.Option(metavar="DEVICE", help="A serial port, a PCIe address, or a socket.")
    ],
    manifest: Annotated[
        Path | None, typer.Option(metavar="FILE", help="Of a build made on another machine.")
    ] = None,
    switch: Annotated[
        str | None, typer.Option(metavar="NAME", help="Which switch of a fabric it is.")
    ] = None,
    reset: Annotated[bool, typer.Option("--reset", help="Empty the device first.")] = False,
    baud: Annotated[int, typer.Option(min=1200, help="Of a serial port.")] = Options.baud,
    offset: Annotated[
        str, typer.Option(metavar="N", help="Of the registers in a BAR.")
    ] = f"{OPEN_NIC_BOX:#x}",
    timeout: Annotated[float, typer.Option(min=0.1, help="Seconds for a serial request.")] = 5,
) -> None:
    """Operate a card, or a running 'linegate live'.

    With no command, it obeys bmv2 table commands from its standard input.
    """
    context.obj = Target(device, manifest, switch, reset, baud, _offset(offset), timeout)
    if context.invoked_subcommand is not None:
        return
    if not sys.stdin.isatty():
        tables.execute(context, sys.stdin.buffer.read().decode("utf-8-sig", "replace"), "<stdin>")
        return
    print("Type bmv2 table commands, and end with Ctrl-D.")
    context.obj.ask("ports")
    context.obj = dataclasses.replace(context.obj, reset=False)
    for line in sys.stdin:
        try:
            tables.execute(context, line, "<stdin>")
        except InputError as error:
            print(f"linegate: {error.cause}", file=sys.stderr)
