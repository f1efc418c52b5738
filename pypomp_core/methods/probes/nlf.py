"""Nonlinear forecasting: a quasi-likelihood from an autoregression fitted to one long simulation.

Ellner et al. (1998), American Naturalist 151, 425; Kendall et al. (2005), Ecological Monographs
75, 259.
"""

import math
from collections.abc import Callable, Iterable
from dataclasses import dataclass, replace
from typing import Any, Unpack

import numpy as np

from pypomp_core.base import arguments, limits
from pypomp_core.base.arguments import Floats
from pypomp_core.base.errors import ArgumentError, ModelError, RunError, listing, number, warn
from pypomp_core.engine.simulator import PathInputs
from pypomp_core.methods.objective import Objective, ObjectiveOptions
from pypomp_core.methods.probes import series
from pypomp_core.methods.probes.comparison import NEEDS
from pypomp_core.methods.simulation.paths import run_paths
from pypomp_core.model.components.steppers import warn_if_off_grid
from pypomp_core.model.data.tables import numbers
from pypomp_core.model.pomp import Pomp
from pypomp_core.results.result import OK, ModelLike, observed
from pypomp_core.runner.verbs import with_options
from pypomp_core.variates.keys import derive

_UNEVEN = 1e-3
_MARGIN = 0.1  # the share of the simulation's range by which the basis extends beyond it
_LEAST, _ADVISED = 10, 30  # simulated values for each coefficient


@with_options
def nlf_objfun(
    model: ModelLike,
    /,
    *,
    lags: int | Iterable[int],
    ti: float,
    tf: float,
    est: str | Iterable[str] = (),
    nrbf: int = 4,
    period: float | None = None,
    tensor: bool = True,
    transform_data: Callable[[Floats], Any] | None = None,
    **options: Unpack[ObjectiveOptions],
) -> Objective:
    """Make an objective function for nonlinear forecasting: minus the log quasi-likelihood.

    An autoregression on radial basis functions is fitted to one long simulation, and then
    forecasts the data. The model must be stationary or periodic, so neither rprocess nor
    rmeasure may read a covariate. The times must be evenly spaced.

    Parameters
    ----------
    model : Pomp or Result
        A model with data. A result hands on its model, its estimates and its settings.
    lags : int or list of int
        The lags of the predictors, counted in observations.
    ti, tf : float
        The first and the last time of the simulation that is used. A `ti` after t0 leaves out
        the transient. There should be 30 times or more for each of the regression's terms.
    nrbf : int, default 4
        The number of basis functions for each observable at each lag, 4 or more.
    period : float, optional
        The period of any seasonality, in the model's unit of time.
    tensor : bool, default True
        With a `period`, whether all the coefficients vary with the season, and not only the
        intercept.
    transform_data : function, optional
        A function from the array of one time's observations to another of that length, for the
        data and the simulation.
    params : dict or Series, optional
        One set of values in place of the model's: the start for those in `est`, and the fixed
        values of the rest.
    seed : int or JAX key, optional
        The seed that every call of the function uses. By default a new one is drawn, once.

    Returns
    -------
    Objective
        The function to minimise. `.start` is its first argument, `.params(x)` gives the
        parameters on the natural scale, and `.result(x)` the model at those parameters.

    References
    ----------
    Ellner, Bailey, Bobashev, Gallant, Grenfell and Nychka (1998). Noise and nonlinearity in
    measles epidemics: combining mechanistic and statistical approaches to population modeling.
    American Naturalist 151, 425-440.

    Examples
    --------
    >>> f = pomp.nlf_objfun(pomp.load_model("gompertz"), est="r", lags=1, ti=100, tf=500, seed=1)
    >>> value = f(f.start)
    """
    objective = _Forecasting(nlf_objfun, model, est, options)
    if used := objective._model._program("nlf_objfun").covariates("rprocess", "rmeasure"):
        raise ModelError(
            f"Nonlinear forecasting needs a stationary or periodic model, and this one has the "
            f"covariates {listing(used)}. Compute any seasonality from t, and give period=."
        )
    steps = tuple(arguments.count("lags", lag) for lag in np.ravel(np.array(lags, dtype=object)))
    if not steps or len(set(steps)) < len(steps):
        raise ArgumentError(f"lags must be one or more different numbers, not [{listing(steps)}].")
    if arguments.count("nrbf", nrbf) < 4:
        raise ArgumentError(f"nrbf must be at least 4, not {nrbf}.")
    if tensor not in (True, False):
        raise ArgumentError(f"tensor must be True or False, not {tensor!r}.")
    period = None if period is None else arguments.positive("period", period)
    forecaster = Forecaster(steps, int(nrbf), period, bool(tensor))
    times = _long_times(objective._model, ti, tf, forecaster)
    objective._set_up(forecaster, times, series.checked_transform("transform_data", transform_data))
    return objective


@dataclass(frozen=True)
class Forecaster:
    """An additive autoregression. Series are over (time, observable)."""

    lags: tuple[int, ...]
    nrbf: int
    period: float | None
    tensor: bool

    @property
    def terms(self) -> int:
        """The number of the regression's terms for each observable."""
        plain = len(self.lags) * self.nrbf
        return plain if not self.period else plain * self.nrbf if self.tensor else plain + self.nrbf

    def loglik(self, data: Floats, times: Floats, sim: Floats, sim_times: Floats) -> float:
        """The normal log density of the errors in the data, where no value is missing."""
        low, high = sim.min(axis=0), sim.max(axis=0)
        ends = low - _MARGIN * (high - low), high + _MARGIN * (high - low)
        x, y = self._regression(sim, sim_times, *ends)
        norms = np.linalg.norm(x, axis=0)
        norms[norms == 0] = 1
        weights = np.linalg.lstsq(x / norms, y, rcond=1e-10)[0] / norms[:, None]
        spread = np.atleast_2d(np.cov(y - x @ weights, rowvar=False))
        sizes = y.std(axis=0)
        if not sizes.all() or np.linalg.eigvalsh(spread / np.outer(sizes, sizes))[0] < 1e-14:
            raise RunError(
                "The simulation is forecast without error, or its observables are collinear."
            )
        root = np.linalg.cholesky(spread)
        x, y = self._regression(data, times, *ends)
        errors = np.linalg.solve(root, (y - x @ weights)[self.complete(data)].T)
        each = np.log(np.diag(root)).sum() + len(root) * math.log(2 * math.pi) / 2
        return float(-(errors**2).sum() / 2 - errors.shape[1] * each)

    def complete(self, data: Floats) -> np.ndarray:
        """Which forecasts have their outcome and all their predictors."""
        return ~np.isnan(self._lagged(data, (0, *self.lags)).sum(axis=1))

    def _lagged(self, values: Floats, lags: tuple[int, ...]) -> Floats:
        rows = np.arange(max(self.lags), len(values))
        return np.hstack([values[rows - lag] for lag in lags])

    def _regression(
        self, values: Floats, times: Floats, low: Floats, high: Floats
    ) -> tuple[Floats, Floats]:
        first, count = max(self.lags), len(self.lags)
        x = self._basis(self._lagged(values, self.lags), np.tile(low, count), np.tile(high, count))
        if self.period:
            # As in R, the first centre is at -0.1 whatever the period.
            season = self._basis(times[first:, None] % self.period, -0.1, 1.1 * self.period)
            if self.tensor:
                x = (x[:, :, None] * season[:, None]).reshape(len(x), -1)
            else:
                x = np.hstack([x, season])
        return x, values[first:]

    def _basis(self, columns: Floats, low: Any, high: Any) -> Floats:
        """Gaussian functions of each column, centred evenly from `low` to `high`."""
        places = (columns - low) / (high - low) * self.nrbf
        gaps = places[:, :, None] - np.linspace(0, self.nrbf, self.nrbf)
        return np.exp(-0.5 * gaps * gaps).reshape(len(columns), -1)


def _long_times(model: Pomp, ti: float, tf: float, forecaster: Forecaster) -> Floats:
    if len(model.times) <= max(forecaster.lags):
        raise ArgumentError(
            f"A lag of {max(forecaster.lags)} leaves nothing of {len(model.times)} observations."
        )
    step = series.interval(model.times, _UNEVEN, "Nonlinear forecasting")
    if not model.t0 <= arguments.real("ti", ti) < arguments.real("tf", tf):
        raise ArgumentError(
            f"ti={number(ti)} must be from t0={number(model.t0)} on, and before tf={number(tf)}."
        )
    count, terms = math.floor((tf - ti) / step + 1e-10) + 1, forecaster.terms
    limits.check_memory(40.0 * count * terms * len(model.obsnames), f"Forecasting to tf={tf:g}")
    short = f"A simulation of {count} times is short for {terms} terms."
    if count < (least := max(_LEAST * terms, max(forecaster.lags) + 2 * terms)):
        raise ArgumentError(f"{short} tf must be at least {number(ti + least * step)}.")
    if count < _ADVISED * terms:
        warn(f"{short} A tf of {number(ti + _ADVISED * terms * step)} or more is better.")
    return arguments.frozen(np.minimum(ti + step * np.arange(count), tf))


class _Forecasting(Objective):
    _verb, _needs = "nlf", NEEDS

    def _set_up(self, forecaster: Forecaster, times: Floats, transform: series.Transform) -> None:
        """Make the model of the long simulation, and transform the data."""
        self._forecaster, self._transform = forecaster, transform
        names = replace(self._model._declared, observable=self._model.obsnames)
        self._long = replace(self._model, times=times, _data=None, _timelines={}, _declared=names)
        assert self._model.rprocess
        warn_if_off_grid(self._model.rprocess, self._model.t0, times)
        data = observed(self._model).values
        self._data = self._transformed(data)
        invalid = ~np.isfinite(self._data).all(axis=1) & ~np.isnan(data).any(axis=1)
        if invalid.any():
            first = number(self._model.times[np.argmax(invalid)])
            raise ArgumentError(f"The data are not finite at time {first}, after any transform.")
        self._data = np.where(np.isnan(data).any(axis=1)[:, None], np.nan, self._data)
        if not forecaster.complete(self._data).any():
            raise ArgumentError("The data have so many gaps that these lags leave no forecast.")

    def _transformed(self, values: Floats) -> Floats:
        if self._transform is None:
            return values
        with np.errstate(all="ignore"):
            if isinstance(self._transform, np.ufunc):
                return self._transform(values)
            made = numbers("transform_data", [self._transform(row) for row in values.copy()])
        if made.size != values.size:
            raise ArgumentError(
                f"transform_data must give one value for each of {listing(self._model.obsnames)}."
            )
        return made.reshape(values.shape)

    def _value(self, params: dict[str, float]) -> float:
        runner, model = self._runner(), self._long._fit_for([params])
        theta = np.array([[*params.values()]]).T
        inputs = PathInputs(derive(runner.root, np.zeros(1, int)), theta, None)
        program, status = model._program("nlf_objfun"), np.array([OK], object)
        paths = run_paths(runner, model, program, inputs, status, measures=True)
        if paths.status[0] != OK:
            raise RunError(paths.status[0])
        sim, names = self._transformed(paths.obs[0]), np.array(model.obsnames)
        if (invalid := ~np.isfinite(sim)).any():
            raise RunError(
                f"The simulation of {listing(names[invalid.any(axis=0)])} is not finite at time "
                f"{number(model.times[np.argmax(invalid.any(axis=1))])}, after any transform."
            )
        if (constant := np.ptp(sim, axis=0) == 0).any():
            raise RunError(f"The simulation of {listing(names[constant])} is constant.")
        return -self._forecaster.loglik(self._data, self._model.times, sim, model.times)

    def _result(self, params: dict[str, float]) -> Pomp:
        return self._model._with_values(params)._fit_for([params])

    def _facts(self) -> list[str]:
        return [f"lags=[{listing(self._forecaster.lags)}]", f"nrbf={self._forecaster.nrbf}"]
