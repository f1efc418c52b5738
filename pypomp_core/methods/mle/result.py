"""What `mif` returns."""

from typing import Any

import numpy as np
import xarray as xr

from pypomp_core.base.arguments import Floats
from pypomp_core.methods.mle import panel_walk
from pypomp_core.model.panels.flat_names import flat_name, split_name
from pypomp_core.results.iterated import Estimates
from pypomp_core.results.panels import PanelArrays


class IteratedFiltering(Estimates):
    """A result with the traces of IF2, and the step sizes of its random walk."""

    def _listed(self) -> list[str]:
        return list(self._step_sizes())

    def _estimated(self) -> set[str]:
        still = {name for name, sd in self._step_sizes().items() if not sd.any()}
        return {*self._listed()} - still

    def _step_sizes(self) -> dict[str, Floats]:
        sizes = self._data["rw_sd"]
        return dict(zip(sizes["walker"].values.tolist(), sizes.values.T, strict=True))


class MifResult(IteratedFiltering):
    """The estimates that `mif` reached.

    `coef` gives them, over any `set` and `rep`, and `traces` their values at each iteration.
    `logLik` is that of the last filter, whose parameters were perturbed, so run `pfilter` on
    the result for a figure to report. `resume` adds iterations.

    Examples
    --------
    >>> model = pomp.load_model("gompertz")
    >>> fit = pomp.mif(model, Np=100, Nmif=3, rw_sd={"r": 0.02}, cooling_fraction_50=0.5, seed=1)
    >>> pomp.traces(fit, "r").sizes["iteration"]
    4
    >>> evaluated = pomp.pfilter(fit, reps=3, seed=2)
    """

    kind = "mif"

    def _stage(self) -> dict[str, Any]:
        steps = self._step_sizes()
        sizes = {name: sd.tolist() if np.ptp(sd) else float(sd[0]) for name, sd in steps.items()}
        return super()._stage() | {"rw_sd": sizes}


class PanelIteratedFiltering(PanelArrays, IteratedFiltering):
    """A result with the traces of IF2 on a panel."""

    def _traces(self) -> xr.DataArray:
        """Each unit's log likelihood follows `loglik`, under panelPomp's name `unitLoglik`."""
        traces, each = super()._traces(), self._data["unit_loglik_trace"]
        values = np.concatenate([traces.values[..., :1], each.values, traces.values[..., 1:]], -1)
        first, *others = traces["parameter"].values.tolist()
        names = [first, *(flat_name("unitLoglik", unit) for unit in each["unit"].values), *others]
        return xr.DataArray(values, {**traces.coords, "parameter": names}, traces.dims, "traces")

    def _step_sizes(self) -> dict[str, Floats]:
        return panel_walk.sizes_in(self._data)

    def _plotted_traces(self) -> dict[str, xr.DataArray]:
        """The units' values of one parameter share a plot."""
        groups: dict[str, list[str]] = {}
        for name in ("loglik", *self._step_sizes()):
            groups.setdefault(split_name(name)[0], []).append(name)
        traces = self._traces()
        return {base: traces.sel(parameter=names) for base, names in groups.items()}


class PanelMifResult(PanelIteratedFiltering, MifResult):
    """The estimates that `mif` reached on a panel.

    It is like `MifResult`. A unit's own parameter has a name such as "tau[a]", and
    ``coef(result, "tau")`` is over `unit`. `traces` also has each unit's log likelihood, as
    "unitLoglik[a]".

    Examples
    --------
    >>> towns = pomp.panel({name: pomp.load_model("gompertz") for name in ("a", "b")})
    >>> fit = pomp.mif(towns, Np=100, Nmif=3, rw_sd={"r": 0.02}, cooling_fraction_50=0.5, seed=1)
    >>> pomp.logLik(fit, by_unit=True).dims
    ('unit',)
    """

    kind = "panel_mif"
