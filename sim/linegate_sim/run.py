"""Captures in, captures and a report out."""

import contextlib
import gc
import heapq
import itertools
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path
from typing import Any

from linegate_tables import Build, InputError, Plan

from .capture import Captured, read_capture
from .fast import FastSimulator
from .results import OPTIONAL_FILES, Results
from .simulator import Offer, Pace, Simulator
from .staging import staged_folder
from .testbed import Testbed

__all__ = ["run_captures"]

_BATCH_FRAMES = 8192
_BATCH_BYTES = 1 << 20

_Arrivals = Iterator[tuple[Captured, int]]


def _merge(inputs: Sequence[tuple[int, Path]]) -> _Arrivals:
    """Every frame with its port. Each capture's start is read now, so a bad one fails early."""
    streams = []
    for port, path in inputs:
        frames = read_capture(path)
        start = list(itertools.islice(frames, 1))
        streams.append(zip(itertools.chain(start, frames), itertools.repeat(port)))
    return iter(heapq.merge(*streams, key=lambda arrival: arrival[0].time_ns))


def _batches(
    arrivals: _Arrivals, bed: Testbed, results: Results, pace: Pace
) -> Iterator[list[Offer]]:
    batch: list[Offer] = []
    size, start_ns, due = 0, None, 0
    wait, timed = results.waiting.append, pace == Pace.CAPTURE
    for count, ((time_ns, data, skipped), port) in enumerate(arrivals, 1):
        wait((port, skipped))
        if not skipped:
            if timed:
                start_ns = time_ns if start_ns is None else start_ns
                due = max(due, bed.epoch + round((time_ns - start_ns) * bed.clock_hz / 1e9))
            batch.append(Offer(data, port, due))
            size += len(data)
        if size >= _BATCH_BYTES or not count % _BATCH_FRAMES:
            yield batch
            batch, size = [], 0
    yield batch


def _stream(
    arrivals: _Arrivals, bed: Testbed, results: Results, pace: Pace, status: Callable[[str], None]
) -> None:
    """Clock each batch in a thread, while this one writes the last batch and reads the next."""
    serial = pace == Pace.SERIAL
    with ThreadPoolExecutor(1) as clocker:
        running = None
        for batch in _batches(arrivals, bed, results, pace):
            finished = running.result() if running else None
            running = clocker.submit(bed.clock, batch, drain=False, serial=serial)
            if finished:
                results.add(bed.settle(finished))
                status(f"Simulating: {results.frames:,} frames done")
        if running:
            results.add(bed.settle(running.result()))
    results.add(bed.send([], serial=serial))


@contextlib.contextmanager
def _without_cycle_collector() -> Iterator[None]:
    """A run makes millions of tuples and no cycles; looking for some costs a third of its time."""
    enabled = gc.isenabled()
    gc.disable()
    try:
        yield
    finally:
        if enabled:
            gc.enable()


def run_captures(
    build: Build,
    plan: Plan,
    inputs: Sequence[tuple[int, Path]],
    folder: Path,
    *,
    pace: Pace = Pace.LINE,
    simulator: Callable[..., Simulator] = FastSimulator,
    waves: bool = False,
    status: Callable[[str], None] = lambda text: None,
) -> dict[str, Any]:
    """Run captures through a pipeline, write the results to ``folder``, and return the report.

    ``inputs`` pairs each capture with the port that it enters. If anything fails, ``folder`` is
    left as it was.
    """
    for _, path in inputs:
        if OPTIONAL_FILES.fullmatch(path.name) and path.resolve().parent == folder.resolve():
            raise InputError("this input would be overwritten; choose another output folder", path)
    arrivals = _merge(inputs)
    with staged_folder(folder, stale=OPTIONAL_FILES) as draft:
        clocked = simulator(build, waves=draft / "waves.fst" if waves else None, status=status)
        with contextlib.closing(clocked), _without_cycle_collector():
            status("Loading the tables")
            bed = Testbed(build, plan, simulator=clocked)
            with Results(draft, epoch=bed.epoch, clock_hz=bed.clock_hz) as results:
                _stream(arrivals, bed, results, pace, status)
                return results.report(
                    pipeline=build.design.name,
                    parameters=build.parameters,
                    clock_hz=bed.clock_hz,
                    tables={name: table.statistics() for name, table in bed.device.tables.items()},
                    controller=dict(bed.controller.statistics()) if bed.controller else {},
                )
