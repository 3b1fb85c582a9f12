"""What a configuration compiles to."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from typing import Protocol

from .driver import Device, Entry, Key

__all__ = ["Controller", "Plan"]


class Controller(Protocol):
    """Software that runs beside a pipeline. It updates tables, and never forwards a frame."""

    due: float | None
    """When it next wants to run even without a digest, in seconds."""

    def service(self, now: float) -> None:
        """Take the waiting digests, and do whatever is due."""

    def statistics(self) -> Mapping[str, int]: ...


@dataclass
class Plan:
    """The settings and entries that make a pipeline do what a configuration says.

    Attributes
    ----------
    tables : dict
        They are loaded in this order, so list a table before any whose entries point into it.
    headroom : dict
        Entries that the controller may add to each table, which ``--fit`` leaves room for.
    controller : function of a Device, optional
    formats : dict
        How to show the values of key fields and action data, by their names.
    """

    settings: dict[str, int] = field(default_factory=dict)
    tables: dict[str, dict[Key, Entry]] = field(default_factory=dict)
    headroom: dict[str, int] = field(default_factory=dict)
    controller: Callable[[Device], Controller] | None = None
    formats: Mapping[str, Callable[[int], str]] = field(default_factory=dict)

    def load(self, device: Device) -> None:
        """Write whatever differs from what the device holds."""
        for name, value in self.settings.items():
            device.set(name, value)
        for name, entries in self.tables.items():
            device.tables[name].replace(entries)
