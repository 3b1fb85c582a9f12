"""Arguments that several commands take."""

from pathlib import Path
from typing import Annotated

import typer

from linegate_tables import InputError

__all__ = [
    "Config",
    "Controlled",
    "DesignName",
    "Fit",
    "LinksDown",
    "Output",
    "Parameters",
    "PipelineName",
    "Switch",
    "Width",
    "chosen",
]

_WIDTHS = (64, 256, 512)

PipelineName = Annotated[
    str, typer.Argument(metavar="PIPELINE", help="A name from 'linegate list', or module:object.")
]
DesignName = Annotated[
    str, typer.Argument(metavar="DESIGN", help="A pipeline, a core, or module:object.")
]
Config = Annotated[Path, typer.Argument(metavar="CONFIG", help="The configuration file.")]
Output = Annotated[Path, typer.Option("--output", "-o", metavar="DIR", help="Where to write.")]
Width = Annotated[
    int | None, typer.Option("--width", metavar="64|256|512", help="Datapath bits. [default: 512]")
]
Parameters = Annotated[
    list[str] | None,
    typer.Option("--param", metavar="NAME=VALUE", help="A build parameter. Repeat for more."),
]
Fit = Annotated[bool, typer.Option("--fit", help="Size the tables for this configuration.")]
Switch = Annotated[
    str | None, typer.Option("--switch", metavar="NAME", help="One switch, not the whole fabric.")
]
LinksDown = Annotated[
    list[str] | None,
    typer.Option("--link-down", metavar="PORT", help="A port with no link. Repeat for more."),
]
Controlled = Annotated[
    bool, typer.Option("--controller/--no-controller", help="Run the pipeline's controller.")
]


def chosen(width: int | None, parameters: list[str] | None) -> dict[str, str]:
    """The build parameters that ``--width`` and ``--param`` give."""
    if width is not None and width not in _WIDTHS:
        raise InputError(f"--width must be 64, 256 or 512, not {width}")
    values = {} if width is None else {"width": str(width)}
    for text in parameters or ():
        name, equals, value = (part.strip() for part in text.partition("="))
        if not equals:
            raise InputError(f"--param takes NAME=VALUE, not {text!r}")
        if values.setdefault(name, value) != value:
            raise InputError(f"parameter {name} is given as both {values[name]} and {value}")
    return values
