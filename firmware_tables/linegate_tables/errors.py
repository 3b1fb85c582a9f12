"""Errors that are the user's to put right."""

from pathlib import Path

__all__ = ["DeviceError", "InputError", "TableFull"]


class InputError(Exception):
    """A file or an argument is wrong. The message names the file, the line and the cause."""

    def __init__(self, cause: str, file: Path | str | None = None, line: int | None = None) -> None:
        place = "".join(f"{part}:" for part in (file, line) if part is not None)
        super().__init__(f"{place} {cause}".lstrip())
        self.cause, self.file, self.line = cause, file, line


class DeviceError(Exception):
    """The device is not the one in the manifest, or does not answer as it should."""


class TableFull(Exception):
    """An entry finds no room. The table is as it was before the update."""

    def __init__(self, table: str, capacity: int) -> None:
        super().__init__(f"table {table!r} is full, with room for {capacity:,} entries")
        self.table, self.capacity = table, capacity
