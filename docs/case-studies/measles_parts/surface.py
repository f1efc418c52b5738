"""The last few log units: Newton's method on a quadratic fitted to plain filters.

On a series of 730 weeks the swarm of IF2 comes to descend from a few particles, so its estimate
wanders, and the walk itself stands in for some of the model's noise. Both cost log likelihood. A
regression on unperturbed filters has neither fault, but it needs a start near the maximum.
"""

from typing import NamedTuple

import numpy as np
import pandas as pd

import pypomp_core as pomp

WIDEST = 0.7  # the design's largest sd on the estimation scale, where the likelihood is flat
LONGEST = 3.5  # a step, in the design's sds
STEEP = 3.5  # a slope, in the same units, that calls for another round


class Peak(NamedTuple):
    params: dict[str, float]
    covariance: pd.DataFrame  # of the free parameters on the estimation scale: the inverse Hessian

    def holding(self, *names):
        held = [name for name in names if name in self.covariance]
        precision = self.covariance * 0 + np.linalg.inv(self.covariance)
        precision = precision.drop(index=held, columns=held)
        return self._replace(covariance=precision * 0 + np.linalg.inv(precision))


def rescaled(model, sets, direction):
    return pomp.partrans(model, sets, direction).to_pandas()


def logliks(model, sets, Np, executor):
    return pomp.logLik(pomp.pfilter(model, Np, params=sets, executor=executor)).values


def quadratic(u, loglik):
    """The slope and the curvature at u = 0, where the curvature is likely near the identity."""
    rows, columns = np.triu_indices(u.shape[1])
    squares = -u[:, rows] * u[:, columns] * np.where(rows == columns, 0.5, 1)
    design = np.column_stack([np.ones(len(u)), u, squares])
    # Far or low points are noisier, and less like a quadratic.
    top = np.quantile(loglik, 0.9)
    drop, radius = np.clip(top - loglik, 0, 1e4), np.linalg.norm(u, axis=1)
    error = np.sqrt(2 + (0.15 * drop) ** 2 + (0.015 * radius**3) ** 2)
    rest = np.maximum(loglik - top, -1e4) + radius**2 / 2
    prior = np.diag([0] + [1 / 10] * u.shape[1] + [1 / 0.4] * len(rows))
    found = np.linalg.lstsq(
        np.vstack([design / error[:, None], prior]), np.append(rest / error, np.zeros(len(prior)))
    )[0]
    curvature = np.eye(u.shape[1])
    curvature[rows, columns] += found[-len(rows) :]
    curvature[columns, rows] = curvature[rows, columns]
    return found[1 : 1 + u.shape[1]], curvature


class Probe:
    """Filters a model at pairs of opposite points around a centre, on the estimation scale."""

    def __init__(self, study, label, model, start):
        self.study, self.label, self.model, self.start = study, label, model, start
        self.free = start.covariance.index
        self.est = rescaled(model, start.params, "toEst")
        self.centre = self.est[self.free].to_numpy()
        self.seed, self.rounds = sum(label.encode()), 0
        self.random = np.random.default_rng(self.seed)

    def natural(self, points):
        sets = pd.DataFrame([self.est] * len(points))
        sets[self.free] = points
        sets = rescaled(self.model, sets, "fromEst")
        return sets.assign(
            **{n: self.start.params[n] for n in sets if n not in [*self.free, "R_0"]}
        )

    def around(self, moves):
        """The points, and one filter's log likelihood at each."""
        study, number, self.rounds = self.study, self.rounds, self.rounds + 1
        points = np.vstack([self.centre + moves, self.centre - moves])
        return points, pomp.bake(
            study.checkpoints / f"{self.label}-{number}.zip", logliks, self.model,
            self.natural(points), study.effort(50, 1500, 10_000), study.executor,
            seed=self.seed + number,
        )  # fmt: skip

    def peak(self, covariance):
        params = self.natural([self.centre]).iloc[0].to_dict()
        return Peak(params, pd.DataFrame(covariance, self.free, self.free))


def polished(study, label, model, start, rounds, pairs=20):
    """Each round filters around the centre, fits a quadratic to all points so far, and steps."""
    rounds, pairs = study.effort((1, 2), (rounds, pairs), (2 * rounds, 100))
    probe, covariance = Probe(study, label, model, start), start.covariance.to_numpy()
    points, values = [], []
    for _ in range(rounds):
        root = np.linalg.cholesky(covariance)
        new = probe.around(probe.random.normal(size=(pairs, len(root))) @ root.T)
        points, values = [*points, *new[0]], [*values, *new[1]]
        u = np.linalg.solve(root, (points - probe.centre).T).T
        slope, curvature = quadratic(u, np.array(values))
        sharpness, axes = np.linalg.eigh(curvature)
        inverse = axes / np.clip(sharpness, 0.5, 25) @ axes.T
        step = inverse @ slope
        probe.centre = probe.centre + root @ step * min(1, LONGEST / np.linalg.norm(step))
        variances, axes = np.linalg.eigh(root @ inverse @ root.T)
        covariance = axes * np.minimum(variances, WIDEST**2) @ axes.T
    return probe.peak(covariance)


def nudged(study, label, model, start, rounds, noise=1):
    """With the curvature known, central differences give the slope. Each step is a shorter one.

    `noise` is the variance of the filters, relative to London's. It shortens every step.
    """
    probe, root = Probe(study, label, model, start), np.linalg.cholesky(start.covariance)
    size = len(root)
    rounds, spare = study.effort((1, 0), (rounds, 3), (5 * rounds, 10))
    for number in range(rounds + spare):
        axes = np.linalg.qr(probe.random.normal(size=(size, size)))[0][
            : study.effort(1, size, size)
        ]
        _, values = probe.around(np.sqrt(size) * axes @ root.T)
        rise = np.clip(np.subtract(*np.split(values, 2)), -20, 20)
        slope = rise @ axes / (2 * np.sqrt(size))
        probe.centre = probe.centre + root @ (slope / (1.3 + 0.8 * number) / noise)
        if number + 1 >= rounds and np.linalg.norm(slope) < STEEP * np.sqrt(noise):
            break
    return probe.peak(start.covariance)
