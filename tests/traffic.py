"""Frames for the benches."""

import random

import cocotb
from cocotb.triggers import RisingEdge
from scapy.layers.inet import IP, UDP
from scapy.layers.l2 import Ether

from linegate_sim.bench import Frame

HEADERS = bytes(
    Ether(src="02:00:00:00:00:01", dst="02:00:00:00:00:02")
    / IP(src="192.0.2.1", dst="192.0.2.2")
    / UDP()
)


def frame(length, **fields):
    """The start of a UDP packet, with random payload and sideband."""
    fields = {"port": random.randrange(256), "timestamp": random.getrandbits(64), **fields}
    unique = HEADERS[:6] + random.randbytes(6) + HEADERS[12:]
    return Frame((unique + random.randbytes(length))[:length], **fields)


def two_beats(width, start=14):
    """Every length across two beats."""
    return range(start, start + 2 * width // 8 + 1)


def beats(length, width):
    return -(-length // (width // 8))


def consecutive(cycles):
    return len(cycles) > 1 and cycles == list(range(cycles[0], cycles[0] + len(cycles)))


def send(driver, transactions):
    for transaction in transactions:
        driver.append(transaction)


def count_pulses(dut, signal, clock="clk"):
    """A list that gains an item on every clock in which the signal is high."""
    pulses = []

    async def watch():
        while True:
            await RisingEdge(getattr(dut, clock))
            pulses.extend([1] * int(signal.value))

    cocotb.start_soon(watch())
    return pulses
