"""Check that a GPU's draws and likelihoods are the CPU's, and time it beside pypomp.

    python docs/benchmarks/gpu.py --pypomp PYTHON

PYTHON is an interpreter that has pypomp and a GPU's jaxlib. The run takes under ten minutes.
"""

import argparse
import json
import os
import statistics
import subprocess
import sys
import tempfile
import time
from pathlib import Path

os.environ.setdefault("XLA_PYTHON_CLIENT_PREALLOCATE", "false")  # pypomp shares the card

import jax
import numpy as np
from suite import markdown
from suite.jobs import MARK, Job
from suite.models import case

import pypomp_core as pomp
from pypomp_core import limits

DRAWS, ROUNDS, ITERATIONS = 10_000_000, 3, 2
MODELS = ("london", "dacca")
SIZES = [("pfilter", 1, 5000), ("pfilter", 10, 5000), ("pfilter", 100, 5000), ("mif", 100, 5000)]


def draws(device):
    """Each law, at arguments that range over many orders of magnitude."""
    rng, key = np.random.default_rng(1), jax.random.key(1)
    size, prob = np.floor(10 ** rng.uniform(0, 9, DRAWS)), 10 ** rng.uniform(-8, 0, DRAWS)
    with jax.default_device(device):
        made = {
            "binomial": pomp.rbinom(key, size, prob),
            "Poisson": pomp.rpois(key, size * prob),
            "Euler-multinomial": pomp.reulermultinom(key, size, [prob, 0.3, prob**0.5], 0.1),
            "gamma": pomp.rgamma(key, 0.1 + size * prob),
            "normal": pomp.rnorm(key, out_shape=DRAWS),
        }
    return jax.device_get(made)


def exactness():
    """The tables, and whether all was well."""
    rows, on_cpu, on_gpu = [], draws("cpu"), draws("gpu")
    for law, expected in on_cpu.items():
        gaps = abs(on_gpu[law] - expected) / np.maximum(abs(expected), 1e-300)
        rows.append([f"{DRAWS:,} draws, {law}", int((~(gaps < 1e-11)).sum()), float(gaps.max())])
    for name in MODELS:
        expected, found = (
            pomp.cond_logLik(pomp.pfilter(case(name).model, 5000, reps=10, seed=1, device=device))
            for device in ("cpu", "gpu")
        )
        gaps = abs(found / expected - 1).values
        what = f"{gaps.size:,} conditional log likelihoods, {name}"
        rows.append([what, int((~(gaps < 1e-9)).sum()), float(gaps.max())])
    header = ["GPU against CPU", "that differ beyond rounding", "largest relative difference"]
    return markdown.table(header, rows), not any(row[1] for row in rows)


def ours(job, device, seed):
    own, began = case(job.model), time.perf_counter()
    how = {"seed": seed, "device": device, "progress": False}
    if job.verb == "pfilter":
        result = pomp.pfilter(own.model, job.Np, reps=job.reps, **how)
    else:
        walk = {"rw_sd": own.rw_sd, "cooling_fraction_50": 0.5}
        result = pomp.mif(own.model, job.Np, job.Nmif, reps=job.starts, **walk, **how)
    return {"wall": time.perf_counter() - began, "value": float(pomp.logLik(result).mean())}


class Peer:
    """A process in which pypomp does one job. It compiles as soon as it starts."""

    def __init__(self, python, folder, job):
        paths = [str(Path(__file__).resolve().parent), os.environ.get("PYTHONPATH", "")]
        self.job = job
        self.process = subprocess.Popen(
            [python, "-m", "suite.peer", folder],
            cwd=folder,
            env=os.environ | {"PYTHONPATH": os.pathsep.join(paths)},
            stdin=subprocess.PIPE,
            stdout=subprocess.PIPE,
            text=True,
        )
        self.ask(0)

    def ask(self, seed):
        print(json.dumps([self.job, seed, 0]), file=self.process.stdin, flush=True)

    def answer(self):
        line = next(line for line in self.process.stdout if line.startswith(MARK))
        return json.loads(line.removeprefix(MARK))


def speed(jobs, peers):
    """The sides take turns, and only one computes at a time."""
    rows = []
    for job, peer in zip(jobs, peers, strict=True):
        runs = {"gpu": [], "cpu": [], "pypomp": []}
        for device in ("gpu", "cpu"):
            ours(job._replace(Nmif=1), device, 0)
        for seed in range(1, ROUNDS + 1):
            runs["gpu"].append(ours(job, "gpu", seed))
            runs["cpu"] += [ours(job, "cpu", seed)] if seed == 1 else []
            peer.ask(seed)
            runs["pypomp"].append(peer.answer())
        filters = job.reps * job.starts
        steps = filters * job.Nmif * job.Np * case(job.model).steps()
        walls = {side: [run["wall"] for run in own] for side, own in runs.items()}
        ratios = [theirs / own for theirs, own in zip(walls["pypomp"], walls["gpu"], strict=True)]
        nanoseconds = [1e9 * statistics.median(own) / steps for own in walls.values()]
        logliks = (f"{runs[side][0]['value']:.1f}" for side in ("gpu", "pypomp"))
        label = f"{job.model}, `{job.verb}`, {filters} of {job.Np:,}"
        rows.append([label, *nanoseconds, markdown.spread(ratios), " / ".join(logliks)])
        print(markdown.row(rows[-1]), file=sys.stderr, flush=True)
    header = ["job", "GPU", f"{limits.cores()} cores", "pypomp", "times pypomp's speed"]
    return markdown.table([*header, "log likelihood (ours / pypomp's)"], rows)


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--pypomp", required=True, metavar="PYTHON")
    python, began = parser.parse_args().pypomp, time.perf_counter()
    jobs = [
        Job("gpu", "pypomp", name, verb, Np, len(case(name).model.times))._replace(
            **({"reps": filters} if verb == "pfilter" else {"starts": filters, "Nmif": ITERATIONS})
        )
        for name in MODELS
        for verb, filters, Np in SIZES
    ]
    with tempfile.TemporaryDirectory() as folder:
        for name in MODELS:
            Path(folder, f"{name}.json").write_text(json.dumps(case(name).plain()))
        peers = [Peer(python, folder, job) for job in jobs]
        try:
            table, exact = exactness()
            print(jax.devices("gpu")[0].device_kind, f"JAX {jax.__version__}", table, sep="\n\n")
            for peer in peers:
                peer.answer()
            print("\nNanoseconds per particle and step:\n", speed(jobs, peers), sep="\n")
        finally:
            for peer in peers:
                peer.process.kill()
                peer.process.communicate()
    print(f"\nThis took {time.perf_counter() - began:.0f} s.")
    return 0 if exact else "The GPU differs from the CPU."


if __name__ == "__main__":
    sys.exit(main())
