import json
from types import SimpleNamespace

import pytest

from linegate_sim import CardBed
from linegate_tables import find_design


@pytest.fixture
def start(tmp_path):
    """Load a tester. Builds are shared through the cache."""
    beds = []

    def load(parameters=None, **config):
        (path := tmp_path / "tester.json").write_text(json.dumps(config))
        beds.append(CardBed(*find_design("tester").prepare(path, parameters=parameters)))
        return beds[-1]

    yield load
    for bed in beds:
        bed.close()


@pytest.fixture
def run(start):
    """Run a configuration to its end, with frames played into port 1 if any are given."""

    def finish(played=(), **config):
        bed = start(**config)
        for frame in played:
            bed.simulator.cable(1, None)
            bed.simulator.play(1, bytes(frame))
        steps = list(bed.run())
        return SimpleNamespace(
            frames=[each for step in steps for each in step.frames],
            captures=[each for step in steps for each in step.captures],
            **bed.plan.statistics(bed.device),
        )

    return finish
