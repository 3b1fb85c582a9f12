"""Parse graphs: which headers may follow which."""

import graphlib
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

from amaranth import Value

from .header import Header

__all__ = ["Edge", "ParseGraph"]


@dataclass(frozen=True)
class Edge:
    source: str
    target: str
    when: Callable[[Any], Value] | None


class ParseGraph:
    """Named headers and the edges between them. Parsing starts at the first header added.

    There are no loops: give each repetition a name of its own, as in ``vlan`` and ``vlan2``.
    ::

        graph = ParseGraph()
        graph.add("eth", ETHERNET)
        graph.add("ipv4", IPV4)
        graph.link("eth", "ipv4", when=lambda eth: eth.type == 0x0800)
    """

    def __init__(self) -> None:
        self.headers: dict[str, Header] = {}
        self.edges: list[Edge] = []

    def add(self, name: str, header: Header) -> str:
        """Add a header, and return its name."""
        if name in self.headers:
            raise ValueError(f"The graph already has a header {name!r}")
        if not name.isidentifier() or name.startswith("_"):
            raise ValueError(f"A header's name must be a public identifier, not {name!r}")
        self.headers[name] = header
        return name

    def link(self, source: str, target: str, when: Callable[[Any], Value] | None = None) -> None:
        """Parse ``target`` after ``source`` where ``when(source)`` holds.

        The first such edge wins, and with none, parsing ends.
        """
        for name in (source, target):
            if name not in self.headers:
                raise ValueError(f"The graph has no header {name!r}")
        self.edges.append(Edge(source, target, when))

    def ancestors(self, name: str) -> set[str]:
        """Every header that can come before this one."""
        parents = {edge.source for edge in self.edges if edge.target == name}
        return parents.union(*(self.ancestors(parent) for parent in parents))

    def levels(self) -> list[list[str]]:
        """The headers by their longest path from the first. No frame has two of one level."""
        if not self.headers:
            raise ValueError("The graph has no headers")
        sorter = graphlib.TopologicalSorter[str](dict.fromkeys(self.headers, ()))
        for edge in self.edges:
            sorter.add(edge.target, edge.source)
        try:
            sorter.prepare()
        except graphlib.CycleError as error:
            raise ValueError(f"The graph has a loop: {' -> '.join(error.args[1])}") from None

        levels = []
        while ready := sorter.get_ready():
            levels.append(list(ready))
            sorter.done(*ready)
        if stranded := [name for name in levels[0] if name != next(iter(self.headers))]:
            raise ValueError(f"No edge leads to the header {stranded[0]!r}")
        return levels

    def offsets(self, window: int) -> dict[str, set[int]]:
        """Every offset at which each header's fields can lie within the window."""
        levels = self.levels()
        offsets: dict[str, set[int]] = {name: set() for name in self.headers}
        offsets[levels[0][0]] = {0}
        for name in (name for level in levels for name in level):
            header = self.headers[name]
            offsets[name] = {offset for offset in offsets[name] if offset + header.size <= window}
            if not offsets[name]:
                raise ValueError(f"The header {name!r} can never fit a window of {window} bytes")
            ends = {
                offset + length for offset in offsets[name] for length in header.lengths(window)
            }
            for edge in self.edges:
                if edge.source == name:
                    offsets[edge.target] |= ends
        return offsets
