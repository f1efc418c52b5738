"""Check that a GPU's draws and likelihoods are the CPU's, and time it beside pypomp.

    python docs/benchmarks/gpu.py --pypomp PYTHON

PYTHON is an interpreter that has pypomp and a GPU's jaxlib. Each series is cut so that a call takes
about five seconds at most on the GPU, and thirty on the CPU. That keeps the run under ten minutes.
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

DRAWS, ROUNDS, ITERATIONS = 1_000_000, 3, 2
GPU_SECONDS, CPU_SECONDS = 5, 30
MODELS = ("london", "dacca")
SIZES = [("pfilter", 1, 5000), ("pfilter", 1, 500_000), ("mif", 100, 5000)]


def draws(device):
    """Each law, at arguments that range over many orders of magnitude."""
    rng, how = np.random.default_rng(1), {"sampler": "portable"}
    size, prob = np.floor(10 ** rng.uniform(0, 9, DRAWS)), 10 ** rng.uniform(-8, 0, DRAWS)
    with jax.default_device(device):
        key = jax.random.key(1)
        made = {
            "binomial": pomp.rbinom(key, size, prob, **how),
            "Poisson": pomp.rpois(key, size * prob, **how),
            "Euler-multinomial": pomp.reulermultinom(key, size, [prob, 0.3, prob**0.5], 0.1, **how),
            "gamma": pomp.rgamma(key, 0.1 + size * prob, **how),
            "normal": pomp.rnorm(key, out_shape=DRAWS, **how),
        }
    return jax.device_get(made)


def quotients(device):
    """1 + floor(49 k / 49) - k, which a compiler that multiplies by 1 / 49 gets wrong."""
    step = pomp.discrete_time(lambda t: {"x": 1 + jnp.floor(49 * t / 49) - t})
    with jax.default_device(device):
        paths = pomp.simulate(times=range(1, 200), t0=0, params={"x_0": 0}, rprocess=step)
    return pomp.states(paths).values


def exactness(gpu):
    """A table, and whether all was well. The tests hold the CPU's draws to their exact laws."""
    on_cpu, on_gpu = draws("cpu"), draws(gpu)
    pairs = {f"{law} draws": (on_gpu[law], expected) for law, expected in on_cpu.items()}
    pairs["whole quotients"] = quotients(gpu), 1
    for name in MODELS:
        model, how = case(name).build(observations=50), {"seed": 1, "sampler": "portable"}
        pairs[f"conditional log likelihoods, {name}"] = [
            pomp.cond_logLik(pomp.pfilter(model, 1000, device=device, **how)).values
            for device in (gpu, "cpu")
        ]
    rows = []
    for what, (found, expected) in pairs.items():
        gaps = abs(found - expected) / np.maximum(abs(expected), 1e-300)
        rows.append([f"{gaps.size:,} {what}", int((~(gaps < 1e-9)).sum()), float(gaps.max())])
    header = ["GPU against CPU", "that differ beyond rounding", "largest relative difference"]
    return markdown.table(header, rows), not any(row[1] for row in rows)


def ours(job, device, seed):
    own, how = case(job.model), {"seed": seed, "device": device, "progress": False}
    model, began = own.build(observations=job.observations), time.perf_counter()
    if job.verb == "pfilter":
        result = pomp.pfilter(model, job.Np, reps=job.reps, **how)
    else:
        walk = {"rw_sd": own.rw_sd, "cooling_fraction_50": 0.5}
        result = pomp.mif(model, job.Np, job.Nmif, reps=job.starts, **walk, **how)
    return {"wall": time.perf_counter() - began, "value": float(pomp.logLik(result).mean())}


def shortened(job, gpu):
    """The job on as many observations as both devices have time for, going by one short pass."""
    pilot = job._replace(observations=2, reps=1, starts=1, Nmif=1)
    passes, fitting = job.reps * job.starts * job.Nmif, []
    for device, allowed in ((gpu, GPU_SECONDS), ("cpu", CPU_SECONDS)):
        seconds = min(ours(pilot, device, seed)["wall"] for seed in range(2))
        fitting.append(allowed * pilot.observations / (seconds * passes))
    return job._replace(observations=int(np.clip(min(fitting), 2, job.observations)))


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


def speed(jobs, peers, gpu):
    """The sides take turns, and only one computes at a time."""
    rows = []
    for job, peer in zip(jobs, peers, strict=True):
        runs = {"gpu": [], "cpu": [], "pypomp": []}
        for device in (gpu, "cpu"):
            ours(job._replace(observations=2, starts=1, Nmif=1), device, 0)
        for seed in range(1, ROUNDS + 1):
            runs["gpu"].append(ours(job, gpu, seed))
            runs["cpu"] += [ours(job, "cpu", seed)] if seed == 1 else []
            peer.ask(seed)
            runs["pypomp"].append(peer.answer())
        filters = job.reps * job.starts
        steps = filters * job.Nmif * job.Np * case(job.model).steps(job.observations)
        walls = {side: [run["wall"] for run in own] for side, own in runs.items()}
        ratios = [theirs / own for theirs, own in zip(walls["pypomp"], walls["gpu"], strict=True)]
        nanoseconds = [1e9 * statistics.median(own) / steps for own in walls.values()]
        logliks = (f"{runs[side][0]['value']:.1f}" for side in ("gpu", "pypomp"))
        label = f"{job.model}, `{job.verb}`, {filters} of {job.Np:,}, {job.observations} times"
        rows.append([label, *nanoseconds, markdown.spread(ratios), " / ".join(logliks)])
        print(markdown.row(rows[-1]), file=sys.stderr, flush=True)
    header = ["job", "GPU", f"{limits.cores()} cores", "pypomp", "times pypomp's speed"]
    return markdown.table([*header, "log likelihood (ours / pypomp's)"], rows)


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
    jobs = [shortened(job, gpu) for job in jobs]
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
