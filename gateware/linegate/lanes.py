"""Expressions over the byte lanes of a beat. Lane 0 is bits 7:0, and is first on the wire."""

from collections.abc import Iterable

from amaranth import Cat, Const, Mux, Value
from amaranth.hdl import ValueLike

__all__ = ["any_of", "at_most", "byte_mask", "lanes_below", "last_lane", "shift_down", "swap_bytes"]


def swap_bytes(value: ValueLike) -> Value:
    """Convert between lane order and a big-endian number."""
    value = Value.cast(value)
    return Cat(value.word_select(lane, 8) for lane in reversed(range(len(value) // 8)))


def byte_mask(keep: Value) -> Value:
    """Widen one bit per lane to eight."""
    return Cat(Mux(bit, 0xFF, 0) for bit in keep)


def lanes_below(count: Value, lanes: int) -> Value:
    """One bit per lane, set in the first ``count`` lanes. ``count`` may be negative or large."""
    bits = lanes.bit_length() - 1
    ones = Const((1 << lanes) - 1, lanes)
    partial = ~(ones << count[:bits])[:lanes]
    mask = Mux(count[bits:].any(), ones, partial)
    return Mux(count[-1], 0, mask) if count.shape().signed else mask


def last_lane(keep: Value) -> Value:
    """The number of the highest lane that is kept."""
    final, lanes = keep & ~(keep >> 1), len(keep)
    masks = (
        sum((n >> bit & 1) << n for n in range(lanes)) for bit in range(lanes.bit_length() - 1)
    )
    return Cat((final & mask).any() for mask in masks)


def at_most(count: Value, lanes: int) -> Value:
    """``count <= lanes`` for a power of two, in plain logic: a carry chain would be slower."""
    return ~count[lanes.bit_length() - 1 :].any() | (count == lanes)


def shift_down(value: Value, amount: Value, *, step: int, width: int) -> Value:
    """The ``width`` bits of ``value`` from bit ``amount * step`` on.

    Large shifts come first, so that each rank of multiplexers is narrower than the last.
    """
    for bit in reversed(range(len(amount))):
        distance = step << bit
        needed = width + distance - step
        value = Mux(amount[bit], value[distance : distance + needed], value[:needed])
    return value[:width]


def any_of(values: Iterable[ValueLike]) -> Value:
    """Bitwise OR as a balanced tree: the output of a one-hot multiplexer."""
    terms = [Value.cast(value) for value in values]
    if len(terms) <= 1:
        return terms[0] if terms else Const(0, 1)
    half = len(terms) // 2
    return any_of(terms[:half]) | any_of(terms[half:])
