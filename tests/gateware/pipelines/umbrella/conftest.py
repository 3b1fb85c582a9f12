import functools

import pytest

from linegate_sim import FastSimulator, start_simulation
from tests.exchange import UMBRELLA, A, B, C, describe, write

build = functools.cache(UMBRELLA.build)


@pytest.fixture
def start(tmp_path):
    """Simulate an exchange, or one switch of it. Builds are shared through the cache."""
    rigs = []

    def simulate(switch=None, config=None, width=512, simulator=FastSimulator):
        compiled = UMBRELLA.compile(write(tmp_path, config or describe([A, B, C])), switch)
        rigs.append(start_simulation(build(width=width), compiled, simulator=simulator))
        return rigs[-1]

    yield simulate
    for rig in rigs:
        rig.close()
