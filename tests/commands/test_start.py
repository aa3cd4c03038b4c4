import os
import subprocess
import sys

import pytest

from tests.support.plants import write_plant

REPORT = """
import atexit, os, sys
from pipetwin.cli import main
assert "numpy" not in sys.modules, "OpenBLAS reads its setting when it is loaded"
atexit.register(lambda: print(os.environ["OPENBLAS_NUM_THREADS"], "alembic" in sys.modules))
main()
"""


@pytest.mark.parametrize(("stated", "threads"), [({}, "1"), ({"OPENBLAS_NUM_THREADS": "3"}, "3")])
def test_a_first_command_limits_openblas_unless_told_and_needs_no_migrations(tmp_path, stated, threads):
    usual = {name: value for name, value in os.environ.items() if name != "OPENBLAS_NUM_THREADS"}
    command = [sys.executable, "-c", REPORT, "status", "--config", write_plant(tmp_path)]
    done = subprocess.run(command, env=usual | stated, capture_output=True, text=True, check=True)
    assert (tmp_path / "pipetwin.db").exists()
    assert done.stdout.splitlines()[-1] == f"{threads} False"
