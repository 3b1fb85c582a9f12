"""Answering ``linegate ctl`` for a simulation."""

from collections.abc import Callable, Mapping
from pathlib import Path
from typing import Any

from linegate_tables import Build, InputError, Network, Plan
from linegate_tables.ctl import Operator
from linegate_tables.errors import suggestion

from ..fabric import Fabric
from ..testbed import Testbed
from .panel import PatchPanel

__all__ = ["LiveOperator"]

Compiler = Callable[[Path, Mapping[str, Any]], Plan | Network]


class LiveOperator:
    """``compiler`` reads a configuration with some options, and checks that it fits.

    In a fabric, a load is of every switch, and any other request names one.
    """

    def __init__(self, panel: PatchPanel, build: Build, compiler: Compiler) -> None:
        self._panel, self._manifest, self._compiler = panel, build.manifest, compiler

    def _operator(self, bed: Testbed) -> Operator:
        operator = Operator(bed.device, self._manifest, bed.compiled)
        operator.controller = bed.controller or self._panel.rig.controller
        return operator

    def answer(self, request: Mapping[str, Any]) -> Any:
        rig, arguments = self._panel.rig, request["arguments"]
        beds = rig.beds if isinstance(rig, Fabric) else {"": rig}
        if request["command"] == "load":
            compiled = self._compiler(Path(arguments["config"]), arguments["options"])
            words = self._panel.load(compiled)
            for bed in beds.values():
                self._operator(bed).restore_defaults()
            return {"words": words, "warnings": list(compiled.warnings)}
        switch = (request.get("switch") or "") if isinstance(rig, Fabric) else ""
        if switch not in beds:
            raise InputError(
                f"name one switch of the fabric with --switch; {suggestion(switch, beds)}"
            )
        return self._operator(beds[switch]).answer(request)
