import pytest

from linegate_sim import FastSimulator, Testbed

from .network import LOOKUP, build, configure


@pytest.fixture
def start(tmp_path):
    """Simulate a switch with its server. Builds are shared through the cache."""
    beds = []

    def simulate(width=512, simulator=FastSimulator, **config):
        plan = LOOKUP.compile(configure(tmp_path, **config))
        chosen = build(width=width, **plan.parameters)
        beds.append(Testbed(chosen, plan, simulator=simulator(chosen)))
        return beds[-1]

    yield simulate
    for bed in beds:
        bed.close()
