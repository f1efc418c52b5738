"""Running batches of trials on pinned workers, and writing each trial down as it ends."""

import json
import os
import queue
import sys
import tempfile
import threading
import time
from collections.abc import Sequence
from concurrent.futures import ThreadPoolExecutor, wait
from pathlib import Path

from . import records
from .jobs import EVALUATION_FACTOR, EVALUATIONS, Job
from .models import case
from .plan import Batch, Trial
from .processes import RSCRIPT, Answer, Failed, Worker, as_r, python
from .records import Record

LEAST = 0.1  # seconds that a short job is repeated for, in each round
COMMAND = "pfilter measles --town London --reps 1"


class Lane:
    """One batch's workers, on one core unless a job asks for them all."""

    def __init__(self, core: int, folder: Path, pypomp: str | None):
        self.core, self.folder, self.pypomp = core, folder, pypomp
        self.workers: dict[object, Worker] = {}
        self.warmed: set[tuple[Worker, Job]] = set()
        self.cache: Path | None = None
        self.stopped = False

    def cores(self, job: Job) -> list[int]:
        return sorted(os.sched_getaffinity(0)) if job.all_cores else [self.core]

    def worker(self, job: Job) -> Worker:
        if self.stopped:
            raise KeyboardInterrupt
        key = (job.side, job.all_cores) if job.process == "shared" else job
        if key in self.workers and self.workers[key].process.poll() is None:
            return self.workers[key]
        if job.process == "cold":
            self.cache = Path(tempfile.mkdtemp(dir=self.folder))
        program = str(Path(sys.executable).with_name("pypomp-core"))
        command = {
            "help": [program, "--help"],
            "command": [program, *COMMAND.split(), "--Np", str(job.Np), "--json"],
            "R": RSCRIPT,
            "pypomp": python("peer", str(self.folder), executable=self.pypomp),
        }
        chosen = command.get(job.verb) or command.get(job.side) or python("ours")
        self.dismiss(key)
        cache = self.cache if job.process in ("cold", "warm") else None
        self.workers[key] = Worker(chosen, self.cores(job), cache)
        return self.workers[key]

    def dismiss(self, *keys: object) -> None:
        for key in keys:
            if key in self.workers:
                self.workers.pop(key).close()

    def stop(self) -> None:
        self.stopped = True
        for worker in list(self.workers.values()):
            worker.process.kill()

    def request(self, job: Job, seed: int, least: float) -> str:
        if job.side != "R":
            return json.dumps([job, seed, least])
        file, ends = str(self.folder / f"{job.model}.R"), (EVALUATIONS, EVALUATION_FACTOR * job.Np)
        given = (file, job._asdict(), seed, least, len(self.cores(job)), *ends)
        return f"measure({', '.join(map(as_r, given))})"

    def from_launch(self, job: Job, seed: int) -> Answer:
        worker = self.worker(job)
        if job.verb in ("help", "command"):
            text = worker.output()
            answer = {"value": json.loads(text)["loglik"]} if job.verb == "command" else {}
        else:
            answer = worker.ask(self.request(job, seed, 0)) | {"peak": worker.megabytes("VmHWM")}
        answer |= dict.fromkeys(("wall", "cpu"), time.perf_counter() - worker.launched)
        self.dismiss(job)
        return answer

    def warm_up(self, job: Job) -> Answer:
        """The first call, in which JAX compiles. R's worker sees to its own."""
        worker = self.worker(job)
        key = worker, job._replace(section="")
        if job.side == "R" or key in self.warmed:
            return {}
        self.warmed.add(key)
        if job.section == "memory":
            job = job._replace(starts=2)
        answer = worker.ask(self.request(job, 0, 0))
        return {"build": answer["build"], "first": answer["wall"], "first_cpu": answer["cpu"]}

    def turn(self, job: Job, seed: int) -> Answer:
        if job.process in ("cold", "warm"):
            return self.from_launch(job, seed)
        worker, request = self.worker(job), self.request(job, seed, LEAST)
        if job.section != "memory":
            return worker.ask(request) | {"peak": worker.megabytes("VmHWM")}
        with ThreadPoolExecutor(1) as pool:
            resident, answer = [worker.megabytes("VmRSS")], pool.submit(worker.ask, request)
            while wait([answer], timeout=0.1).not_done:
                resident.append(worker.megabytes("VmRSS"))
        return answer.result() | {"resident": resident}

    def run(self, trial: Trial) -> list[Record]:
        found: dict[Job, Record] = {job: {"wall": [], "cpu": [], "value": []} for job in trial.jobs}
        for turn in range(trial.rounds + 1):
            for job, record in found.items():
                wall = record["wall"]
                if "error" in record or (wall and sum(wall) + wall[-1] > trial.patience):
                    continue
                try:
                    if turn:
                        answer = self.turn(job, 1000 * turn)
                    else:
                        answer = {} if job.process in ("cold", "warm") else self.warm_up(job)
                except Failed as failure:
                    answer = {"error": str(failure)}
                for name, value in answer.items():
                    if name in ("wall", "cpu", "value"):
                        record[name].append(value)
                    elif name != "build" or name not in record:
                        record[name] = value
        self.dismiss(*trial.jobs)
        return [{"job": job._asdict(), **record} for job, record in found.items()]


def run(batches: Sequence[Batch], path: Path, about: Record, pypomp: str | None) -> int:
    """Run the batches, `about["at_once"]` at a time where they allow it. Counts the failures."""
    free: queue.SimpleQueue[int] = queue.SimpleQueue()
    for core in sorted(os.sched_getaffinity(0), reverse=True):
        free.put(core)
    jobs = [job for batch in batches for trial in batch.trials for job in trial.jobs]
    lanes: list[Lane] = []
    done: list[Record] = []
    lock, began = threading.Lock(), time.perf_counter()

    def work(batch: Batch, folder: Path) -> None:
        lanes.append(lane := Lane(free.get(), folder, pypomp))
        try:
            for trial in batch.trials:
                start, found = time.perf_counter(), lane.run(trial)
                if lane.stopped:
                    return
                for job, record in zip(trial.jobs, found, strict=True):
                    record["steps"] = case(job.model).steps(job.observations)
                    record |= {"run": about["run"], "alone": batch.alone or about["at_once"] == 1}
                    if "error" in record:
                        print(f"FAILED {job.label}: {record['error']}", file=sys.stderr)
                with lock:
                    records.append(path, found)
                    done.extend(found)
                    now, name = time.perf_counter(), trial.jobs[-1].label.rpartition(",")[0]
                    gone = f"{now - began:5.0f} s, {len(done)}/{len(jobs)}"
                    print(f"{gone}: {name} ({now - start:.0f} s)", file=sys.stderr, flush=True)
        finally:
            lane.dismiss(*lane.workers)
            free.put(lane.core)

    with tempfile.TemporaryDirectory() as scratch:
        for name in {job.model for job in jobs}:
            plain = case(name).plain()
            Path(scratch, f"{name}.json").write_text(json.dumps(plain))
            Path(scratch, f"{name}.R").write_text(as_r(plain))
        records.append(path, [about])
        for alone in (True, False):
            with ThreadPoolExecutor(1 if alone else about["at_once"]) as pool:
                chosen = [pool.submit(work, b, Path(scratch)) for b in batches if b.alone == alone]
                try:
                    for future in chosen:
                        future.result()
                finally:
                    pool.shutdown(wait=False, cancel_futures=True)
                    for lane in lanes:
                        lane.stop()
    return sum("error" in record for record in done)
