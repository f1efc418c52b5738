"""Why the Python lesson's polio searches end far below their start. docs/polio.md has the results.

python docs/benchmarks/polio_steps.py
"""

import functools
import warnings
from typing import Any

import jax.numpy as jnp
import numpy as np
from jax import Array

import pypomp_core as pomp

POSITIVE = ["psi", "rho", "tau", "sigma_dem", "sigma_env"]
SHARES = ["SO_0", "IO_0"]
BOUNDED = POSITIVE + SHARES
STEPS = dict.fromkeys([*(f"b{k}" for k in range(1, 7)), *POSITIVE], 0.02)
STEPS |= dict.fromkeys(SHARES, 0.2)
FLOOR = 1e-18


def forgiving(model: pomp.Pomp, nan: float) -> pomp.Pomp:
    """Like the lesson's model, this runs on at a negative force of infection or mean report.

    `nan` stands in for a NaN density. In pypomp's mif that is the floor.
    """
    strict: Any = model.rprocess.step_fun

    @functools.wraps(strict)
    def step(**given: Array) -> Any:
        local = jnp.exp(sum(given["b"] * given["xi"])) * (given["IO"] + given["IB"]) / given["P"]
        return strict(**given | {"psi": jnp.maximum(given["psi"], -local)})

    def dmeasure(cases: Array, IO: Array, rho: Array, tau: Array) -> Array:
        law = rho * IO, jnp.sqrt(jnp.maximum(rho * IO, 0) + (tau * IO) ** 2 + 1)
        below = jnp.where(cases > 0, pomp.pnorm(cases - 0.5, *law), 0.0)
        value = jnp.log(pomp.pnorm(cases + 0.5, *law) - below + FLOOR)
        return jnp.where(jnp.isnan(value), nan, value)

    return pomp.pomp(model, rprocess=pomp.euler(step, 1 / 12), dmeasure=dmeasure)


def evaluate(model: pomp.Pomp, params: Any = None) -> np.ndarray:
    filters = pomp.pfilter(model, Np=1000, reps=5, params=params, seed=2)
    return np.atleast_1d(pomp.logmeanexp(pomp.logLik(filters)))


def search(model: pomp.Pomp, bare: list[str], steps: dict[str, float]) -> pomp.MifResult:
    """The lesson's local search, in which the parameters in `bare` have no transform."""
    scales = pomp.parameter_trans(
        log=[name for name in POSITIVE if name not in bare],
        logit=[name for name in SHARES if name not in bare],
    )
    walk = {name: pomp.ivp(sd) if name in SHARES else sd for name, sd in steps.items()}
    settings: dict[str, Any] = {"Np": 1000, "Nmif": 100, "cooling_fraction_50": 0.5}
    return pomp.mif(model, rw_sd=walk, partrans=scales, reps=3, seed=1, **settings)


def main() -> None:
    warnings.simplefilter("ignore", pomp.PompWarning)  # these mistakes are made on purpose
    polio = pomp.load_model("polio")
    lesson = forgiving(polio, np.log(FLOOR))
    relative = STEPS | {name: STEPS[name] * polio.params[name] for name in BOUNDED}
    trials = {
        "no transforms": (lesson, BOUNDED, STEPS),
        "no transforms, steps in proportion": (lesson, BOUNDED, relative),
        "no transforms, no weight for a NaN": (forgiving(polio, -np.inf), BOUNDED, STEPS),
        "all transforms": (lesson, [], STEPS),
        **{f"all but that of {name}": (lesson, [name], STEPS) for name in BOUNDED},
    }
    print(f"{'the start':36}", evaluate(lesson).round(1), flush=True)
    for title, trial in trials.items():
        ends = evaluate(lesson, pomp.coef(search(*trial)))
        print(f"{title:36}", np.sort(ends)[::-1].round(1), flush=True)


if __name__ == "__main__":
    main()
