"""One match+action table of a device."""

from collections.abc import Mapping
from types import MappingProxyType
from typing import Any, NamedTuple

from ..errors import TableFull
from .cuckoo import Cuckoo
from .link import Block, pack
from .ordered import Prioritised
from .ranges import RangeTree

__all__ = ["Count", "Entry", "Key", "Table", "fetch_count"]

Key = tuple[int, ...]
"""A value for each field of the key. For a prefix table, one value and then its length.

For a ternary or tree table, each field's value and mask or its low and high, and then a priority.
The lowest priority wins.
"""
_ENGINES = {"exact": Cuckoo, "prefix": RangeTree}


class Entry(NamedTuple):
    """An action and its data."""

    action: str
    data: Mapping[str, int] = MappingProxyType({})


class Count(NamedTuple):
    packets: int
    bytes: int


def fetch_count(counters: Block, index: int, *, clear: bool = False) -> Count:
    counters.write("fetch", {"index": index, "clear": clear})
    return Count(**counters.read_fields("value"))


class Table:
    """Under any traffic a frame sees an entry's old value or its new one.

    Attributes
    ----------
    kind : str
        ``exact``, ``prefix``, ``ternary``, ``tree`` or ``direct``.
    key : list of (str, int)
        The names and widths of the key's fields.
    capacity : int
        An exact table fills to about 97% of it.
    kinds : list of str
        In a ternary or tree table, each field's: ``mask``, ``prefix`` or ``range``.
    default : Entry or None
        Unless it is the one that the table was built with.
    """

    def __init__(self, name: str, block: Block) -> None:
        self.name, self._block = name, block
        self.key: list[tuple[str, int]] = [tuple(field) for field in block.properties["key"]]
        self._actions = block.blocks["actions"]
        self._counters = block.blocks.get("counters")
        self._entries: dict[Key, Entry] = {}
        self._indices: dict[Key, int] = {}
        self._freed: list[int] = []
        self._highest = 0

        self._engine: Any = None
        self.kind: str = "direct"
        self.capacity: int = self._actions.properties["size"]
        if match := block.blocks.get("match"):
            self.kind, self.capacity = match.properties["type"], match.properties["capacity"]
            self._engine = _ENGINES.get(self.kind, Prioritised)(match)
        ordered = match.properties["key"] if match and self.kind not in _ENGINES else ()
        self.kinds: list[str] = [kind for kind, _ in ordered]
        self.default: Entry | None = None

    @property
    def actions(self) -> dict[str, list[str]]:
        """The names of each action's data."""
        actions = self._actions.properties["actions"]
        return {name: list(action["fields"]) for name, action in actions.items()}

    def data_widths(self, action: str) -> dict[str, int]:
        fields = self._actions.properties["actions"][action]["fields"]
        return {name: field["width"] for name, field in fields.items()}

    def handle(self, key: Key) -> int:
        """An entry's number, which it keeps for life."""
        return self._indices[key]

    @property
    def entries(self) -> Mapping[Key, Entry]:
        return MappingProxyType(self._entries)

    def insert(self, key: Key, entry: Entry) -> None:
        """Add an entry, or change the one that has this key."""
        self.update({key: entry})

    def delete(self, key: Key) -> None:
        if key not in self._entries:
            raise KeyError(f"Table {self.name!r} has no entry {key}")
        self.update({key: None})

    def replace(self, entries: Mapping[Key, Entry]) -> None:
        """Make the table hold just these entries, writing only what differs."""
        self.update({**dict.fromkeys(self._entries), **entries})

    def update(self, changes: Mapping[Key, Entry | None]) -> None:
        """Set entries, and delete those given as ``None``. On an error nothing is written.

        Each entry changes atomically, but the entries need not all change in the same clock.
        """
        changes = {key: entry for key, entry in changes.items() if self._entries.get(key) != entry}
        matches = {key: self._match(key) for key in changes}
        rows = {key: self._row(entry) for key, entry in changes.items() if entry is not None}
        removed = [key for key in changes if key not in rows]
        added = [key for key in rows if key not in self._entries]

        if self._engine is None:
            self._indices |= {key: matches[key] for key in added}
            for key in removed:
                self._write_row(self._indices.pop(key), {})
            recycled = [self._indices[key] for key in added]
        else:
            recycled = self._allocate(removed, added, matches)

        if self._counters is not None:
            for index in recycled:
                self._counters.write("fetch", {"index": index, "clear": 1})
        # An entry's action is in place before any key leads to it.
        for key, row in rows.items():
            self._write_row(self._indices[key], row)
        if self._engine is not None:
            self._engine.commit()
        self._block.link.flush()

        for key, entry in changes.items():
            if entry is None:
                del self._entries[key]
            else:
                self._entries[key] = entry

    def _allocate(
        self, removed: list[Key], added: list[Key], matches: Mapping[Key, Any]
    ) -> list[int]:
        """Give the new keys indices and places. Returns the indices that have been used before."""
        if len(self._entries) - len(removed) + len(added) > self.capacity:
            raise TableFull(self.name, self.capacity)
        # Indices that this very update frees come last: they need a write of their own first.
        old = min(len(added), len(self._freed))
        recycled = self._freed[len(self._freed) - old :]
        fresh = range(self._highest + 1, min(self._highest + len(added) - old, self.capacity) + 1)
        freed = [self._indices[key] for key in removed]
        borrowed = len(added) - old - len(fresh)
        indices = dict(zip(added, [*recycled, *fresh, *freed[:borrowed]]))

        placed = {matches[key]: index for key, index in indices.items()}
        if not self._engine.plan([matches[key] for key in removed], placed):
            raise TableFull(self.name, self.capacity)
        if borrowed:
            self._engine.withdraw()
        for key in removed:
            del self._indices[key]
        self._indices |= indices
        self._freed[len(self._freed) - old :] = freed[borrowed:]
        self._highest += len(fresh)
        return [*recycled, *freed[:borrowed]]

    def set_default(self, entry: Entry | None) -> None:
        """Choose what a miss does, or with ``None`` go back to what it was built to do."""
        if self._engine is None:
            raise ValueError(f"Table {self.name!r} is direct, so its default action is fixed")
        self._write_row(0, {} if entry is None else self._row(entry))
        self.default = entry
        self._block.link.flush()

    def count(self, key: Key, *, clear: bool = False) -> Count:
        """What has hit an entry since it was added or cleared."""
        if self._counters is None:
            raise ValueError(f"Table {self.name!r} was built without counters")
        return fetch_count(self._counters, self._indices[key], clear=clear)

    def statistics(self) -> dict[str, int]:
        return {
            "entries": len(self._entries),
            "capacity": self.capacity,
            "hits": self._block.read("hits"),
            "misses": self._block.read("misses"),
        }

    def _match(self, key: Key) -> Any:
        """A key as the engine takes it."""
        if isinstance(self._engine, Prioritised):
            return self._engine.checked(key)
        if len(key) != len(self.key) + (self.kind == "prefix"):
            names = [name for name, _ in self.key] + ["length"] * (self.kind == "prefix")
            raise ValueError(f"A key of {self.name!r} is ({', '.join(names)}), not {key}")
        packed = width = 0
        for (name, bits), value in zip(self.key, key):
            if not 0 <= value < 1 << bits:
                raise ValueError(f"{value} does not fit the {bits} bits of {name!r}")
            packed, width = packed << bits | value, width + bits
        if self.kind == "prefix":
            if not 0 <= key[-1] <= width or packed % (1 << width - key[-1]):
                raise ValueError(f"{packed:#x}/{key[-1]} is not a prefix of {width} bits")
            return packed, key[-1]
        if self.kind == "direct" and packed >= self.capacity:
            raise TableFull(self.name, self.capacity)
        return packed

    def _row(self, entry: Entry) -> dict[str, int]:
        actions = self._actions.properties["actions"]
        if entry.action not in actions:
            raise ValueError(
                f"Table {self.name!r} has no action {entry.action!r}, only {', '.join(actions)}"
            )
        action = actions[entry.action]
        if missing := action["fields"].keys() - entry.data.keys():
            raise ValueError(f"Action {entry.action!r} needs a value for {min(missing)!r}")
        return {"data.code": action["code"], "data.data": pack(action["fields"], entry.data)}

    def _write_row(self, index: int, row: Mapping[str, int]) -> None:
        self._actions.write("entry", {"row": index, **row})
