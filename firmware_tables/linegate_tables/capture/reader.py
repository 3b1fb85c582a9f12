"""Opening a capture of either format."""

from collections.abc import Iterator
from pathlib import Path

from ..errors import InputError
from .pcap import MAGICS, read_pcap
from .pcapng import SECTION_MAGIC, read_pcapng
from .source import Captured, Source

__all__ = ["read_capture"]


def read_capture(path: Path) -> Iterator[Captured]:
    """Stream the frames of a pcap or pcapng file, of either byte order, gzipped or not.

    The format is told by the file's content. Frames that cannot be used are still given, marked.
    """
    try:
        file = path.open("rb", buffering=1 << 20)
    except OSError as error:
        raise InputError(f"cannot be read: {error.strerror}", path) from None
    with file:
        source = Source(path, file)
        magic = source.read(4)
        if magic in MAGICS:
            yield from read_pcap(source, magic)
        elif magic == SECTION_MAGIC:
            yield from read_pcapng(source)
        else:
            found = f"it begins with {magic.hex(' ')}" if magic else "it is empty"
            raise InputError(f"is not a pcap or pcapng capture: {found}", path)
