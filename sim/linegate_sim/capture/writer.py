"""Writing nanosecond pcap."""

import struct
from pathlib import Path

from .pcap import NANOSECOND_MAGIC
from .source import ETHERNET

__all__ = ["PcapWriter"]

_RECORD = struct.Struct("<4I")


class PcapWriter:
    """A capture of Ethernet frames. Close it, or wrap it in ``contextlib.closing``."""

    def __init__(self, path: Path) -> None:
        self._file = path.open("wb", buffering=1 << 18)
        self._file.write(struct.pack("<I2H4I", NANOSECOND_MAGIC, 2, 4, 0, 0, 1 << 18, ETHERNET))

    def write(self, time_ns: int, data: bytes) -> None:
        seconds, nanoseconds = divmod(time_ns, 1_000_000_000)
        self._file.write(_RECORD.pack(seconds, nanoseconds, len(data), len(data)) + data)

    def close(self) -> None:
        self._file.close()
