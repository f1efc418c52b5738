"""The child process: `python -m fuzz.cases TARGET:FIRST:STOP ...` reports each case as JSON."""

import argparse
import contextlib
import json
import os
import pkgutil
import random
import resource
import signal
import tempfile
import traceback
import warnings
from pathlib import Path

import psutil

import pypomp_core as pomp

# Each takes a generator of random numbers and an empty folder, and gives the call to judge.
TARGETS = {
    "c": "fuzz.snippets:mutated",
    "c-grammar": "fuzz.snippets:generated",
    "rds": "fuzz.r_files:mutated",
    "rds-grammar": "fuzz.r_files:generated",
    "rds-model": "fuzz.r_files:model",
    "text": "fuzz.tables:mutated",
    "text-grammar": "fuzz.tables:generated",
    "xls": "fuzz.tables:xls",
    "xlsx": "fuzz.tables:xlsx",
    "nc": "fuzz.saved:netcdf",
    "bake": "fuzz.saved:baked",
    "checkpoint": "fuzz.saved:checkpoint",
}
MEMORY = 1 << 30


class Hang(BaseException):
    """No `except Exception` hides it."""


def _hang(*_):
    raise Hang


@contextlib.contextmanager
def _capped(seconds):
    """Python is interrupted, and compiled code that doesn't come back is killed."""
    memory = psutil.Process().memory_info()
    limits = resource.getrlimit(resource.RLIMIT_DATA)
    if hasattr(memory, "data"):  # only Linux enforces it
        resource.setrlimit(resource.RLIMIT_DATA, (memory.data + MEMORY, limits[1]))
    signal.signal(signal.SIGVTALRM, _hang)
    signal.setitimer(signal.ITIMER_VIRTUAL, seconds)
    signal.setitimer(signal.ITIMER_PROF, 2 * seconds)
    try:
        yield
    finally:
        signal.setitimer(signal.ITIMER_VIRTUAL, 0)
        signal.setitimer(signal.ITIMER_PROF, 0)
        resource.setrlimit(resource.RLIMIT_DATA, limits)


def _hides_a_blow_up(error):
    while error and not isinstance(error, MemoryError):
        error = error.__cause__ or error.__context__
    # NumPy reserves what an array's header claims, but touches only what the file then holds.
    return bool(error) and traceback.extract_tb(error.__traceback__)[-1].name != "read_array"


def _judged(call, seconds):
    with warnings.catch_warnings(record=True, action="always") as caught:
        try:
            with _capped(seconds):
                call()
            outcome = "result"
        except (Exception, Hang) as error:
            if not isinstance(error, pomp.PompError) or _hides_a_blow_up(error):
                return {"outcome": "fault", "detail": "".join(traceback.format_exception(error))}
            outcome = "refusal"
    if strays := [str(w) for w in caught if not issubclass(w.category, pomp.PompWarning)]:
        return {"outcome": "fault", "detail": f"a warning that isn't ours\n{strays[0]}"}
    return {"outcome": outcome}


def main(words, seconds):
    # Well under the cap, so that what a file may take up is no blow-up.
    os.environ |= {"PYPOMP_MAX_FILE_GB": "0.02", "PYPOMP_COMPILE_CACHE": "off"}
    for name, first, stop in (word.rsplit(":", 2) for word in words):
        prepare = pkgutil.resolve_name(TARGETS.get(name, name))
        for number in range(int(first), int(stop)):
            case = {"target": name, "case": number}
            with tempfile.TemporaryDirectory() as folder:
                call = prepare(random.Random(f"{name} {number}"), Path(folder))
                print(json.dumps(case), flush=True)
                print(json.dumps(case | _judged(call, seconds)), flush=True)


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("words", nargs="+", metavar="TARGET:FIRST:STOP")
    parser.add_argument("--seconds", type=int, default=60, help="processor time for each case")
    main(**vars(parser.parse_args()))
