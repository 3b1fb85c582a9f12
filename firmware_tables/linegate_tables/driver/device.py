"""A device: its settings, tables, digests and counters."""

from collections.abc import Iterator, Mapping
from typing import Any

from linegate.control import MANIFEST_VERSION

from ..errors import DeviceError
from .chains import Chains
from .link import Block, Link, Transport
from .table import Count, Table, fetch_count

__all__ = ["Device"]


class Device:
    """Drives a device that has just been reset.

    Parameters
    ----------
    manifest : mapping
    transport : Transport or None
        With ``None`` this is a dry run: entries are checked and placed, and written nowhere.

    Attributes
    ----------
    registers : Block
        The design's own registers, by name.
    tables : dict of str to Table
    chains : dict of str to Chains
        One that is the whole design has the name "".
    """

    def __init__(self, manifest: Mapping[str, Any], transport: Transport | None) -> None:
        if manifest.get("format") != "linegate-manifest":
            raise DeviceError("This is not a Linegate manifest")
        if manifest["version"] > MANIFEST_VERSION:
            raise DeviceError(f"Manifest version {manifest['version']} needs a newer Linegate")
        self._link = Link(transport)
        root = Block(self._link, manifest)
        if transport is not None:
            if (found := root.read("build_id")) != manifest["build_id"]:
                raise DeviceError(
                    f"The device is build {found:08x}, "
                    f"but the manifest is for {manifest['build_id']:08x}"
                )
            if root.read("claimed"):
                raise DeviceError("Another driver has written to this device; reset it first")
            root.write("claimed", 1)
            self._link.flush()

        self.registers = root.blocks["core"]
        self._settings: dict[str, int | Mapping[str, int]] = {}
        self.tables = {name: Table(name, block) for name, block in self._blocks("table").items()}
        self.chains = {name: Chains(name, block) for name, block in self._blocks("chains").items()}

    def _blocks(self, kind: str) -> dict[str, Block]:
        blocks = {"": self.registers, **self.registers.blocks}.items()
        return {name: block for name, block in blocks if block.properties.get("type") == kind}

    @property
    def writes(self) -> int:
        """Words written so far."""
        return self._link.writes

    @property
    def all_tables(self) -> dict[str, Table | Chains]:
        """The tables and the chained tables."""
        return {**self.chains, **self.tables}

    def set(self, name: str, value: int | Mapping[str, int]) -> None:
        """Write a setting, unless it was last given this value."""
        if self._settings.get(name) != value:
            self.registers.write(name, value)
            self._link.flush()
            self._settings[name] = value if isinstance(value, int) else dict(value)

    def digests(self, name: str) -> Iterator[dict[str, int]]:
        """Take the waiting messages of a digest, but no more than its queue holds."""
        queue = self._blocks("digest")[name]
        for _ in range(queue.properties["depth"]):
            if not queue.read("pending"):
                return
            message = queue.read_fields("head")
            queue.write("pop", 1)
            self._link.flush()
            yield message

    def lost_digests(self) -> dict[str, int]:
        """For each digest, the messages that found its queue full."""
        return {name: queue.read("lost") for name, queue in self._blocks("digest").items()}

    def count(self, name: str, index: int, *, clear: bool = False) -> Count:
        """One counter of an array."""
        return fetch_count(self._blocks("counters")[name], index, clear=clear)

    def links_up(self) -> int:
        """A bit for each port that has a link."""
        return self._blocks("links")["links"].read("up")

    def verdict_counts(self) -> dict[str, Count]:
        """Copies of frames by the reason for their verdict, which is empty if they were sent on."""
        reasons = self.registers.properties["reasons"]
        return {reason: self.count("verdicts", index) for index, reason in enumerate(reasons)}
