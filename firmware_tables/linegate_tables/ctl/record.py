"""The driver's copy of a device's tables, kept on the host between commands."""

import functools
import hashlib
import io
import os
import pickle
import types
from collections.abc import Sequence
from pathlib import Path
from typing import Any, BinaryIO, NamedTuple, cast

from ..driver import Device, Transport
from ..driver.link import Link
from ..plan import Plan
from .manifests import state_folder, write_whole

__all__ = ["Journal", "Record", "Recorded", "dry_copy"]


@functools.cache
def _version() -> bytes:
    """A record holds the driver's own objects, so only the same source may read it."""
    sources = sorted(Path(__file__).parents[1].rglob("*.py"))
    return hashlib.sha256(b"".join(path.read_bytes() for path in sources)).digest()


def _importable(function: Any) -> bool:
    return "<" not in getattr(function, "__qualname__", "<")


class _Pickler(pickle.Pickler):
    def persistent_id(self, value: Any) -> str | None:
        return "link" if isinstance(value, Link) else None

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
    def __init__(self, file: BinaryIO, transport: Transport | None) -> None:
        super().__init__(file)
        self._link = Link(transport)

    def persistent_load(self, name: str) -> Link:
        return self._link


def dry_copy(device: Device) -> Device:
    """A driver with the same entries, which writes nowhere."""
    _Pickler(file := io.BytesIO()).dump(device)
    file.seek(0)
    return cast(Device, _Unpickler(file, None).load())


class Journal(NamedTuple):
    """Writes to make to a device of this ``generation``, whose count of them was at ``start``."""

    generation: int
    start: int
    addresses: Sequence[int]
    words: Sequence[int]


class Recorded(NamedTuple):
    """The driver and its plan, as they are once the writes of any ``journal`` have been made."""

    device: Device
    plan: Plan
    generation: int
    journal: Journal | None = None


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
            try:
                recorded: Recorded = _Unpickler(file, self._transport).load()
                self._settled = file.tell()
                return recorded._replace(journal=pickle.load(file) if file.peek() else None)
            except (pickle.UnpicklingError, EOFError, ImportError, AttributeError):
                return None

    def save(self, recorded: Recorded) -> None:
        file = io.BytesIO()
        file.write(_version())
        _Pickler(file).dump(recorded._replace(journal=None))
        self._settled = file.tell()
        pickle.dump(recorded.journal, file)
        write_whole(self._path, file.getvalue())

    def settle(self) -> None:
        """All of its writes have been made."""
        os.truncate(self._path, self._settled)

    def delete(self) -> None:
        self._path.unlink(missing_ok=True)
