"""Summary statistics of the data among those of simulations, and their synthetic likelihood."""

from collections.abc import Iterable
from types import MappingProxyType
from typing import Any, Unpack

import numpy as np
import pandas as pd
import xarray as xr

from pypomp_core.base.docstrings import documented
from pypomp_core.base.errors import ArgumentError, RunError, listing
from pypomp_core.methods.objective import Objective, ThreadedOptions
from pypomp_core.methods.probes import plots
from pypomp_core.methods.probes.basic import Observables
from pypomp_core.methods.probes.comparison import NEEDS, Comparison, ComparisonResult, Matching
from pypomp_core.methods.probes.probe_set import ProbeSet
from pypomp_core.methods.probes.synthetic import synthetic_loglik
from pypomp_core.model.parameters import Params
from pypomp_core.model.pomp import Pomp
from pypomp_core.results.axes import AxesLike
from pypomp_core.results.frames import long_frame
from pypomp_core.results.result import ModelLike
from pypomp_core.runner.options import RunOptions, model_args, running
from pypomp_core.runner.prepare import inherited, prepare
from pypomp_core.runner.verbs import with_options


class ProbeResult(ComparisonResult):
    """Summary statistics of the data and of simulations, as `probe` returns them.

    `logLik` gives the synthetic log likelihood. If there are many sets of parameters, all but
    `datvals` are over `set` too.

    Examples
    --------
    >>> probes = [pomp.probe_mean("Y"), pomp.probe_sd("Y")]
    >>> checked = pomp.probe(pomp.load_model("gompertz"), probes, nsim=100, seed=1)
    >>> dict(checked.simvals.sizes)
    {'sim': 100, 'probe': 2}
    """

    kind = "probe"

    @property
    def datvals(self) -> xr.DataArray:
        """The data's values, over `probe`."""
        return self._array("datvals")

    @property
    def simvals(self) -> xr.DataArray:
        """The simulations' values, over `sim` and `probe`."""
        return self._array("simvals")

    @property
    def quantiles(self) -> xr.DataArray:
        """The share of the simulations strictly below the data, over `probe`."""
        return self._array("quantiles")

    @property
    def pvals(self) -> xr.DataArray:
        """Two-sided p-values of the data among the simulations, over `probe`."""
        return self._array("pvals")

    def summary(self) -> pd.DataFrame:
        """Tabulate how the data compare with the simulations.

        Returns
        -------
        pandas.DataFrame
            One row for each set and probe, with `data`, `sim_mean`, `sim_sd`, `quantile`, `pval`
            and `status`. `synth_loglik` is that of all the probes together.
        """
        rows = [*self._run_dims, "probe"]
        return long_frame(
            rows,
            data=self.datvals,
            sim_mean=self.simvals.mean("sim", skipna=False),
            sim_sd=self.simvals.std("sim", ddof=1, skipna=False),
            quantile=self.quantiles,
            pval=self.pvals,
            synth_loglik=self._data["loglik"],
            status=self.status,
        ).set_index(rows)

    @documented
    def to_dataframe(self, *, include_data: bool = False) -> pd.DataFrame:
        """Tabulate the probes' values.

        Returns
        -------
        pandas.DataFrame
            One row for each set and simulation, with a column for each probe.
        """
        return self._frame(self.simvals, self.datvals if include_data else None)

    @documented
    def plot(self, ax: AxesLike = None) -> np.ndarray:
        """Plot the simulations' probes as a scatterplot matrix, with the data in red.

        The diagonal has histograms, and below it are the correlations. The result must hold one set
        of parameters.

        Returns
        -------
        numpy.ndarray
            The square array of matplotlib axes.
        """
        return plots.draw_probes(self._only_set(), ax)


class _Probing(Comparison):
    result_type = ProbeResult
    outputs = MappingProxyType(
        {"simvals": ("sim", "probe"), "quantiles": ("probe",), "pvals": ("probe",), "loglik": ()}
    )

    def __init__(self, source: Any, model: Pomp, probes: Any, nsim: int | None) -> None:
        if probes is None and isinstance(source, ProbeResult):
            probes = source._code
        super().__init__(model, inherited(source, nsim=nsim)["nsim"])
        self.probes = ProbeSet(probes, self.data)
        names = self.probes.names
        if self.nsim <= len(names):
            raise ArgumentError(
                f"nsim={self.nsim} is too few: the synthetic likelihood needs more simulations "
                f"than the {len(names)} probes {listing(names, most=30)}."
            )
        self.features = xr.Dataset({"datvals": ("probe", self.probes.on_data)}, {"probe": names})
        self.settings, self.code = {}, self.probes.probes

    def compare(self, simulations: Observables) -> dict[str, Any]:
        data, sims, names = self.probes.on_data, self.probes(simulations), self.probes.names
        if (invalid := ~np.isfinite(sims)).any():
            raise RunError(
                f"These probes are not finite in {invalid.any(axis=1).sum()} of {self.nsim} "
                f"simulations: {listing(np.array(names)[invalid.any(axis=0)])}."
            )
        # A tie is as extreme as the data. Left out, it makes a count's commonest value look rare.
        tail = np.minimum((sims <= data).sum(axis=0), (sims >= data).sum(axis=0))
        return {
            "simvals": sims,
            "quantiles": (sims < data).sum(axis=0) / self.nsim,
            "pvals": np.minimum(1, 2 * (tail + 1) / (self.nsim + 1)),
            "loglik": synthetic_loglik(data, sims, names),
        }


@with_options
def probe(
    model: ModelLike,
    /,
    probes: Any = None,
    nsim: int | None = None,
    *,
    params: Params = None,
    **options: Unpack[RunOptions],
) -> ProbeResult:
    """Compare summary statistics of the data with those of simulations.

    A value that is missing in the data is made missing in the simulations too.

    Parameters
    ----------
    model : Pomp or Result
        A model with data. A result hands on its model, its estimates and its settings.
    probes : function, list or dict
        A probe, a list of them, or a dictionary that names them. A probe is one of the
        `probe_*` family, or any function from a dictionary of series to a number, an array or a
        dictionary of those. A result of `probe` hands its own on, unless it was loaded from a
        file.
    nsim : int
        The number of simulations, which must exceed the number of the probes' values. A result
        hands its own on.

    Returns
    -------
    ProbeResult
        The probes' values and p-values. `logLik` gives the synthetic log likelihood.

    References
    ----------
    Wood (2010). Statistical inference for noisy nonlinear ecological dynamic systems. Nature
    466, 1102-1104.

    Examples
    --------
    >>> probes = [pomp.probe_mean("Y"), pomp.probe_sd("Y")]
    >>> checked = pomp.probe(pomp.load_model("gompertz"), probes, nsim=100, seed=1)
    >>> table = checked.summary()
    """
    problem = prepare(probe, model, params, model_args(options), NEEDS, needs_data=True)
    with running("probe", model, options) as runner:
        return _Probing(model, problem.model, probes, nsim).run(runner, problem)


@with_options
def probe_objfun(
    model: ModelLike,
    /,
    probes: Any = None,
    nsim: int | None = None,
    *,
    est: str | Iterable[str] = (),
    **options: Unpack[ThreadedOptions],
) -> Objective:
    """Make an objective function for probe matching: minus the synthetic log likelihood.

    Parameters
    ----------
    model : Pomp or Result
        A model with data. A result hands on its model, its estimates and its settings.
    probes : function, list or dict
        A probe, a list of them, or a dictionary that names them. A probe is one of the
        `probe_*` family, or any function from a dictionary of series to a number, an array or a
        dictionary of those. A result of `probe` hands its own on, unless it was loaded from a
        file.
    nsim : int
        The number of simulations, which must exceed the number of the probes' values. A result
        hands its own on.
    params : dict or Series, optional
        One set of values in place of the model's: the start for those in `est`, and the fixed
        values of the rest.
    seed : int or JAX key, optional
        The seed that every call of the function uses. By default a new one is drawn, once.

    Returns
    -------
    Objective
        The function to minimise. `.start` is its first argument, `.params(x)` gives the
        parameters on the natural scale, and `.result(x)` the result of `probe`.

    References
    ----------
    Wood (2010). Statistical inference for noisy nonlinear ecological dynamic systems. Nature
    466, 1102-1104.

    Examples
    --------
    >>> from scipy.optimize import minimize
    >>> probes = [pomp.probe_mean("Y"), pomp.probe_sd("Y")]
    >>> f = pomp.probe_objfun(pomp.load_model("gompertz"), probes, nsim=50, est="K", seed=1)
    >>> best = minimize(f, f.start, method="Nelder-Mead", options={"maxfev": 20})
    >>> estimates = f.params(best.x)
    """
    objective = _ProbeMatching(probe_objfun, model, est, options)
    objective._comparison = _Probing(model, objective._model, probes, nsim)
    return objective


class _ProbeMatching(Matching):
    _verb = "probe"

    def _value(self, params: dict[str, float]) -> float:
        return -float(self._result(params)._data["loglik"])
