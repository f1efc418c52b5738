"""Guessing whether a proposal will be accepted. This only chooses what `abc` simulates ahead.

An iteration's keys are the same whatever is proposed, so one simulation with them, at any nearby
point, shows roughly what their noise does to the probes. That and a regression of the probes on
the parameters predict a proposal's distance from the data. A logistic regression of the verdicts,
on that distance and the parameters, then learns how far to trust it.
"""

from typing import Any, NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array

from pypomp_core.backend.reductions import total
from pypomp_core.base.arguments import Floats

_FIRST, _RECENT = 40, 2000  # rows before the first fit, and the most in one
_MOST_CROSSED = 10  # inputs, beyond which their products are left out
_RIDGE = 0.3
_NEWTON_STEPS = 8
_FAR = 4.0  # in units of epsilon: a miss by more tells no more


class Quadratic(NamedTuple):
    """A fitted function of x: the products of 1 and (x - centre) / spread, times `slopes`."""

    centre: Any
    spread: Any
    slopes: Any  # (product, output)

    def terms(self, x: Any, xp: Any = np) -> Any:
        z = xp.concatenate([xp.ones_like(x[..., :1]), (x - self.centre) / self.spread], axis=-1)
        return (z[..., :, None] * z[..., None, :]).reshape(*x.shape[:-1], -1)

    def at(self, x: Array) -> Array:
        return total(self.terms(x, jnp) * self.slopes.T)


class Odds(NamedTuple):
    """The fitted model, as compiled code takes it."""

    gaps: Quadratic  # of the probes from the data's
    noise: Any  # (coming iteration, probe)
    verdict: Quadratic

    def guess(self, x: Array, ahead: Array) -> tuple[Array, Array]:
        """The distance and the chance of x, proposed `ahead` iterations after the next."""
        gaps = self.gaps.at(x) + self.noise[ahead]
        distance = jnp.fmin(jnp.sqrt(total(jnp.append(gaps * gaps, 0))), _FAR)
        log_odds = self.verdict.at(jnp.append(x, distance))[0]
        return distance, jnp.nan_to_num(1 / (1 + jnp.exp(-log_odds)))


class _Regression:
    """Fitted again whenever its rows have doubled."""

    def __init__(self, inputs: int, outputs: int, *, logistic: bool) -> None:
        self._rows, self._count, self._due = list[Floats](), 0, _FIRST
        self._inputs, self._logistic = inputs, logistic
        slopes = np.zeros(((inputs + 1) ** 2, outputs))
        slopes[0] = -1.5 * logistic
        self.fitted = Quadratic(np.zeros(inputs), np.ones(inputs), slopes)

    def add(self, x: Floats, y: Floats) -> None:
        self._rows.append(np.column_stack([x, y]))
        self._count += len(x)
        if self._count >= self._due:
            rows = np.concatenate(self._rows)[-_RECENT:]
            self._rows, self._count, self._due = [rows], len(rows), 2 * len(rows)
            with np.errstate(all="ignore"):
                fitted = self._fit(*np.hsplit(rows, [self._inputs]))
            self.fitted = fitted if np.isfinite(fitted.slopes).all() else self.fitted

    def _fit(self, x: Floats, y: Floats) -> Quadratic:
        spread = np.where(np.ptp(x, axis=0) > 0, x.std(axis=0), 1.0)
        fitted = Quadratic(x.mean(axis=0), spread, np.zeros_like(self.fitted.slopes))
        i, j = np.indices((self._inputs + 1,) * 2).reshape(2, -1)
        used = (i == 0) | (i == j) | ((i < j) & (self._inputs <= _MOST_CROSSED))
        terms, slopes = fitted.terms(x)[:, used], fitted.slopes[used]
        for _ in range(_NEWTON_STEPS if self._logistic else 1):
            mean = 1 / (1 + np.exp(-terms @ slopes)) if self._logistic else 0.0
            weights = mean * (1 - mean) if self._logistic else 1.0
            curvature = terms.T @ (weights * terms) + _RIDGE * np.eye(len(slopes))
            slopes += np.linalg.solve(curvature, terms.T @ (y - mean) - _RIDGE * slopes)
        fitted.slopes[used] = slopes
        return fitted


class AcceptanceModel:
    """What one chain has learnt, about the next `horizon` iterations."""

    def __init__(self, parameters: int, probes: int, horizon: int) -> None:
        self._gaps = _Regression(parameters, probes, logistic=False)
        self._verdicts = _Regression(parameters + 1, 1, logistic=True)
        # The last simulation with each coming iteration's keys, in a ring.
        self._iterations = np.full(horizon, -1)
        self._points, self._seen = np.zeros((horizon, parameters)), np.zeros((horizon, probes))

    def _coming(self, done: int) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """The iterations, their places in the ring, and whether each has been simulated."""
        coming = done + 1 + np.arange(len(self._iterations))
        places = coming % len(coming)
        return coming, places, self._iterations[places] == coming

    def odds(self, done: int) -> Odds:
        (_, places, known), fitted = self._coming(done), self._gaps.fitted
        noise = self._seen[places] - fitted.terms(self._points[places]) @ fitted.slopes
        return Odds(fitted, np.where(known[:, None], noise, 0.0), self._verdicts.fitted)

    def scouts(self, done: int, covered: np.ndarray, count: int) -> np.ndarray:
        """Iterations to simulate beside those `covered`: first the soonest that none has been."""
        coming, _, known = self._coming(done)
        rank = known.astype(int)
        rank[covered - done - 1] = 2
        return coming[np.argsort(rank, kind="stable")[:count]]

    def see(self, iterations: np.ndarray, points: Floats, gaps: Floats) -> None:
        """Simulations, the most telling first, with the probes' gaps in units of epsilon."""
        fine = np.isfinite(gaps).all(axis=1)
        points, gaps = points[fine], np.clip(gaps[fine], -_FAR, _FAR)
        self._gaps.add(points, gaps)
        iterations, first = np.unique(iterations[fine], return_index=True)
        places = iterations % len(self._iterations)
        self._iterations[places] = iterations
        self._points[places], self._seen[places] = points[first], gaps[first]

    def learn(self, points: Floats, distances: Floats, verdicts: np.ndarray) -> None:
        """Proposals that the chain made, with the distances that were guessed for them."""
        self._verdicts.add(np.column_stack([points, distances]), verdicts)
