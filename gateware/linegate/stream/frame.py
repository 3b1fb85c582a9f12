"""The frame stream that joins all cores."""

from amaranth.lib import data, stream

__all__ = ["HOST", "LENGTH_BITS", "MAX_FRAME", "MIN_FRAME", "Beat", "frames", "lanes_of", "steady"]

HOST = 255
"""The port that leads to the host."""

MIN_FRAME = 14
MAX_FRAME = 9216
LENGTH_BITS = 14


def lanes_of(width: int) -> int:
    """Bytes in a beat of ``width`` bits."""
    if width not in (8, 16, 32, 64, 128, 256, 512, 1024):
        raise ValueError(f"Width must be a power of two from 8 to 1024 bits, not {width!r}")
    return width // 8


class Beat(data.StructLayout):
    """One clock's worth of a frame, which carries no FCS.

    Fields
    ------
    data
        The first byte on the wire is bits 7:0.
    keep
        One bit per byte. All ones, except on the last beat, where it is one or more low bits.
    last
        The frame ends with this beat.
    port
        Where the frame came from or goes to. The same on every beat.
    error
        Set on any beat, it marks the whole frame as bad.
    timestamp
        When the frame arrived. The same on every beat.
    """

    def __init__(self, width: int) -> None:
        super().__init__(
            {
                "data": width,
                "timestamp": 64,
                "keep": lanes_of(width),
                "port": 8,
                "last": 1,
                "error": 1,
            }
        )


def frames(width: int, *, always_ready: bool = False) -> stream.Signature:
    """A stream of :class:`Beat`."""
    return stream.Signature(Beat(width), always_ready=always_ready)


def steady(shape: object) -> stream.Signature:
    """A stream that never stalls: it has ``valid`` and a payload, and ``ready`` is constant."""
    return stream.Signature(shape, always_ready=True)
