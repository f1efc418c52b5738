"""Time each verb beside R pomp's, on one core and the very same model. See docs/speed.md.

    python docs/benchmarks/verbs.py [--rounds 3] [NAME ...]

Each file in cases/ has `CASES`, which gives for each name: R code that makes `model`, the R
call to time, and a function that does the same job here on that model. It needs Linux, an
idle core, and Rscript with the packages pomp and panelPomp.
"""

import argparse
import os
import runpy
import statistics
import warnings
from collections.abc import Callable
from pathlib import Path
from typing import Any

from suite import markdown
from suite.jobs import timed
from suite.processes import CACHE, RSCRIPT, Worker

HERE = Path(__file__).resolve().parent
LONDON = HERE.parents[1] / "tests/support/r/files/london.rds"
IN_R = """
london <- function() simulate(readRDS("{london}"))  # which compiles it before it is timed
set.seed(1)
{setup}
saveRDS(model, "model.rds")
answer(timed(function() {{ {job} }}))
"""


def in_r(setup: str, job: str) -> tuple[float, Any]:
    """The seconds that a job takes in a new session, and its model."""
    from pypomp_compat import read_rds

    warnings.filterwarnings("ignore", "The rates of this Gillespie")  # both sides hold them
    with Worker(RSCRIPT, sorted(os.sched_getaffinity(0))) as r:
        (r.folder / "job.R").write_text(IN_R.format(london=LONDON, setup=setup, job=job))
        return r.ask('source("job.R")')["wall"], read_rds(r.folder / "model.rds")


def seconds(job: Callable[[Any], object], model: Any) -> float:
    return timed((lambda _: job(model), lambda _: 0), seed=0, least=0)["wall"]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("names", nargs="*", help="only the cases that start with one of these")
    parser.add_argument("--rounds", type=int, default=3)
    args = parser.parse_args()
    os.sched_setaffinity(0, [max(os.sched_getaffinity(0))])  # before JAX counts the cores
    os.environ[CACHE] = "off"  # the first call is to compile

    print(markdown.table(["job", "R, s", "here, s", "times R", "first call, s"], []))
    for file in sorted(HERE.glob("cases/*.py")):
        for name, (setup, theirs, ours) in runpy.run_path(str(file))["CASES"].items():
            if not name.startswith(tuple(args.names or [""])):
                continue
            once, model = in_r(setup, theirs)
            first, r, here = seconds(ours, model), [once], [seconds(ours, model)]
            for _ in range(args.rounds - 1):
                r.append(in_r(setup, theirs)[0])
                here.append(seconds(ours, model))
            ratios = [a / b for a, b in zip(r, here, strict=True)]
            medians = map(statistics.median, (r, here, ratios))
            print(markdown.row([name, *medians, first]), flush=True)


if __name__ == "__main__":
    main()
