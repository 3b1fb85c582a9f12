import os
import shutil
import subprocess

import pytest

from .lab import Lab


@pytest.fixture
def lab(tmp_path):
    """Network namespaces of our own, and the programs in them."""
    if missing := [tool for tool in ("ip", "ping") if shutil.which(tool) is None]:
        pytest.skip(f"{missing[0]} is not installed")
    if not os.access("/dev/net/tun", os.W_OK):
        pytest.skip("live tests need /dev/net/tun")
    if os.geteuid() or subprocess.run(["unshare", "--net", "true"], capture_output=True).returncode:
        pytest.skip("live tests need root, to make network namespaces")
    with Lab(tmp_path) as made:
        yield made
