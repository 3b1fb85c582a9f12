"""Named registers over any transport."""

from collections.abc import Iterator, Mapping, Sequence
from typing import Any, Protocol

__all__ = ["Block", "Link", "Transport", "pack", "take_digests"]

_BATCH = 1 << 14
_SHORT = 6  # Words up to which a command is always sent whole.


class Transport(Protocol):
    """32-bit accesses to byte addresses, in order. A refused access raises ``DeviceError``."""

    def write(self, addresses: Sequence[int], words: Sequence[int]) -> None: ...

    def read(self, addresses: Sequence[int]) -> list[int]: ...


class Link:
    """Gathers writes into batches. With no transport they are only counted."""

    def __init__(self, transport: Transport | None) -> None:
        self._transport = transport
        self._addresses: list[int] = []
        self._words: list[int] = []
        self.writes = 0

    def write(self, address: int, value: int, words: int) -> None:
        for n in range(words):
            self._addresses.append(address + 4 * n)
            self._words.append(value >> 32 * n & 0xFFFFFFFF)
        self.writes += words
        if len(self._words) >= _BATCH:
            self.flush()

    def flush(self) -> None:
        addresses, words, self._addresses, self._words = self._addresses, self._words, [], []
        if words and self._transport is not None:
            self._transport.write(addresses, words)

    def read(self, address: int, words: int) -> int:
        if self._transport is None:
            raise TypeError("A dry run has no device to read from")
        self.flush()
        values = self._transport.read([address + 4 * n for n in range(words)])
        return sum(value << 32 * n for n, value in enumerate(values))


def pack(fields: Mapping[str, Mapping[str, int]], values: Mapping[str, int]) -> int:
    """Place values in their fields. Fields that are not given are zero."""
    word = 0
    for name, value in values.items():
        if name not in fields:
            raise ValueError(f"There is no field {name!r}, only {', '.join(fields) or 'none'}")
        if not 0 <= value < 1 << fields[name]["width"]:
            raise ValueError(f"{value} does not fit the {fields[name]['width']} bits of {name!r}")
        word |= value << fields[name]["offset"]
    return word


class Block:
    """One block of registers in a manifest."""

    def __init__(self, link: Link, description: Mapping[str, Any]) -> None:
        self.link, self.properties = link, description
        self.blocks = {name: Block(link, each) for name, each in description["blocks"].items()}
        self._registers = description["registers"]
        self._staged: dict[str, int] = {}

    def _register(self, name: str) -> tuple[Mapping[str, Any], int]:
        if name not in self._registers:
            raise KeyError(f"There is no register {name!r}, only {', '.join(self._registers)}")
        register = self._registers[name]
        return register, max(1, -(-register["width"] // 32))

    def write(self, name: str, value: int | Mapping[str, int]) -> None:
        """Queue a write of a number, or of a register's fields.

        A command keeps its words, so of a long one only those that differ are sent, and the last.
        """
        register, words = self._register(name)
        if not isinstance(value, int):
            value = pack(register["fields"], value)
        elif not 0 <= value < 1 << register["width"]:
            raise ValueError(f"{value} does not fit the {register['width']} bits of {name!r}")
        if register["kind"] != "command" or words <= _SHORT:
            self.link.write(register["address"], value, words)
            return
        changed, self._staged[name] = value ^ self._staged.get(name, ~value), value
        for n in range(words):
            if changed >> 32 * n & 0xFFFFFFFF or n == words - 1:
                self.link.write(register["address"] + 4 * n, value >> 32 * n, 1)

    def read(self, name: str) -> int:
        register, words = self._register(name)
        return self.link.read(register["address"], words)

    def read_fields(self, name: str) -> dict[str, int]:
        word, fields = self.read(name), self._registers[name]["fields"]
        return {n: word >> f["offset"] & (1 << f["width"]) - 1 for n, f in fields.items()}


def take_digests(queue: Block) -> Iterator[dict[str, int]]:
    """Take the waiting messages of a digest queue, but no more than it holds."""
    for _ in range(queue.properties["depth"]):
        if not queue.read("pending"):
            return
        message = queue.read_fields("head")
        queue.write("pop", 1)
        queue.link.flush()
        yield message
