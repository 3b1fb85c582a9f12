"""The driver of a ``ChainedTable``."""

import collections
from collections.abc import Hashable, Mapping, Sequence
from types import MappingProxyType
from typing import NamedTuple

from linegate.stream.frame import LENGTH_BITS

from ..errors import TableFull
from .banks import Condition, Match, wildcard
from .link import Block
from .numbering import renumber
from .ordered import Ordered

__all__ = ["ChainEntry", "Chains", "Move", "Policer", "Usage"]

_SECOND = 1 << 32  # In timestamps.
_STAMP_SECOND = 1 << 16  # In what a counter keeps of one.


class Move(NamedTuple):
    """Go on to a ``chain``, and look up that ``view`` there. With no chain, end with ``result``."""

    result: Mapping[str, int] = MappingProxyType({})
    chain: Hashable = None
    view: int = 0
    decides: bool = True


class Policer(NamedTuple):
    """A token bucket of bytes or of frames, with its ``rate`` in a second.

    Entries with the same policer share the bucket, so give others a different ``name``.
    """

    rate: float
    burst: float
    per_frame: bool = False
    longest: int = (1 << LENGTH_BITS) - 1
    name: Hashable = None


class ChainEntry(NamedTuple):
    """An entry of a ``chain``, which may be called anything; frames start in ``None``.

    ``match`` gives conditions by the key's field names, or by their numbers from 0. Entries with
    the same ``rule`` share a counter. A frame that exceeds the policer takes the other move.
    """

    match: Mapping[str, Condition] | Mapping[int, Condition]
    move: Move
    rule: Hashable = None
    chain: Hashable = None
    policer: Policer | None = None
    exceed: Move = Move()


class Usage(NamedTuple):
    """``last_used`` is the timestamp of a rule's last frame in seconds, or None if it had none."""

    packets: int
    bytes: int
    last_used: float | None


class Chains:
    """Under any traffic, a frame's whole walk sees the old entries or the new ones.

    Attributes
    ----------
    key : dict of str or int to KeyField
    entries : sequence of ChainEntry
    rules : dict
        The number that the gateware reports for each rule. It lasts as long as the rule.
    """

    def __init__(self, name: str, block: Block) -> None:
        self.name, self._block = name, block
        self.engine = Ordered(block.blocks["match"], block)
        self.kind, self.capacity = self.engine.kind, self.engine.banks.capacity
        self._chain_field, *fields = self.engine.banks.fields
        self.key = dict(zip(block.properties.get("key", range(len(fields))), fields))
        self._meters = block.blocks.get("meters")
        self.entries: Sequence[ChainEntry] = ()
        self.rules: dict[Hashable, int] = {}
        self._chains: dict[Hashable, int] = {}
        self._indices: dict[tuple[Match, int], int] = {}
        self._policers: dict[Policer, int] = {}
        self._rewrites = collections.Counter[int]()
        self._counted = set[int]()
        self._rows: list[dict[int, dict[str, int]]] = [{}, {}]

    @property
    def capacities(self) -> dict[str, int]:
        """Of entries, chains and meters."""
        meters = self._meters.properties["size"] if self._meters else 0
        return {
            self.name: self.capacity,
            "chains": self._block.properties["chains"],
            "meters": meters,
        }

    def _match(self, entry: ChainEntry, chain: int) -> Match:
        conditions = {name: wildcard(field) for name, field in self.key.items()}
        for name, condition in entry.match.items():
            if name not in self.key:
                raise ValueError(f"The key of {self.name!r} has no field {name!r}")
            self.engine.banks.check(self.key[name], condition)
            conditions[name] = condition
        return (chain, (1 << self._chain_field.bits) - 1), *conditions.values()

    def _row(self, entry: ChainEntry) -> dict[str, int]:
        row = {"data.rule": self.rules.get(entry.rule, 0)}
        moves = {"conform": entry.move}
        if entry.policer is not None:
            row |= {"data.policed": 1, "data.meter": self._policers[entry.policer]}
            moves["exceed"] = entry.exceed
        for name, move in moves.items():
            fields = {f"result.{label}": value for label, value in move.result.items()}
            if move.chain is not None:
                fields = {"goes_on": 1, "chain": self._chains[move.chain], "view": move.view}
            fields["decides"] = move.decides
            row |= {f"data.{name}.{label}": value for label, value in fields.items()}
        return row

    def _write_policer(self, policer: Policer, meter: int) -> None:
        assert self._meters is not None
        self._rewrites[meter] += 1
        profile = {
            "price": round((_SECOND << self._meters.properties["fraction"]) / policer.rate),
            "burst": round(_SECOND * policer.burst / policer.rate),
            "longest": policer.longest,
            "per_frame": policer.per_frame,
            "generation": self._rewrites[meter] % 16,
        }
        self._meters.write(
            "profile", {"row": meter, **{f"data.{n}": v for n, v in profile.items()}}
        )

    def plan(
        self, entries: Sequence[ChainEntry], heirs: Mapping[Hashable, Hashable] | None = None
    ) -> None:
        """Check and place entries for :meth:`commit`. If they do not fit, raise ``TableFull``.

        ``heirs`` gives the new name of each rule that is to keep its counter under another.
        """
        known = {(heirs or {}).get(rule, rule): number for rule, number in self.rules.items()}
        named = (c for each in entries for c in (each.chain, each.move.chain, each.exceed.chain))
        limit = range(1, self.capacities["chains"])
        chains = renumber((c for c in named if c is not None), self._chains, limit, "chains")
        limit = range(self.capacities["meters"])
        policers = renumber(
            filter(None, (e.policer for e in entries)), self._policers, limit, "meters"
        )

        seen, keys = collections.Counter[Match](), []
        for entry in entries:
            seen[match := self._match(entry, chains.get(entry.chain, 0))] += 1
            keys.append((match, seen[match]))
        limit = range(1, self.capacity + 1)
        indices = renumber(keys, self._indices, limit, self.name)
        rules = renumber((e.rule for e in entries if e.rule is not None), known, limit, self.name)
        if not self.engine.banks.arrange([(key[0], index) for key, index in indices.items()]):
            raise TableFull(self.name, self.capacity)
        fresh = {number for rule, number in rules.items() if rule not in known}
        self._planned = tuple(entries), chains, policers, indices, rules, fresh

    def commit(self) -> None:
        """Write what was last planned."""
        entries, self._chains, policers, self._indices, rules, fresh = self._planned
        if entries == tuple(self.entries):
            self._block.link.flush()
            return
        for policer, meter in policers.items():
            if policer not in self._policers:
                self._write_policer(policer, meter)
        # A counter that passes straight from one rule to another is cleared once the first is gone.
        stale, in_use = fresh & self._counted, set(self.rules.values())
        self.entries, self._policers, self.rules = entries, policers, rules
        self._counted.update(rules.values())
        self._clear(stale - in_use)

        bank = self.engine.spare
        for entry, index in zip(entries, self._indices.values()):
            if self._rows[bank].get(index) != (row := self._row(entry)):
                self._block.write("entry", {"row": 2 * index + bank, **row})
                self._rows[bank][index] = row
        self.engine.publish()
        self._clear(stale & in_use)
        self._block.link.flush()

    def replace(self, entries: Sequence[ChainEntry]) -> None:
        """Make the table hold just these entries, in this order, writing only what differs."""
        self.plan(entries)
        self.commit()

    def _clear(self, counters: set[int]) -> None:
        for index in sorted(counters):
            self._block.blocks["counters"].write("fetch", {"index": index, "clear": 1})

    def count(self, rule: Hashable) -> Usage:
        """What has matched a rule since it was added."""
        counters = self._block.blocks["counters"]
        counters.write("fetch", {"index": self.rules[rule]})
        value = counters.read_fields("value")
        last_used = value["time"] / _STAMP_SECOND if value["packets"] else None
        return Usage(value["packets"], value["bytes"], last_used)

    def statistics(self) -> dict[str, int]:
        """A frame is a hit if some rule decided it."""
        counts = {name: self._block.read(name) for name in ("hits", "misses")}
        if (shortcut := self.engine.shortcut) is not None:
            counts["shortcuts"] = shortcut.read("hits")
        return {"entries": len(self.entries), "capacity": self.capacity, **counts}
