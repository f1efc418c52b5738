"""What a job is, and how a Python worker times one. pypomp's Python imports this too."""

import json
import sys
import time
from collections.abc import Callable
from typing import Any, NamedTuple

SIDES = ("R", "python", "snippets", "pypomp")
OURS = ("python", "snippets")
VERBS = ("pfilter", "mif", "simulate")
MARK = "@@ "  # starts a worker's answer, since libraries print too
EVALUATIONS, EVALUATION_FACTOR = 2, 5  # a search ends in 2 filters of 5 times its particles


class Job(NamedTuple):
    section: str
    side: str
    model: str
    verb: str  # pfilter, mif, simulate or search; help or command, on the command line
    Np: int  # particles, or paths
    observations: int
    reps: int = 1
    starts: int = 1
    Nmif: int = 1
    all_cores: bool = False
    # "shared" with other jobs, or its "own". A "cold" one is new in each round, with an empty
    # cache, and is timed from its launch. So is a "warm" one, which finds the cold one's cache.
    process: str = "shared"

    @property
    def label(self) -> str:
        return f"{self.section}, {self.model}, {self.verb}, {self.Np:,}, {self.side}"


# The call to time, given a seed, and what takes from its result the figure that the sides share.
Call = tuple[Callable[[int], Any], Callable[[Any], float]]


def timed(call: Call, seed: int, least: float) -> dict[str, float]:
    """The mean time of as many calls as fill `least` seconds, and the first one's figure."""
    run, figure = call
    wall, cpu = time.perf_counter(), time.process_time()
    result, calls = run(seed), 1
    while time.perf_counter() - wall < least:
        run(seed + calls)
        calls += 1
    wall, cpu = time.perf_counter() - wall, time.process_time() - cpu
    return {"wall": wall / calls, "cpu": cpu / calls, "value": float(figure(result))}


def serve(prepare: Callable[[Job], Call]) -> None:
    for line in sys.stdin:
        job, seed, least = json.loads(line)
        began = time.perf_counter()
        call = prepare(Job(*job))
        build = time.perf_counter() - began
        print(f"\n{MARK}{json.dumps(timed(call, seed, least) | {'build': build})}", flush=True)
