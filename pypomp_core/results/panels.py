"""What the verbs return for a panel."""

from collections.abc import Callable, Iterable
from typing import Any, ClassVar, cast

import numpy as np
import pandas as pd
import xarray as xr

from pypomp_core.analysis.results import ProfileResult, SearchResult
from pypomp_core.base import arguments
from pypomp_core.base.arguments import Floats, Names
from pypomp_core.base.errors import ArgumentError
from pypomp_core.methods.mle import panel_walk
from pypomp_core.methods.mle.result import IteratedFiltering, MifResult
from pypomp_core.methods.simulation.result import Simulation, variables_in
from pypomp_core.model.panels.flat_names import flat_name, split_name
from pypomp_core.model.panels.panel import Panel
from pypomp_core.results import panel_rows
from pypomp_core.results.axes import axes_for, given_axes
from pypomp_core.results.filters import PfilterResult
from pypomp_core.results.logmeanexp import over_reps
from pypomp_core.results.panel_logmeanexp import panel_logmeanexp
from pypomp_core.results.result import Result

_MOST_UNITS, _MOST_PAIRS = 8, 8  # in a plot


class _OfPanel(Result):
    @property
    def _panel(self) -> Panel:
        return cast(Panel, self._own_model())

    def to_dataset(self) -> xr.Dataset:
        """All the arrays, read-only. Those over `time` are NaN where a unit has no observation."""
        if self._model is None:
            return super().to_dataset()
        arrays = {name: self._array(str(name)) for name in self._data}
        plain = {n: a.variable for n, a in self._data.coords.items() if n != "rows"}
        coords = plain | {n: c.variable for a in arrays.values() for n, c in a.coords.items()}
        return xr.Dataset({name: array.variable for name, array in arrays.items()}, coords)

    def _array(self, name: str, advice: str = "") -> xr.DataArray:
        array = super()._array(name, advice)
        if self._model is None:
            return array.drop_vars("rows", errors="ignore")
        return panel_rows.spread(array, self._panel)

    def _observed(self) -> xr.DataArray:
        raise ArgumentError("This takes the result of one model. Pick a unit: .sel(unit=...).")

    def _facts(self) -> str:
        return f"unit: {self._data.sizes['unit']}, {super()._facts()}"


class _Separable(_OfPanel):
    """Each unit ran by itself, so `.sel(unit=...)` is the result of an ordinary model."""

    _of_one: ClassVar[type[Result]]

    def _pick(self, method: Any, picks: dict[str, Any]) -> Any:
        if "unit" not in picks:
            return super()._pick(method, picks)
        unit, panel = picks.pop("unit"), self._panel
        unit = panel._units_at(unit) if method is xr.Dataset.isel else unit
        if np.ndim(unit):
            raise ArgumentError("A result gives one unit at a time. Pick several from the panel.")
        name = panel._names.check_unit("sel", np.asarray(unit).item())
        return self._unit(name)._pick(method, picks)

    def _unit(self, name: str) -> Any:
        about: dict[str, Any] = {"settings": self._settings, "versions": self._versions}
        data = panel_rows.one_unit(self._data, self._panel, name)
        return self._of_one(data, model=self._panel._units[name], seed=self.seed, **about)

    def _frames(self, **how: Any) -> pd.DataFrame:
        frames = {name: self._unit(name).to_dataframe(**how) for name in self._panel._units}
        return pd.concat(frames, names=["unit"]).reset_index("unit").reset_index(drop=True)

    def _draw(self, ax: Any, units: Any, height: Callable[[Any], int], **how: Any) -> np.ndarray:
        """A column of `height` axes for each unit."""
        chosen = list(self._panel._units)[:_MOST_UNITS] if units is None else units
        names = [
            self._panel._names.check_unit("units", n) for n in arguments.names("units", chosen)
        ]
        if not names:
            raise ArgumentError("There is nothing to plot.")
        each = [self._unit(name) for name in names]
        shape = len(names), max(map(height, each))
        axes = _new_axes(*shape) if ax is None else given_axes(ax, shape[0] * shape[1])
        axes = axes.reshape(shape)
        for name, result, column in zip(names, each, axes, strict=True):
            result.plot(column, **how)
            column[0].set_title(name.replace("$", r"\$"), loc="left")
            if column[0] is not axes[0, 0] and column[0].get_legend():
                column[0].get_legend().remove()
        if units is None and len(self._panel._units) > len(names):
            axes[0, 0].figure.suptitle(f"the first {len(names)} of {len(self._panel._units)} units")
        return axes


def _new_axes(units: int, height: int) -> np.ndarray:
    bands = -(-units // 4)
    columns = -(-units // bands)
    size = max(8, 4 * columns), max(3.5, bands * (0.8 + 1.8 * height))
    grid = axes_for(None, bands * height * columns, columns, size)
    axes = grid.reshape(bands, height, columns).transpose(0, 2, 1).reshape(-1, height)
    for spare in axes[units:].flat:
        spare.remove()
    for axis in axes[:units].flat:
        axis.locator_params(axis="x", nbins=4)
    return axes[:units]


class PanelPfilterResult(_Separable, PfilterResult):
    """The log likelihood of each unit and of the panel, by set and replicate."""

    kind, _of_one = "panel_pfilter", PfilterResult

    def summary(self) -> pd.DataFrame:
        """One row for each set: `loglik` by `panel_logmeanexp`, `loglik_se`, `status`, values."""
        pooled = panel_logmeanexp(over_reps(self._array("unit_loglik")), se=True)
        return self._table(loglik=np.ravel(pooled.est), loglik_se=np.ravel(pooled.se))

    def to_dataframe(self) -> pd.DataFrame:
        """One row for each unit, member and time: the data, `cond_loglik`, `ess` and any means."""
        return self._frames()

    def plot(self, ax: Any = None, *, log: bool = False, units: Any = None) -> Any:
        """The filter's plot for each of the `units`, by default the first 8. Returns the axes."""
        return self._draw(ax, units, lambda one: len(one._own_model().obsnames) + 2, log=log)


class PanelSimulation(_Separable, Simulation):
    """Simulated states and observations. One simulation feeds the next verb as its data."""

    kind, _of_one = "panel_simulate", Simulation

    def summary(self) -> pd.DataFrame:
        """The mean, sd and range of each observable and state in each unit."""
        tables = {name: self._unit(name).summary() for name in self._panel._units}
        return pd.concat(tables, names=["unit", "variable"])

    def to_dataframe(self, *, include_data: bool = False) -> pd.DataFrame:
        """One row for each unit, member and time. `include_data` adds the data, as `sim` "data"."""
        return self._frames(include_data=include_data)

    def plot(
        self,
        ax: Any = None,
        *,
        vars: Names = None,
        envelope: bool | float | Iterable[float] = False,
        log: bool = False,
        units: Any = None,
    ) -> Any:
        """As for one model, for each of the `units`, by default the first 8. Returns the axes."""
        shown = None if vars is None else arguments.names("vars", vars)
        how = {"vars": shown, "envelope": envelope, "log": log}
        return self._draw(ax, units, lambda one: len(variables_in(one._data, shown)), **how)

    def _model_to_hand_on(self, needs_data: bool) -> Any:
        return self._panel._mapped(lambda name, _: self._unit(name)._model_to_hand_on(needs_data))


class _PanelClimbed(_OfPanel, IteratedFiltering):
    def _traces(self) -> xr.DataArray:
        """After `loglik` stands each unit's own, under panelPomp's name `unitLoglik`."""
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

    def _paired(self) -> list[str]:
        return list(self._step_sizes())[:_MOST_PAIRS]


class PanelMifResult(_PanelClimbed, MifResult):
    """Estimates by set and replicate, their traces, and the swarm that `resume` carries on."""

    kind = "panel_mif"

    def _resumed(self, *iterations: Any, **settings: Any) -> MifResult:
        if "swarm" not in self._data:
            raise ArgumentError(
                "panelPomp doesn't keep the swarm, so its fit can't be resumed. Start afresh from "
                "its estimate: mif(fit)."
            )
        return super()._resumed(*iterations, **settings)


class PanelSearchResult(_PanelClimbed, SearchResult):
    """For each start: its traces, its estimate, and that estimate's log likelihood by unit."""

    kind = "panel_search"


class PanelProfileResult(_PanelClimbed, ProfileResult):
    """A search at each value of a shared parameter, or of one unit's own."""

    kind = "panel_profile"
