"""Giving things numbers that change as little as can be."""

import itertools
from collections.abc import Hashable, Iterable, Mapping, Sequence
from typing import TypeVar

from ..errors import TableFull

__all__ = ["renumber", "spread"]

_T = TypeVar("_T", bound=Hashable)


def renumber(
    names: Iterable[_T], before: Mapping[_T, int], numbers: range, table: str
) -> dict[_T, int]:
    """Names keep their numbers. New ones take those that were free, and then those given up."""
    wanted = dict.fromkeys(names)
    if len(wanted) > len(numbers):
        raise TableFull(table, len(numbers))
    used = set(before.values())
    free = itertools.chain(
        (number for number in numbers if number not in used),
        (number for name, number in before.items() if name not in wanted),
    )
    return {name: before[name] if name in before else next(free) for name in wanted}


def spread(items: Sequence[_T], places: Mapping[_T, int], slots: int) -> list[int]:
    """Give each item a slot, in order, moving as few as possible from their old ``places``.

    The first has slot 0, and the last has no place of its own. Items beyond the last old one leave
    gaps while there is room, so that a later insertion has only to push its neighbours as far as
    the next gap.
    """
    settled = max((n for n, item in enumerate(items[:-1]) if item in places), default=0)
    chosen = [0]
    for item in items[1 : settled + 1]:
        chosen.append(max(places.get(item, 0), chosen[-1] + 1))
    if fresh := len(items) - len(chosen):
        start = chosen[-1]
        room = min(max(slots - 1 - start, fresh), 2 * fresh)
        chosen += [start + room * n // fresh for n in range(1, fresh + 1)]

    limit = slots
    for n in reversed(range(len(chosen))):
        limit = chosen[n] = min(chosen[n], limit - 1)
    return chosen
