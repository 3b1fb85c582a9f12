"""A network tester after OSNT (Antichi and others, 2014), on our own MACs."""

from collections.abc import Callable, Sequence
from typing import Any

from ...mac import GmiiLine, Line, XgmiiLine
from ...traffic import Generator
from ..card import Card
from .monitor import Monitor

__all__ = ["LINKS", "Monitor", "Tester"]

LINKS: dict[str, tuple[Callable[[], Line], float]] = {
    "1G": (GmiiLine, 200e6),
    "10G": (XgmiiLine, 200e6),
    "25G": (lambda: XgmiiLine(clock_hz=390.625e6), 400e6),
}
"""Each kind of line, and a clock for it that fills it from 64 bits and is unrelated to its own."""


class Tester(Card):
    """Generates traffic, and counts, times and captures what comes back.

    Parameters
    ----------
    pipeline : Pipeline, optional
        To share the ports with.
    link : str
        ``1G``, ``10G`` or ``25G``.
    ports : int
    width : int
        Of the stream that all received frames share.
    clock_hz : float
        By default, one that suits the link.
    flows, frames, memory : int
        Of each :class:`Generator`.
    rules, ipv6
        Of the :class:`Monitor`.
    generating, monitored, piped : sequence of int
        The ports that have a generator, the monitor and the pipeline. By default it is all.
    """

    __test__ = False  # Despite the name, pytest has nothing to collect here.

    def __init__(
        self,
        pipeline: Any = None,
        *,
        link: str = "10G",
        ports: int = 2,
        width: int = 256,
        clock_hz: float = 0.0,
        flows: int = 8,
        frames: int = 1024,
        memory: int = 8192,
        rules: int = 72,
        ipv6: bool = True,
        generating: Sequence[int] = (),
        monitored: Sequence[int] = (),
        piped: Sequence[int] = (),
    ) -> None:
        if link not in LINKS:
            raise ValueError(f"The link must be one of {', '.join(LINKS)}, not {link!r}")
        if not 1 <= ports <= 16:
            raise ValueError(f"A tester has 1 to 16 ports, not {ports}")
        line, usual_hz = LINKS[link]
        sizes = {"flows": flows, "frames": frames, "memory": memory}
        super().__init__(
            [line() for _ in range(ports)],
            clock_hz=clock_hz or usual_hz,
            pipeline=pipeline,
            piped=piped,
            monitor=Monitor(width=width, rules=rules, ipv6=ipv6),
            monitored=monitored,
            generators={n: Generator(**sizes, seed=n) for n in generating or range(ports)},
        )
