"""The driver's copy of a device's tables, kept on the host between commands."""

import functools
import hashlib
import io
import os
import pickle
import types
from array import array
from pathlib import Path
from typing import Any, NamedTuple

from ..driver import Transport
from ..plan import Plan
from .manifests import state_folder, write_whole

__all__ = ["Record", "Recorded"]

_KEPT = 32


@functools.cache
def _version() -> bytes:
    """A record holds the driver's own objects, so only the same source may read it."""
    sources = sorted(Path(__file__).parents[1].rglob("*.py"))
    return hashlib.sha256(b"".join(path.read_bytes() for path in sources)).digest()


def _importable(function: Any) -> bool:
    return "<" not in getattr(function, "__qualname__", "<")


class _Pickler(pickle.Pickler):
    transport: Transport

    def persistent_id(self, value: Any) -> str | None:
        return "transport" if value is self.transport else None

    def reducer_override(self, value: Any) -> Any:
        if type(value) is types.MappingProxyType:
            return dict, (dict(value),)
        if not isinstance(value, Plan):
            return NotImplemented
        # Its functions hold on to the whole compiler, and only a fresh plan's are ever called.
        formats = {name: each for name, each in value.formats.items() if _importable(each)}
        functions = dict.fromkeys(("controller", "retained", "summary"))
        state = vars(value) | functions | {"formats": formats, "documents": {}}
        return object.__new__, (type(value),), state


class _Unpickler(pickle.Unpickler):
    transport: Transport

    def persistent_load(self, name: str) -> Transport:
        return self.transport


class Recorded(NamedTuple):
    """The driver and its plan, as they are once the device's count of writes has gone from
    ``start`` through these ``addresses`` and ``words``.
    """

    device: Any
    plan: Plan
    start: int
    addresses: "array[int]"
    words: "array[int]"


class Record:
    """The file for the device whose register ``claimed`` holds ``token``."""

    def __init__(self, token: int, transport: Transport) -> None:
        self._path, self._transport = state_folder("devices") / f"{token:08x}.record", transport
        self._settled = 0

    def load(self) -> Recorded | None:
        if not self._path.exists():
            return None
        with self._path.open("rb") as file:
            if file.read(len(_version())) != _version():
                return None
            reader = _Unpickler(file)
            reader.transport = self._transport
            try:
                device, plan = reader.load()
                self._settled = file.tell()
                journal = pickle.load(file) if file.peek() else (0, array("I"), array("I"))
            except (pickle.UnpicklingError, EOFError, ImportError, AttributeError):
                return None
        return Recorded(device, plan, *journal)

    def save(self, recorded: Recorded) -> None:
        file = io.BytesIO()
        file.write(_version())
        writer = _Pickler(file)
        writer.transport = self._transport
        writer.dump(recorded[:2])
        self._settled = file.tell()
        pickle.dump(recorded[2:], file)
        write_whole(self._path, file.getvalue())

    def settle(self) -> None:
        """All of its writes have been made."""
        os.truncate(self._path, self._settled)

    def delete(self) -> None:
        self._path.unlink(missing_ok=True)

    def prune(self) -> None:
        """A card gets a new token at each power-on, so most old records are of no device."""
        records = sorted(self._path.parent.glob("*.record"), key=lambda path: -path.stat().st_mtime)
        for path in records[_KEPT:]:
            path.unlink(missing_ok=True)
