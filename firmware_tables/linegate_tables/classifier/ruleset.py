"""The filters that Linux would hold after some commands."""

from collections.abc import Iterator
from dataclasses import dataclass, field

from .ethertypes import ALL
from .links import Links
from .model import Filter
from .words import Source

__all__ = ["RuleSet"]

_FIRST_AUTOMATIC = 0xC000
_LEAST_AUTOMATIC = 0x8000


@dataclass
class _Preference:
    """The filters that share a preference. They are searched by mask, oldest mask first."""

    protocol: int
    by_handle: dict[int, Filter] = field(default_factory=dict)
    by_mask: dict[frozenset[tuple[str, int]], dict[object, Filter]] = field(default_factory=dict)
    lowest_free: int = 1

    @staticmethod
    def _key(rule: Filter) -> object:
        return frozenset(rule.match.items()), rule.indev

    def add(self, rule: Filter) -> None:
        twin = self.by_mask.get(rule.masks, {}).get(self._key(rule))
        old = self.by_handle.get(rule.handle)
        if twin not in (None, old):
            cause = f"line {twin.source.line} has the same pref and keys"
            raise rule.source.error(f"{cause}; to change a filter, replace it by its handle")
        if old is not None:
            self.remove(old, keep_mask=old.masks == rule.masks)
        while not rule.handle and self.lowest_free in self.by_handle:
            self.lowest_free += 1
        rule.handle = rule.handle or self.lowest_free
        self.by_handle[rule.handle] = rule
        self.by_mask.setdefault(rule.masks, {})[self._key(rule)] = rule

    def remove(self, rule: Filter, *, keep_mask: bool = False) -> None:
        del self.by_handle[rule.handle], self.by_mask[rule.masks][self._key(rule)]
        self.lowest_free = min(self.lowest_free, rule.handle)
        if not keep_mask and not self.by_mask[rule.masks]:
            del self.by_mask[rule.masks]


class RuleSet:
    """Filters by their owner, which is a device's name or a shared block's number.

    Attributes
    ----------
    blocks : dict
        The block of each device that shares one.
    warnings : list of str
    """

    def __init__(self, links: Links) -> None:
        self.links = links
        self.blocks: dict[str, int] = {}
        self.warnings: list[str] = []
        self._chains: dict[tuple[str | int, int], dict[int, _Preference]] = {}

    def warn(self, source: Source, cause: str) -> None:
        """Only the first line with each cause is named."""
        if not any(warning.endswith(cause) for warning in self.warnings):
            self.warnings.append(str(source.error(cause)))

    def chain(self, owner: str | int, number: int) -> tuple[Filter, ...]:
        """Its filters, in the order in which they are tried."""
        held = self._chains.get((owner, number), {})
        groups = (group for pref in sorted(held) for group in held[pref].by_mask.values())
        return tuple(rule for group in groups for rule in group.values())

    def __iter__(self) -> Iterator[Filter]:
        return (rule for owner, number in self._chains for rule in self.chain(owner, number))

    def add(self, rule: Filter, verb: str = "add") -> None:
        """``verb`` is ``add``, ``replace`` or ``change``."""
        held = self._chains.setdefault((rule.owner, rule.chain), {})
        if not rule.pref:
            automatic = (pref for pref in held if pref >= _LEAST_AUTOMATIC)
            rule.pref = min(automatic, default=_FIRST_AUTOMATIC + 1) - 1
        protocol = rule.match.get("protocol", (ALL,))[0]
        group = held.setdefault(rule.pref, _Preference(protocol))
        if group.protocol != protocol:
            line = next(iter(group.by_handle.values())).source.line
            raise rule.source.error(f"pref: {rule.pref} has another protocol on line {line}")
        old = group.by_handle.get(rule.handle)
        if old is not None and verb == "add":
            raise rule.source.error(f"handle: {rule.handle} is already on line {old.source.line}")
        if old is None and verb == "change":
            raise rule.source.error("change: there is no filter with this pref and handle")
        group.add(rule)

    def delete(
        self,
        owner: str | int,
        chain: int,
        pref: int,
        handle: int,
        protocol: int | None,
        source: Source,
    ) -> None:
        """With no ``handle`` all of a preference goes, and with no ``pref`` all of a chain."""
        held = self._chains.get((owner, chain), {})
        group = held.get(pref)
        if not pref:
            held.clear()
        elif (
            group is None
            or protocol not in (None, group.protocol)
            or handle not in (0, *group.by_handle)
        ):
            self.warn(source, "del: there is no such filter")
        elif handle and len(group.by_handle) > 1:
            group.remove(group.by_handle[handle])
        else:
            del held[pref]

    def clear(self, device: str) -> None:
        """Take a device's qdisc away. A shared block lasts as long as any device has it."""
        block = self.blocks.pop(device, None)
        gone = {device} if block in self.blocks.values() else {device, block}
        self._chains = {key: held for key, held in self._chains.items() if key[0] not in gone}
