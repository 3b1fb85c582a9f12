"""What has been received of each flow."""

from typing import Any

from amaranth import Module, Mux, Value
from amaranth.lib import data

from ..state.counters import Tallies
from ..stream.frame import LENGTH_BITS

__all__ = ["FlowCounters"]


class FlowCounters(Tallies):
    """Counts, sequence numbers and latencies, for one frame per clock. See :class:`Tallies`.

    ``highest`` is the greatest sequence number, so that plus one, less ``packets``, have gone
    missing; ``late`` frames came after a greater one. Latencies are in ticks: ``total``, ``most``,
    and the complement of the ``least``.
    """

    def __init__(self, *, size: int = 256) -> None:
        counts = {"packets": 40, "bytes": 48, "highest": 32, "late": 32}
        counts |= {"total": 56, "most": 32, "not_least": 32}
        event = {"length": LENGTH_BITS, "sequence": 32, "latency": 32}
        super().__init__(data.StructLayout(counts), event, size=size, kind="flows")

    def _add(self, m: Module, counting: Value, event: Any, old: Any, new: Any) -> None:
        behind = (event.sequence - old.highest)[31] & old.packets.any()
        m.d.comb += [
            new.packets.eq(old.packets + counting),
            new.bytes.eq(old.bytes + event.length),
            new.highest.eq(Mux(counting & ~behind, event.sequence, old.highest)),
            new.late.eq(Mux(counting & behind, old.late + 1, old.late)),
            new.total.eq(old.total + event.latency),
            new.most.eq(Mux(event.latency > old.most, event.latency, old.most)),
            new.not_least.eq(
                Mux(counting & (~event.latency > old.not_least), ~event.latency, old.not_least)
            ),
        ]
