"""Taking over a device where the last command left it."""

import secrets
from array import array
from collections.abc import Iterator, Mapping, Sequence
from pathlib import Path
from typing import Any

from ..driver import Device, Transport
from ..driver.link import Block, Link
from ..errors import DeviceError
from ..plan import Plan
from .manifests import find_manifest
from .operator import Operator
from .record import Record, Recorded

__all__ = ["Session"]

_WRAP = 1 << 32
_PASSING = ("fetch", "pop")  # These commands change nothing that the driver keeps a copy of.


def _passing(block: Mapping[str, Any]) -> Iterator[int]:
    for register in filter(None, map(block["registers"].get, _PASSING)):
        yield from range(
            register["address"], register["address"] + max(1, -(-register["width"] // 8)), 4
        )
    for inner in block["blocks"].values():
        yield from _passing(inner)


class Session:
    """A transport that holds writes back, and records them on the host before it makes them.

    The device counts its writes. So whatever interrupts a command, the next one knows how far it
    had got and makes just the rest. Nothing is written before a :meth:`commit` or a read.

    Parameters
    ----------
    manifest : Path, optional
        It is needed once, for a build that was made on another machine.
    reset : bool
        Empty the device first. It keeps its ports' numbers.

    Attributes
    ----------
    manifest : dict
    operator : Operator
    resumed : int
        Writes that an interrupted command had left.
    """

    def __init__(
        self, transport: Transport, manifest: Path | None = None, *, reset: bool = False
    ) -> None:
        self._transport, self._addresses, self._words = transport, array("I"), array("I")
        self.manifest = find_manifest(transport.read([0])[0], manifest)
        self._root, self.resumed = Block(Link(transport), self.manifest), 0
        self._passing = set(_passing(self.manifest))

        token = self._root.read("claimed")
        if token and not reset:
            self._resume(token)
            return
        self.operator = Operator(Device(self.manifest, self, claim=False), self.manifest)
        ports = self.operator.ports()
        if token:
            self._restart(token)
        token = secrets.randbelow(_WRAP - 2) + 2  # A plain driver claims with 1.
        self._record = Record(token, self)
        self._record.save(Recorded(self.operator.device, Plan(), 0, array("I"), array("I")))
        self._record.prune()
        self._set("claimed", token)
        if reset and ports["links"]:
            self.operator.ports(
                {each["link"]: each["port"] for each in ports["links"]}, ports["trunk"]
            )
            self.commit()

    def _set(self, name: str, value: int) -> None:
        self._root.write(name, value)
        self._root.link.flush()

    def _restart(self, token: int) -> None:
        if "restart" not in self.manifest["registers"]:
            raise DeviceError("this build cannot be reset by software: pulse its rst")
        Record(token, self).delete()
        self._set("restart", 1)

    def _resume(self, token: int) -> None:
        self._record = Record(token, self)
        if (recorded := self._record.load()) is None:
            raise DeviceError(
                "the device was loaded by another user, machine or version of Linegate, so what it "
                "holds is not known here: add --reset to empty it"
            )
        self.operator = Operator(recorded.device, self.manifest, recorded.plan)
        done = (self._root.read("writes") - recorded.start) % _WRAP
        self.resumed = len(recorded.words[done:])
        self._send(recorded.start + done, recorded.addresses[done:], recorded.words[done:])

    def _send(self, start: int, addresses: Sequence[int], words: Sequence[int]) -> None:
        self._transport.write(addresses, words)
        if words and (made := (self._root.read("writes") - start) % _WRAP) != len(words):
            self._record.delete()
            raise DeviceError(f"the device counted {made:,} writes of {len(words):,}: use --reset")
        self._record.settle()

    def commit(self) -> None:
        addresses, words = self._addresses, self._words
        self._addresses, self._words = array("I"), array("I")
        if self._passing.issuperset(addresses) and not self.operator.changed:
            self._transport.write(addresses, words)
            return
        start, self.operator.changed = self._root.read("writes"), False
        self._record.save(
            Recorded(self.operator.device, self.operator.plan, start, addresses, words)
        )
        self._send(start, addresses, words)

    def write(self, addresses: Sequence[int], words: Sequence[int]) -> None:
        self._addresses.extend(addresses)
        self._words.extend(words)

    def read(self, addresses: Sequence[int]) -> list[int]:
        self.commit()
        return self._transport.read(addresses)
