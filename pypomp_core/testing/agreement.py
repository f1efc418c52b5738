"""Whether some draws have the density f, normalising constant included.

Part of the draws fixes a reference with the density q. A fair coin then keeps each other draw, or
replaces it by one from the reference. If f is right, then given the points the coins are
independent, and that at y was "keep" with the chance f(y) / (f(y) + q(y)), whatever q is
(as in Gutmann and Hyvärinen 2012). So Bennett's (1962) inequality bounds each weighted sum of the
coins' residuals, at any sample size and for discrete, continuous and mixed laws alike.
"""

import itertools
from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np
from scipy import optimize, special

from pypomp_core.base.arguments import Floats
from pypomp_core.testing.reference import Reference

TOTAL = "the total probability"
_BANDS = np.array([-np.inf, -2.3, -1.5, -0.9, -0.3, 0.3, 0.9, 1.5, 2.3, np.inf])


class Mixture:
    """The points at which to evaluate f, from draws over (draw, variable)."""

    def __init__(self, draws: Floats, rng: np.random.Generator) -> None:
        pilot, rest = np.split(draws, [len(draws) // 4])
        self._references = [Reference(column) for column in pilot.T]
        self.kept = rng.random(len(rest)) < 0.5
        others = np.stack([own.draw(rng, len(rest)) for own in self._references], axis=1)
        self.points = np.where(self.kept[:, None], rest, others)

    def evidence(self, log_f: Floats, names: Sequence[str]) -> "Evidence":
        """`log_f` must be finite at the points that were kept."""
        columns = list(zip(self._references, self.points.T, strict=True))
        log_q = sum(own.log_density(y) for own, y in columns)
        log_odds = np.subtract(log_f, log_q, np.full_like(log_f, -np.inf), where=log_f > -np.inf)
        chance = special.expit(log_odds)
        residual, variance = self.kept - chance, chance * special.expit(-log_odds)
        scores = {name: own.score(y) for name, (own, y) in zip(names, columns, strict=True)}
        aspects, sums = [], []
        for aspect, weight in _weights(scores, chance):
            aspects.append(aspect)
            sums.append((weight @ residual, weight**2 @ variance))
        return Evidence(tuple(aspects), np.array(sums), log_odds)


class Evidence(NamedTuple):
    aspects: tuple[str, ...]
    sums: Floats  # for each aspect, the weighted residuals and their variance
    log_odds: Floats


def _weights(scores: dict[str, Floats], chance: Floats) -> Iterator[tuple[str, Floats]]:
    """Functions of the point, between -1 and 1, and the fault to which each responds most."""
    yield TOTAL, np.ones_like(chance)
    clipped = {name: np.clip(z / 3, -1, 1) for name, z in scores.items()}
    for name, z in clipped.items():
        yield f"the centre of {name}", z
        yield f"the spread of {name}", z**2 - 1 / 9
        for low, high in itertools.pairwise(_BANDS):
            yield f"the shape of {name}", ((low <= scores[name]) & (scores[name] < high)) * 1.0
    for one, other in itertools.combinations(clipped, 2):
        yield f"how {one} and {other} vary together", clipped[one] * clipped[other]
    yield "which values are likely", 2 * chance - 1


def log_p_values(sums: Floats) -> Floats:
    """Bennett's bound on both tails, from the last axis of `Evidence.sums`."""
    total, variance = np.abs(sums[..., 0]), np.maximum(sums[..., 1], 1e-290)
    return np.log(2) + total - (total + variance) * np.log1p(total / variance)


def total_mass(log_odds: Floats, kept: int) -> tuple[float, float]:
    """If f is c times the density: c and its standard error (Meng and Wong 1996)."""

    def excess(log_c: float) -> float:
        return float(special.expit(log_odds - log_c).sum() - kept)

    if not excess(-700) > 0 > excess(700):
        return np.nan, np.nan
    log_c = optimize.brentq(excess, -700, 700, xtol=1e-6)
    chance = special.expit(log_odds - log_c)
    information = max(float(chance @ (1 - chance)), 1e-290)
    return float(np.exp(log_c)), float(np.exp(log_c)) / information**0.5
