"""Simulated annealing within a box (Kirkpatrick, Gelatt and Vecchi 1983, Science 220, 671)."""

import math
from collections.abc import Callable, Mapping
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import ArrayLike

from pypomp_core.backend.workers import progress_bar
from pypomp_core.base import arguments, limits
from pypomp_core.base.arguments import Floats
from pypomp_core.base.docstrings import documented
from pypomp_core.base.errors import ArgumentError, RunError, listing, suggest, warn
from pypomp_core.model.data.tables import numbers
from pypomp_core.variates.keys import Seed, resolve_seed, root_word

if TYPE_CHECKING:
    from scipy.optimize import OptimizeResult

_DEFAULTS: dict[str, Any] = {
    "maxit": 10_000, "temp": 1.0, "tmax": 10, "sched": None, "candidate_dist": None,
    "fnscale": 1.0, "parscale": 1.0, "lower": -np.inf, "upper": np.inf, "trace": 0,
}  # fmt: skip
_BLOCK = 1024  # candidates whose random numbers are drawn together


@documented
def sannbox(
    par: ArrayLike,
    fn: Callable[..., float],
    control: Mapping[str, Any] | None = None,
    *,
    args: tuple[Any, ...] = (),
    seed: Seed = None,
    progress: bool | None = None,
) -> "OptimizeResult":
    """Minimise a function by simulated annealing, within a box.

    Each step proposes a point near the current one. It moves there if the value is lower, or else
    with the probability ``exp(-rise / temperature)``. No gradient is needed, so it suits the rough
    objective of `probe_objfun`. It always takes `maxit` steps, with no test of convergence.

    Parameters
    ----------
    par : array_like
        The starting point, such as an `Objective`'s `start`.
    fn : callable
        The function to minimise, called as ``fn(x, *args)``. A value that is not finite counts as
        the worst.
    control : dict, optional
        Any of these settings, which have R's names:

        - `lower`, `upper`: the bounds, one number or one for each element. By default there are
          none. A proposal outside the box is moved to its wall.
        - `maxit`: the number of steps, by default 10,000.
        - `temp`, `tmax`: the first temperature and the steps at each, by default 1 and 10. At step
          k the temperature is ``temp / log((k - 1) // tmax * tmax + e)``.
        - `sched`: other temperatures, one for each step or as a function of ``(k, temp, tmax)``.
        - `parscale`: the sd of a normal step at temperature 1, one number or one for each element,
          by default 1. Steps shrink in proportion to the temperature.
        - `candidate_dist`: a function of ``(par, temp, scale, rng)`` that returns the proposal in
          place of that step. `scale` is `parscale`, and `rng` a NumPy Generator.
        - `fnscale`: a divisor of `fn`, by default 1. A negative one maximises.
        - `trace`: 1 prints the best value, 2 also each step's value, and 3 also its point.
    args : tuple, optional
        Further arguments of `fn`.

    Returns
    -------
    scipy.optimize.OptimizeResult
        `x` and `fun` are the best point and its value, and `final_params` and `final_value` the
        last. `nonfinite` counts the values that were not finite, and `seed` repeats the run.

    References
    ----------
    Kirkpatrick, Gelatt and Vecchi (1983). Optimization by simulated annealing. Science 220,
    671-680.

    Examples
    --------
    >>> control = {"maxit": 2000, "lower": 0, "upper": 2}
    >>> best = pomp.sannbox([0.5], lambda x: (x[0] - 3) ** 2, control, seed=1)
    >>> best.x
    array([2.])
    """
    from scipy.optimize import OptimizeResult

    if not callable(fn):
        raise ArgumentError(f"fn must be a function, not {fn!r}. The start comes first, as in R.")
    settings, seed = _read(control), resolve_seed(seed)
    here, lower, upper, scale = _box(par, settings)
    temperatures = _temperatures(settings)
    draw, trace = settings["candidate_dist"], settings["trace"]
    rng, fnscale = np.random.default_rng(int(root_word(seed, "sannbox"))), settings["fnscale"]

    def cost(x: Floats) -> float:
        value = fn(x.copy(), *args)
        if not isinstance(value, float):
            if np.size(value) != 1 or np.asarray(value).dtype.kind not in "iuf":
                raise ArgumentError(f"fn must return one number, not {value!r}.")
            value = np.asarray(value).item()
        return value / fnscale if math.isfinite(value) else math.inf

    best = here
    least = current = cost(here)
    failed, accepted = int(current == math.inf), 0
    with progress_bar(len(temperatures), "sannbox", progress) as bar:
        for first in range(0, len(temperatures), _BLOCK):
            temps = temperatures[first : first + _BLOCK]
            steps = rng.standard_normal((_BLOCK, len(here)))[: len(temps)] * scale * temps[:, None]
            # A rise is accepted with probability exp(-rise / temperature).
            allowances = (rng.standard_exponential(_BLOCK)[: len(temps)] * temps).tolist()
            for k, (step, allowance) in enumerate(zip(steps, allowances, strict=True), first):
                there = _drawn(draw, here, temperatures[k], scale, rng) if draw else here + step
                there = np.minimum(np.maximum(there, lower), upper)
                value = cost(there)
                failed += value == math.inf
                if value < least:
                    best, least = there, value
                if value <= current + allowance:
                    here, current, accepted = there, value, accepted + 1
                if trace > 1:
                    print(f"step {k + 1}: {current * fnscale:g}", *(here if trace > 2 else ()))
                bar.update()
    if least == math.inf:
        raise RunError(f"fn was not finite at any of the {failed:,} points that sannbox tried.")
    if len(temperatures) >= 100 and not accepted:
        warn("sannbox accepted no step. Try a smaller parscale or a higher temp.")
    if trace:
        print(f"best value: {least * fnscale:g}")
    return OptimizeResult(
        x=best, fun=least * fnscale, final_params=here, final_value=current * fnscale,
        nit=len(temperatures), nfev=len(temperatures) + 1, nonfinite=int(failed), seed=seed,
        success=True, status=0, message="The schedule ended. Annealing has no test of convergence.",
    )  # fmt: skip


def _read(control: Mapping[str, Any] | None) -> dict[str, Any]:
    """The argument `control`, with the defaults filled in."""
    if not isinstance(control, Mapping | None):
        raise ArgumentError(f"control is a dictionary, such as {{'maxit': 500}}, not {control!r}.")
    for name in control or ():
        if name not in _DEFAULTS:
            raise ArgumentError(f"control has no '{name}'. {suggest(str(name), _DEFAULTS)}")
    settings = _DEFAULTS | {name: v for name, v in (control or {}).items() if v is not None}
    if not arguments.real("fnscale", settings["fnscale"]):
        raise ArgumentError("fnscale must not be 0.")
    if settings["candidate_dist"] is not None and not callable(settings["candidate_dist"]):
        raise ArgumentError("candidate_dist must be a function of (par, temp, scale, rng).")
    return settings | {
        "trace": arguments.real("trace", 1 if settings["trace"] is True else settings["trace"] or 0)
    }


def _box(par: ArrayLike, settings: dict[str, Any]) -> tuple[Floats, Floats, Floats, Floats]:
    """The start, its lower and upper bounds, and the scale of a step, each as a vector."""
    start = np.array(numbers("par", par), ndmin=1)
    if start.ndim > 1 or not start.size or not np.isfinite(start).all():
        raise ArgumentError("par must be one or more finite numbers.")

    def each(name: str) -> Floats:
        values = numbers(name, settings[name])
        if values.shape not in ((), (1,), start.shape) or np.isnan(values).any():
            raise ArgumentError(f"{name} must be a number, or one for each of {len(start)} in par.")
        return np.broadcast_to(values, start.shape).copy()

    lower, upper, scale = each("lower"), each("upper"), each("parscale")
    if not (np.isfinite(scale) & (scale >= 0)).all():
        raise ArgumentError("parscale must be finite, and not negative.")
    if (outside := (start < lower) | (start > upper)).any():
        places = listing(np.flatnonzero(outside).tolist())
        raise ArgumentError(f"par is not between lower and upper at position {places}, from 0.")
    return start, lower, upper, scale


def _temperatures(settings: dict[str, Any]) -> Floats:
    maxit, tmax = (arguments.count(name, settings[name]) for name in ("maxit", "tmax"))
    temp, sched = arguments.positive("temp", settings["temp"]), settings["sched"]
    limits.check_memory(40.0 * maxit, f"A schedule of {maxit:,} temperatures")
    if sched is None:
        return temp / np.log(np.arange(maxit) // tmax * tmax + math.e)
    given = [sched(k, temp, tmax) for k in range(1, maxit + 1)] if callable(sched) else sched
    temps = numbers("sched", given)
    if temps.ndim != 1 or len(temps) < maxit:
        raise ArgumentError(f"sched must give a temperature for each of the {maxit:,} steps.")
    if not (np.isfinite(temps) & (temps >= 0)).all():
        raise ArgumentError("The temperatures in sched must be finite, and not negative.")
    return temps[:maxit]


def _drawn(draw: Callable[..., Any], here: Floats, temp: float, scale: Floats, rng: Any) -> Floats:
    """A proposal from the user's `candidate_dist`, checked."""
    there = np.array(draw(here.copy(), temp, scale, rng), dtype=float, ndmin=1)
    if there.shape != here.shape or np.isnan(there).any():
        raise ArgumentError(f"candidate_dist must return {len(here)} numbers, and gave {there}.")
    return there
