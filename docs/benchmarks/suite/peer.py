"""The worker for pypomp, in its default float32: python -m suite.peer FOLDER_OF_MODELS"""

import functools
import json
import sys
from pathlib import Path

import jax
import numpy as np
import pandas as pd
import pypomp

from .jobs import Call, Job, serve
from .peer_models import MODELS


@functools.cache
def built(name: str, observations: int) -> tuple[pypomp.Pomp, pypomp.RWSigma]:
    plain = json.loads(Path(sys.argv[1], f"{name}.json").read_text())
    parts, params, renamed = MODELS[name](plain)

    def table(columns: dict[str, list[float]]) -> pd.DataFrame:
        return pd.DataFrame(columns).set_index("time").rename(columns=renamed)

    def theirs(values: dict[str, float]) -> dict[str, float]:
        return {renamed.get(name, name): value for name, value in values.items()}

    model = pypomp.Pomp(
        ys=table(plain["data"]).iloc[:observations],
        covars=table(plain["covar"]) if plain["covar"] else None,
        theta=pypomp.PompParameters(theirs(params)),
        t0=plain["t0"],
        dt=plain["delta_t"],
        validate_logic=False,  # it takes seconds
        **parts,
    )
    sizes = theirs(dict.fromkeys(params, 0.0) | plain["walk"] | plain["ivps"])
    return model, pypomp.RWSigma(sizes, list(plain["ivps"])).geometric_cooling(0.5)


def prepare(job: Job) -> Call:
    model, walk = built(job.model, job.observations)
    theta = model.theta  # its verbs replace the model's

    def pfilter(seed: int) -> np.ndarray:
        model.pfilter(J=job.Np, reps=job.reps, theta=theta, key=jax.random.key(seed))
        return model.results_history[-1].logLiks.values

    def mif(seed: int) -> np.ndarray:
        starts = theta * job.starts
        model.mif(J=job.Np, M=job.Nmif, rw_sd=walk, theta=starts, key=jax.random.key(seed))
        loglik, model.theta = model.theta.logLik, theta
        return loglik

    def simulate(seed: int) -> np.ndarray:
        """Arrays, as on the other sides. The method would go on to build long tables."""
        values = theta.to_jax_array(model.canonical_param_names)
        keys = jax.random.split(jax.random.key(seed), 1)
        paths = pypomp.functional.simulate(model.to_struct(), job.Np, values, keys=keys)
        return jax.device_get(paths)[1]

    if job.verb == "simulate":
        return simulate, lambda reports: np.abs(reports).mean(dtype=float)
    return {"pfilter": pfilter, "mif": mif}[job.verb], np.mean


if __name__ == "__main__":
    # Halesworth then finds what London compiled, as it does on our side.
    jax.config.update("jax_compilation_cache_dir", str(Path("cache").resolve()))
    serve(prepare)
