"""Check that a GPU's draws and likelihoods are the CPU's, and time it beside pypomp.

    python docs/benchmarks/gpu.py --pypomp PYTHON

PYTHON is an interpreter that has pypomp and a GPU's jaxlib.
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
import jax.numpy as jnp
import numpy as np
from suite import markdown
from suite.jobs import MARK, Job
from suite.models import case

import pypomp_core as pomp
from pypomp_core.base import limits

PATHS, TIMES, ROUNDS, ITERATIONS = 100_000, 10, 3, 2
CPU_SHARE = 8  # the CPU is timed on this fraction of the series
MODELS = ("london", "dacca")
SIZES = [("pfilter", 1, 5000), ("pfilter", 1, 500_000), ("pfilter", 100, 5000), ("mif", 100, 5000)]
LAWS = ("binomial", "Poisson", "Euler-multinomial", "gamma", "normal", "quotient")


def drawing(key, t):
    """Each law, at arguments that range over many orders of magnitude."""
    keys = jax.random.split(key, 7)
    size = jnp.floor(10 ** pomp.runif(keys[0], 0, 8))
    prob = 10 ** pomp.runif(keys[1], -8, 0)
    made = [
        pomp.rbinom(keys[2], size, prob),
        pomp.rpois(keys[3], size * prob),
        pomp.reulermultinom(keys[4], size, [prob, 0.3, prob**0.5], 0.1)[1],
        pomp.rgamma(keys[5], 0.1 + size * prob),
        pomp.rnorm(keys[6]),
        jnp.floor(49 * t / 49),  # which a compiler that multiplies by 1 / 49 gets wrong
    ]
    return {f"x{place}": value for place, value in enumerate(made)}


def exactness(gpu):
    """A table, and whether all was well. The tests hold the CPU's draws to their exact laws."""
    params = {f"x{place}_0": 0 for place in range(len(LAWS))}
    step, times = pomp.discrete_time(drawing), range(1, TIMES + 1)
    model, sides = pomp.pomp(times=times, t0=0, params=params, rprocess=step), (gpu, "cpu")
    paths = [pomp.states(pomp.simulate(model, nsim=PATHS, seed=1, device=on)) for on in sides]
    pairs = {
        f"{law} values": [own.sel(state=f"x{place}").values for own in paths]
        for place, law in enumerate(LAWS)
    }
    for name in MODELS:
        model = case(name).build(observations=len(case(name).model.times))
        pairs[f"conditional log likelihoods, {name}"] = [
            pomp.cond_logLik(pomp.pfilter(model, 5000, seed=1, device=on)).values for on in sides
        ]
    rows, exact = [], True
    for what, (found, expected) in pairs.items():
        gaps = abs(found - expected) / np.maximum(abs(expected), 1e-300)
        rows.append([f"{gaps.size:,} {what}", int((gaps != 0).sum()), f"{gaps.max():.1g}"])
        exact &= bool((gaps < 1e-9).all())
    header = ["GPU against CPU", "that differ in any bit", "largest relative difference"]
    return markdown.table(header, rows), exact


def ours(job, device, seed):
    own, how = case(job.model), {"seed": seed, "device": device, "progress": False}
    model, began = own.build(observations=job.observations), time.perf_counter()
    if job.verb == "pfilter":
        result = pomp.pfilter(model, job.Np, reps=job.reps, **how)
    else:
        walk = {"rw_sd": own.rw_sd, "cooling_fraction_50": 0.5}
        result = pomp.mif(model, job.Np, job.Nmif, reps=job.starts, **walk, **how)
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


def nanoseconds(job, runs):
    """For each particle and step."""
    steps = job.reps * job.starts * job.Nmif * job.Np * case(job.model).steps(job.observations)
    return 1e9 * statistics.median(run["wall"] for run in runs) / steps


def speed(jobs, peers, gpu):
    """The sides take turns, and only one computes at a time."""
    rows = []
    for job, peer in zip(jobs, peers, strict=True):
        first, here, theirs = ours(job, gpu, 0), [], []
        for seed in range(1, ROUNDS + 1):
            here.append(ours(job, gpu, seed))
            peer.ask(seed)
            theirs.append(peer.answer())
        short = job._replace(observations=job.observations // CPU_SHARE)
        ours(short._replace(reps=1, starts=1, Nmif=1), "cpu", 0)
        on_cpu = [ours(short, "cpu", 1)]
        ratios = [one["wall"] / own["wall"] for one, own in zip(theirs, here, strict=True)]
        times = nanoseconds(job, here), nanoseconds(short, on_cpu), nanoseconds(job, theirs)
        label = f"{job.model}, `{job.verb}`, {job.reps * job.starts} of {job.Np:,}"
        logliks = f"{here[0]['value']:.1f} / {theirs[0]['value']:.1f}"
        rows.append([label, *times, markdown.spread(ratios), logliks, first["wall"]])
        print(markdown.row(rows[-1]), file=sys.stderr, flush=True)
    header = ["job", "GPU", f"{limits.cores()} cores", "pypomp", "times pypomp's speed"]
    return markdown.table([*header, "log likelihood (ours / pypomp's)", "first call, s"], rows)


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--pypomp", required=True, metavar="PYTHON")
    parser.add_argument("--device", default="gpu", help='"cpu" tries the script without a GPU')
    args, began = parser.parse_args(), time.perf_counter()
    python, gpu = args.pypomp, args.device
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
            table, exact = exactness(gpu)
            print(jax.devices(gpu)[0].device_kind, f"JAX {jax.__version__}", table, sep="\n\n")
            for peer in peers:
                peer.answer()
            print("\nNanoseconds per particle and step:\n", speed(jobs, peers, gpu), sep="\n")
        finally:
            for peer in peers:
                peer.process.kill()
                peer.process.communicate()
    print(f"\nThis took {time.perf_counter() - began:.0f} s.")
    return 0 if exact else "The GPU differs from the CPU."


if __name__ == "__main__":
    sys.exit(main())
