"""The slope and curvature of a log likelihood, from noisy values of it.

Points are measured from the centre, in units in which the curvature is about the identity.
"""

from typing import NamedTuple

import numpy as np

from pypomp_core.base.arguments import Floats

_CUBIC = 0.04  # a quadratic's error at the distance r is taken to be this times r cubed
_EXACT = 1e-3  # the least error of a value
_DEGREES = 4  # of the t distribution of the errors: a filter can miss one observation badly
_REFITS = 6
# Prior sds: of the slope, and of the curvature's error as a whole and in one parameter.
_SLOPE, _WHOLE, _OWN = 10.0, 0.3, 0.7


class Quadratic(NamedTuple):
    slope: Floats
    curvature: Floats  # minus the Hessian
    variance: float  # the sum of the slopes' variances


def errors(points: Floats, noise: float) -> Floats:
    """The sd of each value about the quadratic, where `noise` is a filter's variance."""
    return np.sqrt(_EXACT**2 + noise + (_CUBIC * np.linalg.norm(points, axis=-1) ** 3) ** 2)


def information(points: Floats, terms: Floats, noise: float, scatter: Floats) -> Floats | None:
    """The sum of the outer products of each time's score, if the pairs determine them.

    `points` is over (pair, 2, parameter), and `terms`, the conditional log likelihoods, over
    (pair, 2, time). A score is shrunk by the share of it that the variance `scatter` explains.
    """
    error = np.linalg.norm(errors(points, noise), axis=1, keepdims=True)
    moves, rises = ((both[:, 0] - both[:, 1]) / error for both in (points, terms))
    if len(moves) == 0 or np.linalg.matrix_rank(moves) < moves.shape[1]:
        return None
    solver = np.linalg.pinv(moves)
    scores = solver @ rises
    spurious = 2 * scatter * np.sum((solver / error.T) ** 2)
    size = np.maximum(np.sum(scores**2, axis=0), np.finfo(float).tiny)
    return scores * (1 - np.minimum(spurious, size) / size) @ scores.T


def quadratic(
    points: Floats, terms: Floats, noise: float, guess: Floats, axes: Floats
) -> Quadratic:
    """A Bayesian regression of the totals, in which the curvature is likely to be near the `guess`.

    The rows of `axes` are the parameters' own directions. The guess is least sure along those,
    since a parameter may act on too few observations for their scores to show its curvature.
    """
    size = points.shape[1]
    other = 0.01 + 4 / terms.shape[1]  # the prior variance of any element: less in a long series
    inner, own = points @ points.T, (points @ axes.T) ** 2 / 2
    whole = np.diag(inner) / 2
    rest = terms.sum(axis=1) + np.einsum("ni,ij,nj->n", points, guess, points) / 2
    rest -= rest[whole.argmin()]
    flat = _SLOPE**2 * (1 + inner)
    curved = other * inner**2 / 2 + _WHOLE**2 * np.outer(whole, whole) + _OWN**2 * own @ own.T

    # Both the errors and the prior are t, so their scales are fitted in turn with the quadratic.
    usual = errors(points, noise) ** 2
    variance, scale = usual + (rest / 5) ** 2, 1.0
    for left in range(_REFITS, -1, -1):
        inverse = np.linalg.inv(flat + scale * curved + np.diag(variance))
        weights = inverse @ rest
        if left:
            variance = (_DEGREES * usual + (variance * weights) ** 2) / (_DEGREES + 1)
            seen, expected = scale**2 * weights @ curved @ weights, scale * np.sum(inverse * curved)
            scale = np.clip((_DEGREES + seen) / (_DEGREES + expected), 1, 1e4)
    change = other * points.T * weights @ points + _WHOLE**2 * (whole @ weights) * np.eye(size)
    change += _OWN**2 * axes.T * (weights @ own) @ axes
    of_slopes = size * _SLOPE**2 - _SLOPE**4 * np.trace(points.T @ inverse @ points)
    return Quadratic(_SLOPE**2 * weights @ points, guess - scale * change, max(of_slopes, 0.0))
