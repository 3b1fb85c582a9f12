"""What the two capture formats share."""

import gzip
import zlib
from pathlib import Path
from typing import BinaryIO, NamedTuple

from ..errors import InputError

__all__ = ["ETHERNET", "LARGEST_RECORD", "Captured", "Source", "ethernet_frame", "link_name"]

ETHERNET = 1
LARGEST_RECORD = 16 << 20

_LINK_NAMES = {
    0: "BSD loopback",
    9: "PPP",
    101: "raw IP",
    105: "IEEE 802.11",
    113: "Linux cooked",
    127: "IEEE 802.11 radiotap",
    228: "raw IPv4",
    229: "raw IPv6",
    276: "Linux cooked v2",
}


class Captured(NamedTuple):
    """A frame in a capture, without its FCS.

    ``skipped`` is empty, or says why the frame cannot be used: ``snap_length``, ``link_type``,
    ``empty``, or ``file_cut_short``.
    """

    time_ns: int
    data: bytes
    skipped: str = ""


def link_name(link_type: int) -> str:
    return f"{link_type} ({_LINK_NAMES[link_type]})" if link_type in _LINK_NAMES else str(link_type)


def ethernet_frame(time_ns: int, data: bytes, original: int, fcs: int) -> Captured:
    if len(data) < original - fcs:
        return Captured(time_ns, data, "snap_length")
    if fcs:
        data = data[: max(max(original, len(data)) - fcs, 0)]
    return Captured(time_ns, data, "" if data else "empty")


class Source:
    """The bytes of a capture, unzipped if need be."""

    def __init__(self, path: Path, file: BinaryIO) -> None:
        self.path = path
        zipped = file.peek(2)[:2] == b"\x1f\x8b"  # type: ignore[attr-defined]
        self._stream = gzip.GzipFile(fileobj=file) if zipped else file
        self.cut_short = False
        """The compressed stream stopped before its end."""

    def read(self, size: int) -> bytes:
        """Fewer bytes than were asked for mean the end of the file."""
        try:
            return self._stream.read(size)
        except EOFError:
            self.cut_short = True
            return b""
        except (OSError, zlib.error) as error:
            raise InputError(f"cannot be read: {error}", self.path) from None

    def error(self, frame: int, cause: str) -> InputError:
        return InputError(f"frame {frame}: {cause}", self.path)
