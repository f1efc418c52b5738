"""Summary statistics of the data among those of simulations, and their synthetic likelihood."""

from collections.abc import Iterable
from types import MappingProxyType
from typing import Any, Unpack

import numpy as np
import pandas as pd
import xarray as xr

from pypomp_core.base.errors import ArgumentError, RunError, listing
from pypomp_core.methods.objective import Objective, ThreadedOptions
from pypomp_core.methods.probes import plots
from pypomp_core.methods.probes.basic import Observables
from pypomp_core.methods.probes.comparison import NEEDS, Comparison, ComparisonResult, Matching
from pypomp_core.methods.probes.probe_set import ProbeSet
from pypomp_core.methods.probes.synthetic import synthetic_loglik
from pypomp_core.model.parameters import Params
from pypomp_core.model.pomp import Pomp
from pypomp_core.results.frames import long_frame
from pypomp_core.results.result import ModelLike
from pypomp_core.runner.options import RunOptions, model_args, running
from pypomp_core.runner.prepare import inherited, prepare
from pypomp_core.runner.verbs import with_options


class ProbeResult(ComparisonResult):
    """Probes of the data and of simulations. `logLik` gives the synthetic log likelihood."""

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
        """Two-sided p-values, over `probe`."""
        return self._array("pvals")

    def summary(self) -> pd.DataFrame:
        """One row for each set and probe. `synth_loglik` is that of all the probes together."""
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

    def to_dataframe(self, *, include_data: bool = False) -> pd.DataFrame:
        """One row for each simulation. `include_data` puts the data first, as `sim` "data"."""
        return self._frame(self.simvals, self.datvals if include_data else None)

    def plot(self, ax: Any = None) -> Any:
        """Histograms, scatter plots and correlations, the data in red. Returns the grid of axes."""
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
    """Apply `probes` to the data and to `nsim` simulations, which get the data's gaps.

    `probes` is a probe, a list of them or a dict that names them. A probe is one of the
    `probe_*` family, or any function from a dict of series to a number, an array or a dict.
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
    """x"""
    objective = _ProbeMatching(probe_objfun, model, est, options)
    objective._comparison = _Probing(model, objective._model, probes, nsim)
    return objective


class _ProbeMatching(Matching):
    _verb = "probe"

    def _value(self, params: dict[str, float]) -> float:
        return -float(self._result(params)._data["loglik"])
