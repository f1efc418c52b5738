"""The model behind the default fit, and one round of its estimation.

    cases[t] ~ Binomial(I[t], rate[t])
    log I[t+1] = log beta[season] + log S[t] + alpha log I[t] + noise, with the variance a + b / I
    logit rate[t] = a line + a slow curve + changes that last months + noise in each period

The rate's terms are Gaussian processes. Linearised at the present estimates, this is a linear
mixed model. Solving it gives a Gauss-Newton step in the unknowns, an average-information step in
the variances (restricted maximum likelihood), and Laplace's covariance with every unknown free.
"""

from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np
import xarray as xr
from scipy import linalg, ndimage, special

from pypomp_plugins.tsir.cohorts import Cohorts
from pypomp_plugins.tsir.periods import Floats, filled, season_of, step_of
from pypomp_plugins.tsir.transmission import roughness, susceptibles

_FAST = 0.25  # years: the time scale of the changes that last months
_SLOPE = 0.05  # the prior deviation of the line's slope, in logits a year
_WINDOW = 4  # years at the start, in which the mean of S is the pool that the ages of cases imply
_WIDE = 9.0  # the prior variance of a level, on the scale of logarithms or logits
_TRACE = 0.1  # infections added to each period's count, so that log(I) is finite in a fade-out
# The scales of the half-normal priors of the deviations, in the order of `Round`'s variances.
# That of the faster changes is the tightest, since any misfit of transmission can pass for them.
_SCALES = np.array([0.5, 0.2, 0.5, 0.5, 2])
FLOOR = 0.05  # of the pool. Below it log(S) goes on as a line, which leads the search back


class Unknowns(NamedTuple):
    logit: Floats  # of each period's rate
    log_mean: Floats  # of each period's cases, whose mean is rate * I
    constants: Floats  # log(S0), alpha, and each season's log(beta) - (1 - alpha) * centre


class Series:
    """The data and the priors, which stay the same from round to round."""

    def __init__(self, data: xr.Dataset, cohorts: Cohorts, settings: Mapping[str, Any]) -> None:
        time, periods = data["time"].values, settings["periods"]
        self.cases, self.births, self.cohorts = data["cases"].values, data["births"].values, cohorts
        self.window = min(_WINDOW * periods, len(time))
        self.seasons = np.eye(periods)[season_of(time[:-1], periods).astype(int)]
        penalty = roughness(periods, settings["seasonal_smoothing"])
        self.beta_shape = np.linalg.pinv(penalty, hermitian=True)
        lag = step_of(time) * np.arange(len(time))
        self.sloping = _SLOPE * (lag - lag.mean())
        slow = np.sqrt(3) * lag / settings["annual_smoothing"]
        # The correlations, by lag, of the curve (Matern 3/2), the faster changes and the noise.
        self.correlations = np.array([(1 + slow) * np.exp(-slow), np.exp(-lag / _FAST), lag == 0])

        counts, recruits = filled(self.cases) + 0.5, self.births - cohorts.removed().vaccinated
        reported, supply = ndimage.gaussian_filter1d([filled(self.cases), recruits], 2 * periods)
        rate = (reported / np.maximum(supply, 1e-9)).clip(1e-9, 0.9)
        self.centre = np.log(counts / rate).mean()  # of log(I)
        self.chance = 1 / (1 + counts / rate)[:-1]  # the shape of b's variance
        log_pool = np.log(cohorts.pool)
        constants = np.array([log_pool, 1, *[-log_pool] * periods])
        self.start = Unknowns(special.logit(rate), np.log(counts), constants)

    def logit_prior(self, variances: Floats) -> Floats:
        """The covariance of the line and of as many further terms as have a variance here."""
        terms = linalg.toeplitz(variances @ self.correlations[: len(variances)])
        return _WIDE + np.outer(self.sloping, self.sloping) + terms


class Linearised:
    """The residuals at some estimates, and their derivatives.

    There is one residual for each step. The last is of another kind: it compares the mean of S in
    the first years with the pool. That leaves S0 free to be anywhere in a cycle of outbreaks.
    """

    def __init__(self, series: Series, at: Unknowns) -> None:
        self.rate, self.mean = special.expit(at.logit), np.exp(at.log_mean)
        self.I, self.alpha, self.window = self.mean / self.rate, at.constants[1], series.window
        S0, pool = np.exp(at.constants[0]), series.cohorts.pool
        self.removed = series.cohorts.removed(S0, self.I)
        self.recruits = series.births - self.removed.vaccinated
        self.spared = np.cumprod([1, *(1 - self.removed.campaign[:-1])])
        self.S = susceptibles(S0, self.recruits[:-1], self.spared, self.I)

        self.floored = np.maximum(self.S, FLOOR * pool)
        log_S = np.log(self.floored) + self.S / self.floored - 1
        self.log_I = np.log(self.I) - series.centre
        design = np.column_stack([self.log_I[:-1], series.seasons])
        self.residuals = self._of_log_S(log_S[:, None])[:, 0]
        self.residuals += np.append(self.log_I[1:] - design @ at.constants[1:], -np.log(pool))
        self.log_S_by_S0 = (S0 * self.spared / self.floored)[:, None]  # by log(S0)
        of_S0 = self._of_log_S(self.log_S_by_S0)
        self.of_constants = np.hstack([of_S0, -np.pad(design, ((0, 1), (0, 0)))])

    def depletion(self, changes: Floats) -> Floats:
        """The changes in log(S) that follow from columns of changes in log(I)."""
        lost = np.zeros(changes.shape)
        np.cumsum((self.I[1:] / self.spared[:-1])[:, None] * changes[1:], axis=0, out=lost[1:])
        return -(self.spared / self.floored)[:, None] * lost

    # Each of these takes columns of changes over time, and gives the changes in the residuals.

    def _of_log_S(self, changes: Floats) -> Floats:
        return np.vstack([-changes[:-1], changes[: self.window].mean(axis=0)])

    def of_log_I(self, changes: Floats) -> Floats:
        moved = self._of_log_S(self.depletion(changes))
        moved[:-1] += changes[1:] - self.alpha * changes[:-1]
        return moved

    def of_logit(self, changes: Floats) -> Floats:
        return self.of_log_I((self.rate - 1)[:, None] * changes)


class Round:
    """The linear mixed model at some estimates, solved.

    `variances` are those of the rate's curve, faster changes and noise, then a and b
    of the noise in transmission. With b, chance among few infections isn't taken for reporting.
    """

    def __init__(self, series: Series, at: Unknowns, variances: Floats) -> None:
        self.series, self.variances = series, variances
        self.line = line = Linearised(series, at)
        # A count is a normal observation of its log mean, as in the fit of a Poisson regression.
        seen = ~np.isnan(series.cases)
        excess = (series.cases + _TRACE * line.rate) / line.mean - 1
        counts = np.where(seen, at.log_mean + excess, series.start.log_mean)
        self.count_variance = np.where(seen, (1 - line.rate) / line.mean, _WIDE)
        self.logit_prior = series.logit_prior(variances[:3])
        self.constants_prior = linalg.block_diag(_WIDE, 1, _WIDE + variances[3] * series.beta_shape)

        # The prior covariances of the residuals with each group of unknowns, and with themselves.
        self.cross = Unknowns(
            line.of_logit(self.logit_prior),
            line.of_log_I(np.diag(self.count_variance)),
            line.of_constants @ self.constants_prior,
        )
        total = line.of_log_I((self.cross.logit * (line.rate - 1) + self.cross.log_mean).T)
        total += self.cross.constants @ line.of_constants.T
        self.noise = variances[3] + variances[4] * series.chance
        total[np.diag_indices_from(total)] += np.append(self.noise, self.pool_variance())
        root = linalg.cholesky(total)
        self.precision = linalg.lapack.dpotri(root)[0]
        self.precision += np.triu(self.precision, 1).T
        self.gain = Unknowns(*(self.precision @ cross for cross in self.cross))

        self.tilt = self._tilt()
        prior = Unknowns(
            series.start.logit.mean() + self.logit_prior @ self.tilt.logit,
            counts + self.count_variance * self.tilt.log_mean,
            series.start.constants + self.constants_prior @ self.tilt.constants,
        )
        away = (at.logit - prior.logit) * (line.rate - 1) + at.log_mean - prior.log_mean
        surprise = line.of_log_I(away[:, None])[:, 0] - line.residuals
        surprise += line.of_constants @ (at.constants - prior.constants)
        self.weights = self.precision @ surprise
        self.objective = surprise @ self.weights / 2 + np.log(np.diag(root)).sum()
        self.next = Unknowns(*(m + surprise @ g for m, g in zip(prior, self.gain, strict=True)))

    def pool_variance(self) -> float:
        """How far the mean of log(S) in the first years may be from the pool's logarithm."""
        line, cohorts, size = self.line, self.series.cohorts, self.series.window
        # Averaging the steps' equations leaves log(beta), the noise, the net growth of log(I), and
        # 1 - alpha times the mean of log(I), which moves with the cycles and with vaccination.
        births, recruits = self.series.births[:size].mean(), line.recruits[:size].mean()
        level = ndimage.uniform_filter1d(line.log_I, size).var()
        level += np.log(max(recruits / births, 0.01)) ** 2
        cycles = self.noise.mean() / size + 2 * line.log_I.var() / size**2
        # If the births change, the pool may stay or follow them. The band takes in both.
        tables = (cohorts.pool_sd / cohorts.pool) ** 2 + np.log(births / cohorts.infants) ** 2 / 4
        return cycles + (1 - line.alpha) ** 2 * level + tables

    def _tilt(self) -> Unknowns:
        """The gradient of the posterior's log volume, which moves the mode to the mean.

        The mode alone is biased, as a regression is when its predictors have errors. This is minus
        the gradient of sum(jacobian * gain) with the gain held, without the pool's residual.
        """
        line, gain, rate = self.line, self.gain, self.line.rate
        size = len(rate)
        gain_I = (gain.log_mean + gain.logit * (rate - 1))[:-1]
        depletion, of_S0 = -line.depletion(np.eye(size))[:-1], line.of_constants[:-1, 0]
        direct = np.eye(size - 1, size, 1) - line.alpha * np.eye(size - 1, size)
        shared = depletion * gain_I
        of_S = shared.sum(axis=1) + of_S0 * gain.constants[:-1, 0]
        log_I = np.append(gain.constants[:-1, 1], 0) - shared.sum(axis=0) - of_S @ depletion
        bend = rate * (1 - rate) * np.sum((depletion + direct) * gain.logit[:-1], axis=0)
        constants = np.zeros(gain.constants.shape[1])
        constants[:2] = -of_S0 @ (of_S + gain.constants[:-1, 0]), np.trace(gain_I)
        return Unknowns(log_I * (rate - 1) - bend, log_I, constants)

    def variance_step(self, free: np.ndarray) -> Floats:
        """The step in the logarithms of the `free` variances.

        On this scale a variance's posterior mode is never 0, so
        a term that the data can't rule out stays in the bands.
        """
        line, series, size = self.line, self.series, len(self.weights)
        jacobian = line.of_logit(np.eye(size))
        pull = self.weights @ jacobian + self.tilt.logit
        information = jacobian.T @ self.precision @ jacobian
        effects, scores = [], []
        for variance, correlation in zip(self.variances, series.correlations, strict=False):
            covariance = linalg.toeplitz(variance * correlation)
            effects.append(jacobian @ (term := covariance @ pull))
            scores.append(pull @ term - np.vdot(information, covariance))
        seasons = line.of_constants[:, 2:]
        steady = np.diag(np.arange(size) < size - 1) + seasons @ series.beta_shape @ seasons.T
        chance = np.diag(np.append(series.chance, 0))
        for covariance in (self.variances[3] * steady, self.variances[4] * chance):
            effects.append(covariance @ self.weights)
            scores.append(self.weights @ effects[-1] - np.vdot(self.precision, covariance))
        prior, moved = self.variances / _SCALES**2, np.array(effects)
        curvature = (moved @ self.precision @ moved.T + np.diag(1 + prior))[np.ix_(free, free)]
        step = np.zeros(len(free))
        step[free] = np.linalg.solve(curvature, (np.array(scores) + 1 - prior)[free])
        return step

    def logit_covariance(self) -> Floats:
        return self.logit_prior - self.cross.logit.T @ self.gain.logit

    def constants_covariance(self) -> Floats:
        return self.constants_prior - self.cross.constants.T @ self.gain.constants

    def state_deviations(self) -> tuple[Floats, Floats]:
        """Those of log(S) and log(I) in each period."""
        line, same = self.line, np.eye(len(self.weights))

        def deviation(by_log_I: Floats, by_S0: Floats) -> Floats:
            by_logit = by_log_I * (line.rate - 1)
            prior = np.sum(by_logit @ self.logit_prior * by_logit, axis=1)
            prior += by_log_I**2 @ self.count_variance + _WIDE * by_S0[:, 0] ** 2
            cross = by_logit @ self.cross.logit.T + by_log_I @ self.cross.log_mean.T
            cross += by_S0 * self.cross.constants[:, 0]
            return np.sqrt(prior - np.sum(cross @ self.precision * cross, axis=1))

        log_S = deviation(line.depletion(same), line.log_S_by_S0)
        return log_S, deviation(same, np.zeros((len(same), 1)))

    def trend(self) -> tuple[Floats, Floats]:
        """The logit's line and slow curve, and the variance of a period's logit around that."""
        line, series = self.line, self.series
        prior = series.logit_prior(self.variances[:1])
        cross = line.of_logit(prior)
        trend = series.start.logit.mean() + prior @ self.tilt.logit + self.weights @ cross
        variance = np.diag(prior) - np.sum(cross * (self.precision @ cross), axis=0)
        return trend, variance + self.variances[1:3].sum()
