import subprocess
import sys

import pytest


@pytest.fixture
def linegate(tmp_path):
    """Run the command in a scratch folder, and check its exit status."""

    def run(*arguments, status=0):
        command = [sys.executable, "-m", "linegate_cli", *map(str, arguments)]
        done = subprocess.run(command, cwd=tmp_path, capture_output=True, text=True)
        assert done.returncode == status, done.stderr
        assert "Traceback" not in done.stderr
        return done.stderr if status else done.stdout

    return run
