"""Run a script in a fresh interpreter, on the same copy of the package as the tests."""

import subprocess
import sys
from pathlib import Path

import graphon_control


def printed_by(script, *arguments):
    """The lines that it prints."""
    command = [sys.executable, "-c", script, *map(str, arguments)]
    folder = Path(graphon_control.__file__).parents[1]
    done = subprocess.run(command, cwd=folder, capture_output=True, text=True, check=False)
    assert done.returncode == 0, done.stderr
    return done.stdout.splitlines()
