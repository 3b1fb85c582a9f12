"""Designs by name: how to build one, and how to size and load its tables."""

import difflib
import inspect
import warnings
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from amaranth.hdl import UnusedElaboratable

from linegate.control import Identity
from linegate.export import Export, export

from .driver import Device
from .errors import InputError, TableFull
from .plan import Plan

__all__ = ["Build", "Design"]

_FIT_LOAD = 0.9  # Of an exact table, which fills to about 97%.
_SMALLEST = 16


def _convert(name: str, text: str, default: Any) -> Any:
    """A parameter from the command line, as the type of its default."""
    try:
        if isinstance(default, bool):
            return {"true": True, "1": True, "false": False, "0": False}[text.lower()]
        if isinstance(default, int):
            return int(text, 16 if text.lower().startswith("0x") else 10)
        if isinstance(default, tuple):
            return tuple(int(item) for item in text.split(","))
    except (KeyError, ValueError):
        kinds = {bool: "true or false", int: "a whole number", tuple: "numbers with commas"}
        raise InputError(f"parameter {name} takes {kinds[type(default)]}, not {text!r}") from None
    return text


@dataclass(frozen=True)
class Design:
    """A core, or a pipeline with its table compiler.

    Attributes
    ----------
    gateware : callable
        Returns a component. Its keyword-only arguments are the build parameters.
    compiler : function of a path, optional
        Reads a configuration. Only pipelines have one.
    sized_by : mapping
        The parameter that sizes a table, for each table where the two names differ.
    """

    name: str
    gateware: Callable[..., Any]
    compiler: Callable[[Path], Plan] | None = None
    sized_by: Mapping[str, str] = field(default_factory=dict)

    @property
    def summary(self) -> str:
        return (inspect.getdoc(self.gateware) or "").partition("\n")[0].replace("``", "")

    @property
    def defaults(self) -> dict[str, Any]:
        parameters = inspect.signature(self.gateware).parameters.values()
        return {p.name: p.default for p in parameters if p.kind is p.KEYWORD_ONLY}

    def build(self, /, **parameters: Any) -> "Build":
        """Choose parameters. Strings are converted to the types of the defaults."""
        chosen = self.defaults
        for name, value in parameters.items():
            if name not in chosen:
                close = difflib.get_close_matches(name, chosen, n=1)
                hint = (
                    f"did you mean {close[0]}?"
                    if close
                    else f"it has {', '.join(chosen) or 'none'}"
                )
                raise InputError(f"{self.name} has no parameter {name!r}; {hint}")
            chosen[name] = _convert(name, value, chosen[name]) if isinstance(value, str) else value
        return Build(self, chosen)

    def prepare(
        self, config: Path, *, fit: bool = False, parameters: Mapping[str, Any] | None = None
    ) -> tuple["Build", Plan, Device]:
        """Compile a configuration and place its entries, without a device.

        With ``fit``, every table that ``parameters`` does not size is sized for the entries.
        Returns the build, the plan, and a dry run that holds it.
        """
        if self.compiler is None:
            raise InputError(f"{self.name} is a core, not a pipeline with a configuration")
        parameters = parameters or {}
        build, plan = self.build(**parameters), self.compiler(config)
        free = self.defaults.keys() - parameters.keys() if fit else set()
        sizes: dict[str, int] = {}
        for name, table in Device(build.manifest, None).tables.items():
            if (parameter := self.sized_by.get(name, name)) in free:
                entries = plan.tables.get(name, {})
                needed = len(entries) + plan.headroom.get(name, 0)
                if table.kind == "direct":
                    needed = max((key[-1] + 1 for key in entries), default=0)
                elif table.kind == "exact":
                    needed = int(needed / _FIT_LOAD) + 1
                # Four significant bits, so that similar configurations share a cached build.
                step = 1 << max(needed.bit_length() - 4, 0)
                sizes[parameter] = max(sizes.get(parameter, _SMALLEST), -(-needed // step) * step)

        while True:
            build = self.build(**parameters, **sizes) if sizes else build
            device = Device(build.manifest, None)
            try:
                plan.load(device)
            except TableFull as full:
                parameter = self.sized_by.get(full.table, full.table)
                if parameter not in sizes:
                    cause = f"{full}, and this needs {len(plan.tables[full.table]):,}"
                    if parameter in build.parameters:
                        cause += f"; set --param {parameter}=N higher, or use --fit"
                    raise InputError(cause, config) from None
                sizes[parameter] *= 2
            else:
                return build, plan, device


class Build:
    """A design with all of its parameters chosen.

    Attributes
    ----------
    manifest : dict
        Empty if the design has no registers.
    """

    def __init__(self, design: Design, parameters: Mapping[str, Any]) -> None:
        self.design, self.parameters = design, dict(parameters)
        # A cached simulator needs the manifest alone, so the gateware may never be elaborated.
        warnings.simplefilter("ignore", UnusedElaboratable)
        try:
            self._core = design.gateware(**parameters)
        except ValueError as error:
            raise InputError(f"{design.name} cannot be built: {error}") from None
        self.manifest: dict[str, Any] = {}
        if hasattr(self._core, "registers"):
            self.manifest = Identity(self._core, name=design.name, parameters=parameters).manifest
        self._export: Export | None = None

    def export(self) -> Export:
        if self._export is None:
            self._export = export(self._core, self.design.name, parameters=self.parameters)
        return self._export
