"""The paper's fit of S0 and each period's reporting rate: its equation 8, with alpha = 1."""

import contextlib
import functools
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
import xarray as xr
from jax import Array
from scipy import linalg, optimize

import pypomp_core as pomp
from pypomp_plugins.tsir.periods import Floats
from pypomp_plugins.tsir.transmission import RegressionData

HIGHEST = 0.999  # the highest rate. At 1, a period without cases would have no infections
_LOWEST = 0.01  # the lowest rate, as a share of the prior's
_FLOOR = 1e-3  # the floor under the susceptibles, as a share of the prior's S0
_STRIDE = 0.1  # the first step, in prior deviations: short enough to stay in the start's basin
_COLLAPSED = 0.02  # the noise has collapsed below this share of its level at the prior's rates
_TRIES = 7  # the most steps away from that level, to bracket the marginal estimate
_FLAT = 1e-3  # the largest gradient at an optimum, per prior deviation
_SAME = 0.01  # two optima within this many prior deviations are the same one


class JointPosterior(NamedTuple):
    """The paper's objective, in log(S0) and the rates, as deviations from the prior."""

    regression: RegressionData
    mean: Floats
    sd: Floats
    smoother: Floats  # from the seasons' totals to log(beta)

    def unknowns(self, z: Any) -> Any:
        return self.mean + self.sd * z


class Optimum(NamedTuple):
    objective: float
    S0: float
    log_S0_sd: float
    reporting: Floats
    reporting_sd: Floats
    gradient: float
    starts: list[int]  # those that led here


def _mean_square(z: Array, problem: JointPosterior) -> Array:
    regression, x = problem.regression, problem.unknowns(z)
    S, I = regression.states(jnp.exp(x[0]), x[1:], jnp)
    # Below the floor the logarithm continues as a straight line, whose slope leads a search back.
    floor = _FLOOR * jnp.exp(problem.mean[0]) * regression.spared[regression.meets]
    S = S[regression.meets]
    log_S = jnp.log(jnp.maximum(S, floor)) + jnp.minimum(S / floor - 1, 0)
    growth = (jnp.diff(jnp.log(I)) - log_S) * regression.used
    residuals = growth - regression.seasons @ (problem.smoother @ (growth @ regression.seasons))
    return residuals @ residuals / regression.used.sum()


def _objective(z: Array, problem: JointPosterior, held: Array) -> tuple[Array, Array]:
    """With the noise profiled out if `held` is 0, and else held there. Also gives the noise."""
    square, variance = _mean_square(z, problem), jnp.where(held > 0, held, 1) ** 2
    fit = jnp.where(held > 0, jnp.log(variance) + square / variance - 1, jnp.log(square))
    return problem.regression.used.sum() / 2 * fit + z @ z / 2, jnp.sqrt(square)


_evaluate = jax.jit(jax.value_and_grad(_objective, has_aux=True))
_hessian = jax.jit(jax.hessian(lambda *given: _objective(*given)[0]))


def find_optima(
    data: xr.Dataset, regression: RegressionData, starts: int, noise: float | str
) -> tuple[list[Optimum], float]:
    """The distinct optima, lowest first, and the level at which the noise was held, or 0.

    Start 0 is the prior's mean, as in the paper. Optima differ in how much of the noise they put
    down to reporting, so the other starts are fits with the noise held at lower and lower levels.
    """
    S0 = data["S0_prior"].item()
    search = _Search(
        JointPosterior(
            regression,
            np.append(np.log(S0), data["reporting_prior"]),
            np.append(data["S0_prior_sd"] / S0, data["reporting_prior_sd"]),
            np.linalg.inv(regression.seasons.T @ regression.seasons + regression.penalty),
        )
    )
    held = search.marginal() if noise == "marginal" else 0.0 if noise == "joint" else float(noise)
    found: list[tuple[Floats, Optimum]] = []
    path, failures = search.origin, []
    for start, level in enumerate(np.geomspace(1, 0.1, starts)):
        if start:
            path = search.descend(path, level * search.noise, flat=1e-2)
        z = search.descend(path, held)
        if known := [old for place, old in found if abs(place - z).max() < _SAME]:
            known[0].starts.append(start)
        elif isinstance(outcome := search.examine(z, held, start), Optimum):
            found.append((z, outcome))
        else:
            failures.append(outcome)
    if not found:
        raise pomp.RunError(f"No start led to an optimum: {failures[0]}")
    return sorted((optimum for _, optimum in found), key=lambda one: one.objective), held


class _Search:
    def __init__(self, problem: JointPosterior) -> None:
        self.problem, self.on_device = problem, jax.device_put(problem, jax.devices("cpu")[0])
        rates, sd = problem.mean[1:], problem.sd[1:]
        self.lower = np.append(-np.inf, (_LOWEST - 1) * rates / sd)
        self.upper = np.append(np.inf, (HIGHEST - rates) / sd)
        self.origin: Floats = np.zeros(len(problem.mean))
        self.noise = self.evaluate(self.origin, 0.0)[2]
        if self.runs_out(self.origin):  # the residuals then measure only the floor's penalty
            self.noise = np.diff(np.log(problem.regression.states(0, rates)[1])).std()

    def runs_out(self, z: Floats) -> bool:
        regression, x = self.problem.regression, self.problem.unknowns(z)
        S = regression.states(np.exp(x[0]), x[1:])[0] / regression.spared
        return S.min() < _FLOOR * np.exp(self.problem.mean[0])

    def evaluate(self, z: Floats, held: float) -> tuple[float, Floats, float]:
        (value, noise), gradient = _evaluate(z, self.on_device, np.float64(held))
        return float(value), np.asarray(gradient), float(noise)

    def descend(self, start: Floats, held: float, flat: float = 1e-7) -> Floats:
        noise = self.noise

        def scaled(strides: Floats) -> tuple[float, Floats]:
            nonlocal noise
            value, gradient, noise = self.evaluate(strides * _STRIDE, held)
            return value, gradient * _STRIDE

        def watch(_: Floats) -> None:
            if not held and noise < _COLLAPSED * self.noise:
                raise StopIteration

        bounds = optimize.Bounds(self.lower / _STRIDE, self.upper / _STRIDE)
        options = {"maxcor": 20, "ftol": 1e-15, "gtol": flat, "maxiter": 15000, "maxfun": 30000}
        return _STRIDE * optimize.minimize(
            scaled, start / _STRIDE, method="L-BFGS-B", jac=True, bounds=bounds, callback=watch,
            options=options,
        ).x  # fmt: skip

    def free(self, z: Floats) -> np.ndarray:
        return (z > self.lower + 1e-9) & (z < self.upper - 1e-9)

    def variances(self, z: Floats, held: float) -> Floats:
        """Laplace's, as shares of the prior's. A rate at its limit keeps the prior's."""
        free, shares = self.free(z), np.ones(len(z))
        hessian = np.asarray(_hessian(z, self.on_device, np.float64(held)))[np.ix_(free, free)]
        inverse_root, _ = linalg.lapack.dtrtri(linalg.cholesky(hessian))
        shares[free] = np.sum(inverse_root**2, axis=1)
        return shares

    def marginal(self) -> float:
        """The noise with the rates integrated out, in Laplace's approximation.

        It is the sum of squares over the degrees of freedom that the rates leave. The joint mode
        divides by them all, and so drives the noise towards 0 unless the prior is narrow.
        """
        z, steps = self.origin, self.problem.regression.used.sum()

        @functools.cache
        def excess(log_noise: float) -> float:
            nonlocal z
            z = self.descend(z, held := np.exp(log_noise))
            left = steps - np.sum(1 - self.variances(z, held))
            return np.log(self.evaluate(z, held)[2] / held * np.sqrt(steps / max(left, 1e-3)))

        high = np.log(self.noise)
        with contextlib.suppress(linalg.LinAlgError):
            for _ in range(_TRIES):
                low = high + np.copysign(0.5, excess(high))
                if excess(low) * excess(high) <= 0:
                    return float(np.exp(optimize.brentq(excess, low, high, xtol=1e-4)))
                high = low
        raise pomp.RunError(
            "These data can't tell the noise in transmission from changes in reporting. Hold it "
            f"with sigma_eps=; at the annual rates it is {self.noise:.2g}."
        )

    def examine(self, z: Floats, held: float, start: int) -> Optimum | str:
        """The optimum with its deviations, or why it is none."""
        value, gradient, noise = self.evaluate(z, held)
        if not held and noise < _COLLAPSED * self.noise:
            return (
                "the rates absorb all the noise, and the objective then falls without limit. "
                "Give sigma_eps='marginal', or a number at which to hold it."
            )
        if self.runs_out(z):
            return "the susceptibles run out. There are more cases than the births can supply."
        steepest = abs(gradient[self.free(z)]).max()
        if not steepest < _FLAT * max(1, (self.noise / (held or noise)) ** 2):
            return f"the search stopped at a gradient of {steepest:.2g}."
        try:
            sd = self.problem.sd * np.sqrt(self.variances(z, held))
        except linalg.LinAlgError:
            return "the search stopped at a saddle."
        x = self.problem.unknowns(z)
        return Optimum(value, np.exp(x[0]), sd[0], x[1:], sd[1:], steepest, [start])
