"""Running R in a test, which is skipped without it."""

import functools
import shutil
import subprocess
import tempfile
from pathlib import Path

import pytest


@functools.cache
def _has(package):
    ask = f"quit(status = !nzchar(system.file(package = '{package}')))"
    if not shutil.which("Rscript"):
        return False
    with tempfile.TemporaryDirectory() as folder:
        return not subprocess.run(
            ["Rscript", "-e", ask], cwd=folder, capture_output=True
        ).returncode


def run(script, folder, *arguments, package="pomp"):
    """Runs a script beside this file, or one at an absolute path, in `folder`."""
    if not _has(package):
        pytest.skip(f"R with the package {package} is not installed")
    command = ["Rscript", Path(__file__).parent / script, *arguments]
    done = subprocess.run(command, cwd=folder, capture_output=True, text=True)
    assert done.returncode == 0, done.stderr
    return done.stdout
