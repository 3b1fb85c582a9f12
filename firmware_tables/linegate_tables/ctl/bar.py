"""Registers in a PCIe BAR, as Linux shows it in sysfs."""

import fcntl
import mmap
import os
from collections.abc import Sequence
from pathlib import Path

from linegate.control.bus import ADDRESS_BITS

from ..errors import DeviceError

__all__ = ["OPEN_NIC_BOX", "BarTransport"]

OPEN_NIC_BOX = 0x10_0000
_SIZE = 4 << ADDRESS_BITS


class BarTransport:
    """``path`` is a ``resource`` file, in which the registers start at ``offset``.

    PCIe does not report a refused write, so a ``Session`` checks the count of them.
    """

    def __init__(self, path: Path, offset: int = OPEN_NIC_BOX) -> None:
        try:
            self._file = os.fdopen(os.open(path, os.O_RDWR | os.O_SYNC), "r+b", buffering=0)
        except OSError as error:
            raise DeviceError(f"{path} cannot be opened: {error.strerror}") from None
        try:
            fcntl.flock(self._file, fcntl.LOCK_EX | fcntl.LOCK_NB)
            self._map = mmap.mmap(self._file.fileno(), _SIZE, offset=offset)
        except (OSError, ValueError) as error:
            self._file.close()
            busy = isinstance(error, BlockingIOError)
            cause = "is in use" if busy else f"has no registers at {offset:#x}: {error}"
            raise DeviceError(f"{path} {cause}") from None
        self._words = memoryview(self._map).cast("I")  # Each item is one access of 32 bits.

    def write(self, addresses: Sequence[int], words: Sequence[int]) -> None:
        for address, word in zip(addresses, words):
            self._words[address // 4] = word

    def read(self, addresses: Sequence[int]) -> list[int]:
        return [self._words[address // 4] for address in addresses]

    def close(self) -> None:
        self._words.release()
        self._map.close()
        self._file.close()
