"""The manifest: everything that a driver needs to know about one build."""

import json
import zlib
from collections.abc import Mapping
from typing import Any

from amaranth import Module
from amaranth.lib import wiring
from amaranth.lib.wiring import In, connect, flipped

from .bus import BUS
from .registers import Registers

__all__ = ["MANIFEST_VERSION", "Identity"]

MANIFEST_VERSION = 1


class Identity(wiring.Component):
    """The root of a design's registers. It holds the build ID and yields the manifest.

    The ID is the CRC-32 of the rest of the manifest, and is read at address 0.

    Parameters
    ----------
    core
        Anything with ``registers`` and a ``bus``. The caller adds it to the design.
    name : str
    parameters : mapping
        What the core was built with.

    Members
    -------
    bus : In(BUS)
    """

    def __init__(self, core: Any, *, name: str, parameters: Mapping[str, Any]) -> None:
        self._registers = Registers()
        self._build_id = self._registers.status("build_id", 32)
        # A driver sets this before it writes, so that another can tell the tables are not empty.
        self._registers.setting("claimed", 1)
        self._registers.include("core", core)

        body = {
            "format": "linegate-manifest",
            "version": MANIFEST_VERSION,
            "design": name,
            "parameters": dict(parameters),
            **self._registers.describe(),
        }
        build_id = zlib.crc32(json.dumps(body, sort_keys=True).encode())
        self.manifest: dict[str, Any] = json.loads(json.dumps({"build_id": build_id, **body}))
        super().__init__({"bus": In(BUS)})

    def elaborate(self, platform: Any) -> Module:
        m = Module()
        m.submodules.registers = self._registers
        connect(m, flipped(self.bus), self._registers.bus)
        m.d.comb += self._build_id.eq(self.manifest["build_id"])
        return m
