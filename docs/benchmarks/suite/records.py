"""The file of results: a JSON line for each run, and one for each job that it timed."""

import json
import math
from pathlib import Path
from statistics import fmean, median
from typing import Any

from .jobs import Job

Record = dict[str, Any]


def append(path: Path, records: list[Record]) -> None:
    with path.open("a") as file:
        file.write("".join(json.dumps(record) + "\n" for record in records))


class Results:
    """The latest record of each job. A figure that wasn't measured is NaN."""

    def __init__(self, path: Path, clock: str = "wall"):
        lines = list(map(json.loads, path.read_text().splitlines())) if path.exists() else []
        latest = {Job(**line["job"]): line for line in lines if "job" in line}
        self.runs = {line["run"]: line for line in lines if "job" not in line}
        self.records = {job: line for job, line in latest.items() if "error" not in line}
        self.failures = {job: line["error"] for job, line in latest.items() if "error" in line}
        self.clock = clock
        self.mixed: set[tuple[Job, Job]] = set()  # the ratios that were taken across runs

    def run_names(self) -> list[str]:
        return sorted({record["run"] for record in self.records.values()} or self.runs)

    def jobs(self, **fields: object) -> list[Job]:
        return [j for j in self.records if all(getattr(j, n) == x for n, x in fields.items())]

    def one(self, **fields: object) -> Job | None:
        return max(self.jobs(**fields), key=lambda job: self.records[job]["run"], default=None)

    def rounds(self, job: Job | None) -> list[float]:
        if job not in self.records:
            return [math.nan]
        return self.records[job]["wall" if job.section == "cores" else self.clock]

    def time(self, job: Job | None) -> float:
        return median(self.rounds(job))

    def nanoseconds(self, job: Job | None) -> float:
        """Per particle and step."""
        work = job.Np * self.records[job]["steps"] if job in self.records else math.nan
        return 1e9 * self.time(job) / work

    def compiling(self, job: Job | None) -> float:
        record = self.records.get(job, {})
        first = record.get("first_cpu" if self.clock == "cpu" else "first", math.nan)
        return max(first - self.time(job), 0.0)

    def check(self, job: Job | None) -> str:
        """The log likelihood, or the mean size of the simulated reports, over the rounds."""
        if job not in self.records:
            return "-"
        return format(fmean(self.records[job]["value"]), ".4g" if job.verb == "simulate" else ".1f")

    def ratios(self, top: Job | None, bottom: Job | None) -> list[float]:
        """One for each round that both were in. Jobs of different runs give that of the medians."""
        if top not in self.records or bottom not in self.records:
            return [math.nan]
        if self.records[top]["run"] != self.records[bottom]["run"]:
            self.mixed.add((top, bottom))
            return [self.time(top) / self.time(bottom)]
        return [a / b for a, b in zip(self.rounds(top), self.rounds(bottom), strict=False)]

    def over(self, peer: str, job: Job | None) -> list[float]:
        """How many times as fast as a peer a job ran."""
        return self.ratios(job and job._replace(side=peer), job)

    def times(self, peer: str, job: Job | None) -> float:
        return median(self.over(peer, job))
