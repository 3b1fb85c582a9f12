import functools
import json

import pytest

from linegate_sim import FastSimulator, Testbed
from linegate_tables import find_design

from .network import CONFIG

GATEWAY = find_design("vxlan-gateway")
build = functools.cache(GATEWAY.build)


@pytest.fixture
def compile_plan(tmp_path):
    """Compile the test network's configuration, with some keys replaced."""

    def make(**changes):
        (tmp_path / "gateway.json").write_text(json.dumps(CONFIG | changes))
        return GATEWAY.compiler(tmp_path / "gateway.json")

    return make


@pytest.fixture
def gateway(compile_plan):
    """Start a loaded gateway. Builds are shared through the cache."""
    beds = []

    def start(width=512, simulator=FastSimulator, parameters=(), **changes):
        chosen = build(width=width, **dict(parameters))
        beds.append(Testbed(chosen, compile_plan(**changes), simulator=simulator(chosen)))
        return beds[-1]

    yield start
    for bed in beds:
        bed.simulator.close()
