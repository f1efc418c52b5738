"""Where one start's filters go in each round, and the step that follows from them."""

from collections import deque

import numpy as np
from threadpoolctl import threadpool_limits

from pypomp_core.base.arguments import Floats
from pypomp_core.methods.polishing.regression import information, quadratic

_LONGEST = 3.0  # a step, in standard deviations of the peak
_MEMORY = 16  # rounds
_SHARPEST = 1e12  # of the precision, so that rounding leaves it positive definite
_LOWEST = -1e12  # of one time's term, below the centre's, so that its square is a number


def _clipped(matrix: Floats, least: float, most: float = _SHARPEST) -> Floats:
    values, vectors = np.linalg.eigh(matrix)
    return vectors * np.clip(values, least, most) @ vectors.T


def _root(precision: Floats) -> Floats:
    """Its rows are steps of one standard deviation, at right angles in that measure."""
    return np.linalg.inv(np.linalg.cholesky(precision))


class PeakFit:
    """One start's estimate of the peak. A parameter is measured from its start, in its `max_sd`.

    A round has a pair of filters at the centre, and then a pair of opposite points for each
    parameter. `precision` is minus the Hessian, raised to at least the identity. The `estimate`
    is the next `centre`, unless the round went badly: then it is the last centre that did well.
    """

    def __init__(self, precision: Floats) -> None:
        self.precision = _clipped(precision, 1)
        self.centre = self.estimate = self._before = np.zeros(len(precision))
        self.shortfall = np.nan  # of the last round's centre, in log units
        self._height, self._reach = -np.inf, 1.0
        self._rounds: deque[tuple[Floats, Floats]] = deque(maxlen=_MEMORY)
        self._noises: deque[float] = deque(maxlen=_MEMORY // 2)

    @property
    def noise(self) -> float:
        """The variance of a filter at the centre, or a guess at it."""
        return float(np.mean(self._noises)) if self._noises else 1.0

    def design(self, random: np.random.Generator) -> Floats:
        """The next points, over (pair, 2, parameter). Noisier filters get more distant ones."""
        size = len(self.centre)
        radius = self._reach * np.sqrt(min(0.25 + 3 * np.sqrt(self.noise), 9))
        turn = np.linalg.qr(random.normal(size=(size, size)))[0]
        moves = np.vstack([np.zeros(size), radius * turn @ _root(self.precision)])
        return self.centre + np.stack([moves, -moves], axis=1)

    def learn(self, points: Floats, terms: Floats) -> None:
        """Take a step, given the design's conditional log likelihoods. NaN marks a failure."""
        good, self.centre = np.isfinite(terms.sum(axis=-1)), points[0, 0]
        many_failed = good[1:].mean() < 0.75
        self._reach = max(self._reach / 2, 1 / 64) if many_failed else min(self._reach * 1.25, 1)
        if good[0].all():
            self._noises.append(np.sum(np.diff(terms[0], axis=0) ** 2) / 2)
        middle = terms[0, good[0]]
        height = middle.sum(axis=-1).mean() if len(middle) else -np.inf
        if height <= self._height - 2 - 3 * np.sqrt(self.noise):  # the last step went too far
            self.centre, self.estimate = (self.centre + 3 * self._before) / 4, self._before
            return
        terms = np.where(good[..., None], np.maximum(terms, middle[0] + _LOWEST), np.nan)
        self._rounds.append((points, terms))
        self._before, self._height = self.centre, height
        with threadpool_limits(1, "blas"):  # or the bits would depend on the cores
            self._step()
        self.estimate = self._before if many_failed else self.centre

    def _step(self) -> None:
        points, terms = (np.concatenate(part) for part in zip(*self._rounds, strict=True))
        good, points = np.isfinite(terms).all(axis=-1), points - self.centre
        whole = good.all(axis=1)

        # A pair's mean has no slope in it, so the spread of those means is noise.
        last = self._rounds[-1][1]
        last = last[np.isfinite(last).all(axis=(1, 2))].mean(axis=1)
        scatter = 2 * last.var(axis=0, ddof=1) if len(last) > 1 else np.zeros(terms.shape[-1])

        earlier, root = self.precision, _root(self.precision)
        guess = information(points[whole] @ np.linalg.inv(root), terms[whole], self.noise, scatter)
        guess = np.eye(len(root)) if guess is None else _clipped(guess, 0, 1e4)
        turn = _root(_clipped(guess, 0.5))
        root, guess = turn @ root, turn @ guess @ turn.T

        back = np.linalg.inv(root)
        axes = (root / np.linalg.norm(root, axis=0)).T
        fit = quadratic(points[good] @ back, terms[good], self.noise, guess, axes)
        self.precision = _clipped(back @ _clipped(fit.curvature, 0.3) @ back.T, 1)

        step = np.linalg.solve(self.precision, back @ fit.slope)
        gain, steepness = float(step @ back @ fit.slope), float(fit.slope @ fit.slope)
        self.shortfall = max(gain, fit.variance) / 2
        if gain > 0:
            # A step keeps near the design that measured it, too.
            length = np.sqrt(max(gain, float(step @ earlier @ step) / 4))
            trust = min(steepness / (steepness + fit.variance), self._reach * _LONGEST / length)
            self.centre = self.centre + trust * step
