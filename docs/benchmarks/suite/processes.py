"""Pinned worker processes, which answer one request at a time."""

import json
import math
import os
import subprocess
import sys
import tempfile
import time
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any, Self

from .jobs import MARK

HERE = Path(__file__).resolve().parent
CACHE = "PYPOMP_COMPILE_CACHE"
RSCRIPT = ("Rscript", str(HERE / "worker.R"))
Answer = dict[str, Any]


class Failed(Exception):
    """A process ended without an answer."""


class Worker:
    def __init__(self, command: Sequence[str], cores: Sequence[int], cache: Path | None = None):
        self.launched = time.perf_counter()
        self._scratch = tempfile.TemporaryDirectory()  # R leaves C files where it runs
        self.folder = Path(self._scratch.name)
        path = os.pathsep.join(filter(None, [str(HERE.parent), os.environ.get("PYTHONPATH")]))
        with (self.folder / "errors").open("w") as errors:
            self.process = subprocess.Popen(
                ["taskset", "-c", ",".join(map(str, cores)), *command],
                cwd=self.folder,
                env=os.environ | {"PYTHONPATH": path, CACHE: str(cache or self.folder / "cache")},
                stdin=subprocess.PIPE,
                stdout=subprocess.PIPE,
                stderr=errors,
                bufsize=0,
            )

    def ask(self, request: str) -> Answer:
        try:
            self.process.stdin.write(request.encode() + b"\n")
        except BrokenPipeError:
            raise self._failure() from None
        for line in map(bytes.decode, self.process.stdout):
            if line.startswith(MARK):
                return json.loads(line.removeprefix(MARK))
        raise self._failure()

    def output(self) -> str:
        """All that a command prints, once it has ended."""
        text = self.process.stdout.readall().decode()
        if self.process.wait():
            raise self._failure()
        return text

    def megabytes(self, field: str) -> float:
        """VmRSS is the resident memory, and VmHWM its peak. `ru_maxrss` would count our own."""
        for line in Path(f"/proc/{self.process.pid}/status").read_text().splitlines():
            if line.startswith(field):
                return int(line.split()[1]) * 1024 / 1e6
        return math.nan

    def _failure(self) -> Failed:
        status = self.process.wait()
        return Failed(f"exit status {status}\n{(self.folder / 'errors').read_text()[-1500:]}")

    def close(self) -> None:
        self.process.kill()
        with self.process:
            pass
        self._scratch.cleanup()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()


def python(module: str, *args: str, executable: str = sys.executable) -> list[str]:
    return [executable, "-m", f"{__package__}.{module}", *args]


def as_r(value: Any) -> str:
    """R's source for a value in JSON's types."""
    if isinstance(value, Mapping):
        return f"list({', '.join(f'`{name}` = {as_r(x)}' for name, x in value.items())})"
    if isinstance(value, list | tuple):
        return f"c({', '.join(map(as_r, value))})"
    text = json.dumps(value)
    return {"null": "NULL", "NaN": "NA_real_", "true": "TRUE", "false": "FALSE"}.get(text, text)
