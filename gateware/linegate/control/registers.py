"""Blocks of registers, declared beside the logic that they control."""

from dataclasses import dataclass
from typing import Any

from amaranth import Cat, Module, Mux, Shape, Signal, Value
from amaranth.hdl import ShapeLike, ValueLike
from amaranth.lib import data, stream, wiring
from amaranth.lib.wiring import In
from amaranth.utils import ceil_log2

from ..lanes import any_of
from ..stream.delay import delayed, strobe_delayed
from .bus import ADDRESS_BITS, BUS

__all__ = ["Registers", "describe_fields"]


@dataclass(frozen=True)
class _Register:
    kind: str
    value: Any
    address: int
    handshake: stream.Interface | None = None
    event: Value | None = None

    @property
    def words(self) -> int:
        return max(1, -(-len(Value.cast(self.value)) // 32))


def describe_fields(
    shape: ShapeLike, prefix: str = "", offset: int = 0
) -> dict[str, dict[str, int]]:
    """The leaves of a layout by dotted name."""
    if not isinstance(shape, data.StructLayout):
        return {prefix[:-1]: {"offset": offset, "width": Shape.cast(shape).width}} if prefix else {}
    leaves: dict[str, dict[str, int]] = {}
    for name, field in shape:
        leaves |= describe_fields(field.shape, f"{prefix}{name}.", offset + field.offset)
    return leaves


class Registers(wiring.Component):
    """A block of registers and of other blocks. It assigns the addresses.

    A register wider than 32 bits takes consecutive words, low word first, and is atomic: a write
    takes effect with the last word, and reading the first word freezes the others. Each level of
    blocks adds two clocks to an access. An access that no register takes fails.

    Members
    -------
    bus : In(BUS)
    """

    def __init__(self) -> None:
        self._registers: dict[str, _Register] = {}
        self._blocks: dict[str, Any] = {}
        self._words = 0
        self.properties: dict[str, Any] = {}
        """Whatever else a driver must know about this block. It goes into the manifest."""
        super().__init__({"bus": In(BUS)})

    @property
    def registers(self) -> "Registers":
        """A bare block can be included just as a core can."""
        return self

    def setting(self, name: str, shape: ShapeLike, *, init: Any = None) -> Any:
        """A value that software writes and may read back. Returns its signal."""
        signal = Signal(shape, name=name, init=init)
        self._add(name, "setting", signal)
        return signal

    def status(self, name: str, shape: ShapeLike) -> Any:
        """A value that software reads. Returns a signal to drive."""
        signal = Signal(shape, name=name)
        self._add(name, "status", signal)
        return signal

    def counter(self, name: str, *, width: int = 48) -> Signal:
        """A count of events, which wraps. Returns a strobe to drive."""
        event = Signal(name=f"{name}_event")
        self._add(name, "counter", Signal(width, name=name), event=event)
        return event

    def command(self, name: str, shape: ShapeLike) -> stream.Interface:
        """A stream that software writes. The write of its last word waits for ``ready``."""
        command = stream.Signature(shape).create(path=(name,))
        self._add(name, "command", command.payload, handshake=command)
        return command

    def include(self, name: str, core: Any) -> None:
        """Map a core's ``registers`` here and connect its ``bus``. The caller adds the core."""
        self._check_unused(name)
        self._blocks[name] = core

    def _check_unused(self, name: str) -> None:
        if name in self._registers or name in self._blocks:
            raise ValueError(f"The name {name!r} is used twice in one block of registers")

    def _add(self, name: str, kind: str, value: ValueLike, **more: Any) -> None:
        self._check_unused(name)
        self._registers[name] = register = _Register(kind, value, self._words, **more)
        self._words += register.words

    def _place(self) -> tuple[dict[str, tuple[int, int]], int]:
        """Each block's base and address bits, and this block's address bits."""
        places, end = {}, self._words
        for name, core in self._blocks.items():
            bits = core.registers._place()[1]
            base = -(-end >> bits) << bits
            places[name], end = (base, bits), base + (1 << bits)
        if end > 1 << ADDRESS_BITS:
            raise ValueError(f"{end} words of registers exceed the bus's {1 << ADDRESS_BITS}")
        return places, ceil_log2(end)

    def describe(self, base: int = 0) -> dict[str, Any]:
        """This block as the manifest gives it, when it is mapped at byte address ``base``."""
        registers = {}
        for name, register in self._registers.items():
            registers[name] = {
                "address": base + 4 * register.address,
                "kind": register.kind,
                "width": len(Value.cast(register.value)),
                "fields": describe_fields(register.value.shape()),
            }
        blocks = {
            name: self._blocks[name].registers.describe(base + 4 * word)
            for name, (word, _) in self._place()[0].items()
        }
        return {**self.properties, "registers": registers, "blocks": blocks}

    def elaborate(self, platform: Any) -> Module:
        m = Module()
        bus = self.bus
        request = delayed(m, bus.request, name="request")
        started = strobe_delayed(m, bus.start)
        taken, done, failed, answers = [], [], [], []

        def decode(condition: Value) -> Value:
            taken.append(delayed(m, bus.start & condition, name="selected"))
            return taken[-1]

        for register in self._registers.values():
            words = range(register.address, register.address + register.words)
            if register.kind != "command":
                reads = [decode(~bus.request.write & (bus.request.address == n)) for n in words]
                answers += self._answer(m, register, reads)
                done += reads
            if register.kind in ("setting", "command"):
                writes = [decode(bus.request.write & (bus.request.address == n)) for n in words]
                done += self._accept(m, register, writes, request.data)
            if register.event is not None:
                with m.If(strobe_delayed(m, register.event)):
                    m.d.sync += register.value.eq(register.value + 1)

        for name, (base, bits) in self._place()[0].items():
            child = self._blocks[name].bus
            m.d.comb += [
                child.start.eq(decode(bus.request.address[bits:] == base >> bits)),
                child.request.address.eq(request.address[:bits]),
                child.request.write.eq(request.write),
                child.request.data.eq(request.data),
            ]
            done.append(child.done)
            failed.append(child.failed)
            answers.append(child.data)

        refused = strobe_delayed(m, started & ~any_of(taken))
        m.d.sync += [
            bus.done.eq(any_of([*done, refused])),
            bus.failed.eq(any_of([*failed, refused])),
        ]
        m.d.comb += bus.data.eq(delayed(m, any_of(answers), name="answer"))
        return m

    @staticmethod
    def _answer(m: Module, register: _Register, reads: list[Value]) -> list[Value]:
        value = Value.cast(register.value)
        if register.kind != "setting" and len(reads) > 1:
            frozen = Signal(len(value) - 32, reset_less=True)
            with m.If(reads[0]):
                m.d.sync += frozen.eq(value[32:])
            value = Cat(value[:32], frozen)
        return [Mux(read, value[32 * n : 32 * n + 32], 0) for n, read in enumerate(reads)]

    @staticmethod
    def _accept(m: Module, register: _Register, writes: list[Value], word: Value) -> list[Value]:
        """Returns the strobes that end a write."""
        staged = [Signal(32, name="staged", reset_less=True) for _ in writes]
        for write, stage in zip(writes, staged):
            with m.If(write):
                m.d.sync += stage.eq(word)

        command = register.handshake
        if command is None:
            with m.If(writes[-1]):
                m.d.sync += register.value.eq(Cat(*staged[:-1], word))
            return writes
        m.d.comb += command.payload.eq(Cat(staged))
        m.d.sync += command.valid.eq(writes[-1] | (command.valid & ~command.ready))
        return [*writes[:-1], command.valid & command.ready]
