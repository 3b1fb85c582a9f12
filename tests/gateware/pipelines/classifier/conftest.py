import pytest

from linegate_sim import FastSimulator, Testbed

from .rules import CLASSIFIER, build, compile_rules


@pytest.fixture
def rules(tmp_path):
    """Compile a script, in which ``F`` stands for adding a filter to port 0."""
    return lambda text, **options: compile_rules(tmp_path, text, **options)


@pytest.fixture
def classifier(rules):
    """Start a classifier on a script or a file. Builds are shared through the cache."""
    beds = []

    def start(config, simulator=FastSimulator, options=(), **parameters):
        text = isinstance(config, str)
        plan = (
            rules(config, **dict(options))
            if text
            else CLASSIFIER.compile(config, None, dict(options))
        )
        chosen = build(**parameters)
        beds.append(Testbed(chosen, plan, simulator=simulator(chosen)))
        return beds[-1]

    yield start
    for bed in beds:
        bed.close()
