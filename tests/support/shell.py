"""Running commands as a user would, for the case files and the docs."""

import os
import subprocess
import sys
from pathlib import Path

DATA = Path(os.environ.get("KB_TEST_DATA", Path(__file__).parents[3] / "shared/data"))
"""Public data sets, which are not in the repository. A test that reads one skips when it is absent."""


def run_in_bash(script):
    """It runs in the current folder, with this Python's `kb`, and must not end in a traceback."""
    environment = {name: value for name, value in os.environ.items() if name != "KB_DB"}
    environment |= {
        "DATA": str(DATA),
        "PATH": f"{Path(sys.executable).parent}{os.pathsep}{os.environ['PATH']}",
    }
    done = subprocess.run(
        ["bash", "-o", "pipefail", "-c", script],
        env=environment,
        stdin=subprocess.DEVNULL,
        capture_output=True,
        encoding="utf-8",
        errors="replace",
        timeout=300,
    )
    assert "Traceback (most recent call last)" not in done.stdout + done.stderr, f"$ {script}\n{done.stderr}"
    return done
