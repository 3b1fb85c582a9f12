"""The file in which the server gives a switch's driver its parameters."""

from pathlib import Path
from typing import Annotated

from ..config import Document, Ipv4, Section, keyword, number
from ..driver import Connection, Region

__all__ = ["CONNECTION_VERSION", "read_connection"]

CONNECTION_VERSION = 1

_Number24 = Annotated[int, number(0, (1 << 24) - 1)]


class _Region(Section):
    address: Annotated[int, number(0, (1 << 64) - 1)]
    key: Annotated[int, number(0, (1 << 32) - 1)]
    size: Annotated[int, number(128, 1 << 32)]


class _File(Section):
    format: Annotated[str, keyword("linegate-connection")]
    version: Annotated[int, number(1, CONNECTION_VERSION)]
    switch: Ipv4
    switch_qp: _Number24
    server_qp: _Number24
    psn: _Number24
    window: Annotated[int, number(1, 256)]
    table: _Region
    telemetry: _Region


def read_connection(path: Path, switch: int | None = None) -> Connection:
    """With the address of a ``switch``, refuse a file that is for another."""
    document = Document(path)
    file = document.read(_File)
    if switch not in (None, int(file.switch)):
        raise document.error(["switch"], f"this is for another switch, {file.switch}")
    regions = {"table": file.table, "telemetry": file.telemetry}
    for name, region in regions.items():
        if region.size.bit_count() != 1:
            raise document.error([name, "size"], f"{region.size} is not a power of two")
    listed = [Region(each.address, each.key, each.size) for each in regions.values()]
    return Connection(file.switch_qp, file.server_qp, file.psn, file.window, listed)
