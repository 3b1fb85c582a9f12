"""The register bus inside a design."""

from amaranth.lib import data, wiring
from amaranth.lib.wiring import In, Out

__all__ = ["ADDRESS_BITS", "BUS", "REQUEST"]

ADDRESS_BITS = 14
"""Of a word address: a design has 64 KiB of registers."""

REQUEST = data.StructLayout({"data": 32, "address": ADDRESS_BITS, "write": 1})

BUS = wiring.Signature(
    {
        "start": Out(1),
        "request": Out(REQUEST),
        "done": In(1),
        "failed": In(1),
        "data": In(32),
    }
)
"""One 32-bit access at a time, seen from the initiator.

``start`` pulses, and ``request`` holds until ``done`` pulses any number of clocks later, so every
hop can be a register. ``failed`` and ``data`` are zero except with ``done``, so replies
merge by OR.
"""
