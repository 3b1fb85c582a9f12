import os
import random
from pathlib import Path

import pytest


@pytest.fixture(autouse=True)
def _seeded():
    random.seed(1)


@pytest.fixture(scope="session")
def corpus():
    """Public captures and routes, which are not part of this repository."""
    if not os.environ.get("LINEGATE_CORPUS"):
        pytest.skip("LINEGATE_CORPUS does not name a folder of test data")
    return Path(os.environ["LINEGATE_CORPUS"])
