"""The deparser, against slices of bytes."""

import itertools
import random

import cocotb
import pytest

from linegate.parse import Deparser, Edit
from linegate_sim.bench import Bench, Frame, run_bench
from tests.traffic import beats, frame, send, two_beats

PATCHES = ([0, 2, 3], range(21), [1, 2, 6, 11])
EDIT = Edit(header_bytes=70, patches=PATCHES, exclusive=[(1, 2)])


def edit(source, remove=0, insert=0, trim=0, positions=(None, None, None), **flags):
    """An edit, and the frame that it must make of ``source``."""
    header, port = random.randbytes(70), random.randrange(256)
    data = bytearray(header[:insert] + source.data[remove : len(source.data) - trim])
    fields = {"header": int.from_bytes(header, "little"), "header_length": insert, "last": 1}
    fields |= {"shift": remove - insert, "length": len(data), "port": port, **flags}
    for n, (offsets, position) in enumerate(zip(PATCHES, positions)):
        patch = random.randbytes(len(offsets))
        enable = position is not None
        fields[f"patch{n}"] = {
            "data": int.from_bytes(patch, "little"),
            "position": position if enable else random.randrange(64),
            "enable": enable,
        }
        for offset, byte in zip(offsets, patch):
            if enable and insert <= position + offset < len(data):
                data[position + offset] = byte
    result = None if flags.get("drop") else Frame(data, port, timestamp=source.timestamp)
    return EDIT.const(fields).as_bits(), result


async def run(dut, jobs, stall):
    """Each job is a frame and its edits."""
    bench = await Bench.start(dut)
    edits = [each for _, own in jobs for each in own]
    taken, output = bench.monitor("s_axis_edits"), bench.monitor(stall=stall)
    bench.expect(output, [result for _, result in edits if result])
    frames = bench.driver(stall=stall)
    send(frames, [source for source, _ in jobs])
    if not stall:
        await bench.until(lambda: frames.sent == len(jobs))
        await bench.wait(8)
    send(bench.driver("s_axis_edits", stall=stall), [word for word, _ in edits])
    await bench.drain()

    if not stall:
        costs = [
            beats(len(result.data), len(dut.m_axis_tdata)) if result else 1 for _, result in edits
        ]
        assert [b - a for a, b in itertools.pairwise(taken.cycles)] == costs[:-1]
        assert output.cycles[0] - taken.cycles[0] == Deparser.latency


@cocotb.test()
@cocotb.parametrize(size=[4, 14, 50], stall=[0, 0.3])
async def inserts_and_removes_at_every_length(dut, size, stall):
    jobs = []
    for length in two_beats(len(dut.s_axis_tdata)):
        jobs.append((source := frame(length), [edit(source, insert=size)]))
        jobs.append((source := frame(length + size), [edit(source, remove=size)]))
    await run(dut, jobs[:: 1 if stall or len(jobs) < 200 else 3], stall)


@cocotb.test()
async def patches_at_every_position(dut):
    jobs = []
    for position in [*range(-3, 2 * len(dut.s_axis_tkeep) + 3)] * 2:
        behind = random.sample([position + 4 + random.randrange(9), None], 2)
        source, positions = frame(170), (position, *behind)
        jobs.append(
            (source, [edit(source, random.randrange(9), random.randrange(3), 0, positions)])
        )
    await run(dut, jobs, stall=0.1)


@cocotb.test()
@cocotb.parametrize(stall=[0, 0.3])
async def copies_and_drops_with_no_gap(dut, stall):
    jobs = []
    for n in range(60):
        source, copies = frame(random.randrange(80, 150)), random.choice((1, 1, 2, 4))
        changes = [[random.randrange(limit) for limit in (70, 71, 10)] for _ in range(copies)]
        own = [
            edit(source, *change, drop=n > 0 and random.random() < 0.3, last=change is changes[-1])
            for change in changes
        ]
        jobs.append((source, own))
    await run(dut, jobs, stall)


@cocotb.test()
async def survives_wrapping_and_a_frame_longer_than_the_buffer(dut):
    jobs = [(source := frame(length), [edit(source, insert=3, trim=3)]) for length in [9216] * 4]
    jobs.insert(2, (source := frame(40_000), [edit(source, trim=39_000, drop=1)]))
    await run(dut, jobs, stall=0.01)


@pytest.mark.parametrize("width", [64, 256, 512])
def test_deparser(width):
    run_bench(Deparser(EDIT, width=width), __name__)


@pytest.mark.parametrize("exclusive", [[(0, 1), (1, 2)], [(0, 3)], [()]])
def test_sets_of_patches_must_be_distinct_and_real(exclusive):
    with pytest.raises(ValueError, match="Each set must name patches"):
        Edit(patches=PATCHES, exclusive=exclusive)
