"""The data's power spectrum among those of simulations (Reuman et al. 2006, PNAS 103, 18860)."""

from collections.abc import Iterable
from types import MappingProxyType
from typing import Any, Unpack

import numpy as np
import pandas as pd
import xarray as xr

from pypomp_core.base import arguments
from pypomp_core.base.arguments import Floats, Names
from pypomp_core.base.docstrings import documented
from pypomp_core.base.errors import ArgumentError, RunError, listing
from pypomp_core.methods.objective import Objective, ThreadedOptions
from pypomp_core.methods.probes import plots, series
from pypomp_core.methods.probes.basic import Observables
from pypomp_core.methods.probes.comparison import NEEDS, Comparison, ComparisonResult, Matching
from pypomp_core.methods.probes.series import Transform
from pypomp_core.model.data.tables import numbers
from pypomp_core.model.names import expand
from pypomp_core.model.parameters import Params
from pypomp_core.model.pomp import Pomp
from pypomp_core.results.axes import AxesLike
from pypomp_core.results.frames import long_frame
from pypomp_core.results.result import ModelLike
from pypomp_core.runner.options import RunOptions, model_args, running
from pypomp_core.runner.prepare import inherited, prepare
from pypomp_core.runner.verbs import with_options

_DEGREES = {"none": 0, "mean": 0, "linear": 1, "quadratic": 2}  # the mean shows only at frequency 0
_UNEVEN = 0.025


class SpectResult(ComparisonResult):
    """Smoothed power spectra of the data and of simulations, as `spect` returns them.

    They are the log10 of the power. If there are many sets of parameters, all but `datspec` are
    over `set` too.

    Examples
    --------
    >>> spectra = pomp.spect(pomp.load_model("gompertz"), kernel_width=3, nsim=50, seed=1)
    >>> spectra.simspec.dims
    ('sim', 'frequency', 'observable')
    """

    kind = "spect"

    @property
    def datspec(self) -> xr.DataArray:
        """The data's spectra, over `frequency` (cycles per unit of time) and `observable`."""
        return self._array("datspec")

    @property
    def simspec(self) -> xr.DataArray:
        """The simulations' spectra, over `sim`, `frequency` and `observable`."""
        return self._array("simspec")

    @property
    def pvals(self) -> xr.DataArray:
        """How often a simulation is as far from the mean spectrum as the data, by `observable`."""
        return self._array("pvals")

    @property
    def pval_all(self) -> xr.DataArray:
        """The p-value for all the observables together."""
        return self._array("pval_all")

    def summary(self) -> pd.DataFrame:
        """Tabulate the p-values.

        Returns
        -------
        pandas.DataFrame
            One row for each set and observable, with `pval`, the joint `pval_all` and `status`.
        """
        rows = [*self._run_dims, "observable"]
        table = long_frame(rows, pval=self.pvals, pval_all=self.pval_all, status=self.status)
        return table.set_index(rows)

    @documented
    def to_dataframe(self, *, include_data: bool = False) -> pd.DataFrame:
        """Tabulate the spectra.

        Returns
        -------
        pandas.DataFrame
            One row for each set, simulation and frequency, with a column for each observable.
        """
        return self._frame(self.simspec, self.datspec if include_data else None, "frequency")

    @documented
    def plot(self, ax: AxesLike = None) -> np.ndarray:
        """Plot the data's spectra over the simulations' median and 50% and 95% bands.

        The result must hold one set of parameters.

        Returns
        -------
        numpy.ndarray
            The matplotlib axes, one for each subplot.
        """
        return plots.draw_spectra(self._only_set(), ax)


class _Spectra(Comparison):
    result_type = SpectResult
    outputs = MappingProxyType(
        {"simspec": ("sim", "frequency", "observable"), "pvals": ("observable",), "pval_all": ()}
    )

    def __init__(self, source: Any, model: Pomp, transform: Transform, **given: Any) -> None:
        given = inherited(source, **given)
        super().__init__(model, given["nsim"])
        if self.nsim < 2:
            raise ArgumentError("nsim must be 2 or more, to show how much the spectra vary.")
        if transform is None and isinstance(source, SpectResult) and source.settings["transformed"]:
            transform = source._code
            if transform is None:
                raise ArgumentError("A file does not keep transform_data. Give it again.")
        self.code = series.checked_transform("transform_data", transform)
        wanted = model.obsnames if given["vars"] is None else arguments.names("vars", given["vars"])
        self.vars = arguments.names("vars", expand("vars", wanted, "observable", model.obsnames))
        if not self.vars:
            raise ArgumentError("vars names no observable.")
        self.settings = {
            "kernel_width": arguments.count("kernel_width", given["kernel_width"]),
            "detrend": arguments.choice("detrend", given["detrend"] or "none", _DEGREES),
            "vars": list(self.vars),
            "transformed": transform is not None,
        }

        data = self._transformed(self.data)
        if gaps := [v for v, x in zip(self.vars, data, strict=True) if not np.isfinite(x).all()]:
            raise ArgumentError(
                f"A spectrum needs a whole series, and there are missing or infinite values in "
                f"{listing(gaps)}. A transform_data that fills the gaps treats the data and the "
                "simulations alike."
            )
        self.on_data = self._log_power(data)[0]
        if flat := self._without_power(self.on_data[None]):
            raise ArgumentError(f"The data of {flat} have no power at some frequency.")
        span = data[0].shape[1] * series.interval(model.times, _UNEVEN, "A spectrum")
        frequency = np.arange(1, len(self.on_data) + 1) / span
        coords = {"frequency": frequency, "observable": list(self.vars)}
        self.features = xr.Dataset({"datspec": ((*coords,), self.on_data)}, coords)

    def _transformed(self, y: Observables) -> list[Floats]:
        return [series.transformed(y[var], self.code) for var in self.vars]

    def _log_power(self, each: list[Floats]) -> Floats:
        width, degree = self.settings["kernel_width"], _DEGREES[self.settings["detrend"]]
        biweight = (1 - np.linspace(-1, 1, 2 * width + 1) ** 2) ** 2
        with np.errstate(all="ignore"):
            power = [series.periodogram(series.detrended(x, degree), biweight) for x in each]
            return np.log10(np.stack(power, axis=2))

    def _without_power(self, spectra: Floats) -> str:
        return listing(np.array(self.vars)[~np.isfinite(spectra).all(axis=(0, 1))])

    def compare(self, simulations: Observables) -> dict[str, Any]:
        sims = self._log_power(self._transformed(simulations))
        if flat := self._without_power(sims):
            count = (~np.isfinite(sims)).any(axis=(1, 2)).sum()
            raise RunError(
                f"{flat} has no log spectrum in {count} of {self.nsim} simulations, "
                "where it is constant or has missing or infinite values."
            )
        mean = sims.mean(axis=0)
        theirs, ours = ((sims - mean) ** 2).sum(axis=1), ((self.on_data - mean) ** 2).sum(axis=0)
        return {
            "simspec": sims,
            "pvals": (1 + (theirs >= ours).sum(axis=0)) / (self.nsim + 1),
            "pval_all": (1 + (theirs.sum(axis=1) >= ours.sum()).sum()) / (self.nsim + 1),
        }


@with_options
def spect(
    model: ModelLike,
    /,
    vars: Names = None,
    *,
    kernel_width: int | None = None,
    nsim: int | None = None,
    transform_data: Transform = None,
    detrend: str | None = None,
    params: Params = None,
    **options: Unpack[RunOptions],
) -> SpectResult:
    """Compare the power spectra of the data with those of simulations.

    Parameters
    ----------
    model : Pomp or Result
        A model with data. A result hands on its model, its estimates and its settings.
    vars : str or list of str, optional
        The observables, by default all. Their times must be evenly spaced, with no value
        missing.
    kernel_width : int
        The number of frequencies to each side over which the periodogram is smoothed.
    nsim : int
        The number of simulations, 2 or more.
    transform_data : function, optional
        A function from a series to a series, such as `np.log1p`, for the data and the
        simulations.
    detrend : {"none", "mean", "linear", "quadratic"}, optional
        The trend to take out of each series after that, by default "none".

    Returns
    -------
    SpectResult
        The spectra, and p-values for the data's distance from the simulations' mean.

    References
    ----------
    Reuman, Desharnais, Costantino, Ahmad and Cohen (2006). Power spectra reveal the influence
    of stochasticity on nonlinear population dynamics. Proceedings of the National Academy of
    Sciences 103, 18860-18865.

    Examples
    --------
    >>> spectra = pomp.spect(pomp.load_model("gompertz"), kernel_width=3, nsim=50, seed=1)
    >>> p_values = spectra.pvals
    """
    problem = prepare(spect, model, params, model_args(options), NEEDS, needs_data=True)
    given = {"vars": vars, "kernel_width": kernel_width, "nsim": nsim, "detrend": detrend}
    with running("spect", model, options) as runner:
        return _Spectra(model, problem.model, transform_data, **given).run(runner, problem)


@with_options
def spect_objfun(
    model: ModelLike,
    /,
    vars: Names = None,
    *,
    est: str | Iterable[str] = (),
    weights: Any = 1,
    kernel_width: int | None = None,
    nsim: int | None = None,
    transform_data: Transform = None,
    detrend: str | None = None,
    **options: Unpack[ThreadedOptions],
) -> Objective:
    """Make an objective function for spectrum matching.

    It is a weighted sum over the frequencies and observables. Each term is the squared
    difference between the data's log spectrum and the simulations' mean, divided by the
    simulations' variance.

    Parameters
    ----------
    model : Pomp or Result
        A model with data. A result hands on its model, its estimates and its settings.
    vars : str or list of str, optional
        The observables, by default all. Their times must be evenly spaced, with no value
        missing.
    kernel_width : int
        The number of frequencies to each side over which the periodogram is smoothed.
    nsim : int
        The number of simulations, 2 or more.
    transform_data : function, optional
        A function from a series to a series, such as `np.log1p`, for the data and the
        simulations.
    detrend : {"none", "mean", "linear", "quadratic"}, optional
        The trend to take out of each series after that, by default "none".
    weights : float, array_like or function, default 1
        A weight for each frequency, or a function from a frequency to its weight. They are
        scaled to a mean of 1.
    params : dict or Series, optional
        One set of values in place of the model's: the start for those in `est`, and the fixed
        values of the rest.
    seed : int or JAX key, optional
        The seed that every call of the function uses. By default a new one is drawn, once.

    Returns
    -------
    Objective
        The function to minimise. `.start` is its first argument, `.params(x)` gives the
        parameters on the natural scale, and `.result(x)` the result of `spect`.

    References
    ----------
    Reuman, Desharnais, Costantino, Ahmad and Cohen (2006). Power spectra reveal the influence
    of stochasticity on nonlinear population dynamics. Proceedings of the National Academy of
    Sciences 103, 18860-18865.

    Examples
    --------
    >>> model = pomp.load_model("gompertz")
    >>> f = pomp.spect_objfun(model, est=["sigma", "tau"], kernel_width=3, nsim=50, seed=1)
    >>> mismatch = f(f.start)
    """
    objective = _SpectrumMatching(spect_objfun, model, est, options)
    given = {"vars": vars, "kernel_width": kernel_width, "nsim": nsim, "detrend": detrend}
    objective._comparison = spectra = _Spectra(model, objective._model, transform_data, **given)
    objective._weights = _weights(weights, spectra.features["frequency"].values)
    return objective


def data_spectrum(model: Pomp, **settings: Any) -> Floats:
    """What `spect` would find for the data, with no transform."""
    return _Spectra(None, model, None, **settings).on_data


def _weights(given: Any, frequency: Floats) -> Floats:
    weights = numbers("weights", [given(f) for f in frequency] if callable(given) else given)
    if weights.shape not in ((), frequency.shape):
        raise ArgumentError(
            f"weights must be one for each of the {len(frequency)} frequencies, "
            f"and has the shape {weights.shape}."
        )
    if not (np.isfinite(weights).all() and (weights >= 0).all() and weights.any()):
        raise ArgumentError("weights must be finite, none negative and not all zero.")
    return np.broadcast_to(weights / weights.mean(), frequency.shape)


class _SpectrumMatching(Matching):
    _verb = "spect"
    _weights: Floats  # over the frequencies

    def _value(self, params: dict[str, float]) -> float:
        result = self._result(params)
        data, sims = result.datspec.values, result.simspec.values
        if (same := (np.ptp(sims, axis=0) < 1e-12).any(axis=0)).any():
            names = listing(result.datspec["observable"].values[same])
            raise RunError(f"The spectrum of {names} is the same in every simulation.")
        squares = self._weights[:, None] * (data - sims.mean(axis=0)) ** 2
        return float((squares / sims.var(axis=0)).sum())
