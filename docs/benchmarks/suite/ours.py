"""The worker for both of our forms: python -m suite.ours"""

import functools

import numpy as np

import pypomp_core as pomp

from .jobs import EVALUATION_FACTOR, EVALUATIONS, Call, Job, serve
from .models import case


@functools.cache
def built(name: str, form: str, observations: int) -> pomp.Pomp:
    return case(name).build(form, observations)


def loglik(result: pomp.Result) -> float:
    return pomp.logLik(result).values.mean()


def reports(result: pomp.Result) -> float:
    return np.nanmean(np.abs(pomp.obs(result).values))  # dacca reports NaN after a repair


def prepare(job: Job) -> Call:
    model = built(job.model, job.side, job.observations)
    shared = {"threads": None if job.all_cores else 1, "progress": False}
    climb = {"Nmif": job.Nmif, "rw_sd": case(job.model).rw_sd, "cooling_fraction_50": 0.5}
    settings = {
        "pfilter": {"Np": job.Np, "reps": job.reps if job.reps > 1 else None},
        "mif": {"Np": job.Np, **climb},
        "simulate": {"nsim": job.Np},
        "search": {
            "params": [dict(model.params)] * job.starts,
            "Np": job.Np,
            "eval_Np": EVALUATION_FACTOR * job.Np,
            "eval_reps": EVALUATIONS,
            **climb,
        },
    }[job.verb]
    verb = functools.partial(getattr(pomp, job.verb), model, **settings, **shared)
    return lambda seed: verb(seed=seed), reports if job.verb == "simulate" else loglik


if __name__ == "__main__":
    serve(prepare)
