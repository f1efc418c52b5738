"""What the verbs return for a panel."""

import contextlib
from collections.abc import Callable
from typing import Any, cast

import numpy as np
import pandas as pd
import xarray as xr

from pypomp_core.base import arguments
from pypomp_core.base.arguments import Names
from pypomp_core.base.docstrings import documented
from pypomp_core.base.errors import ArgumentError, PluginError
from pypomp_core.model.panels.panel import Panel
from pypomp_core.results import panel_rows
from pypomp_core.results.axes import AxesLike, axes_for, given_axes
from pypomp_core.results.filters import PfilterResult
from pypomp_core.results.logmeanexp import over_reps, panel_logmeanexp
from pypomp_core.results.result import Result, result_type
from pypomp_core.variates.keys import derive, unit_word

_MOST_UNITS = 8  # in a plot


class PanelArrays(Result):
    """A result whose model is a panel. It keeps the units' times end to end, along `row`."""

    @property
    def _panel(self) -> Panel:
        return cast(Panel, self._own_model())

    def to_dataset(self) -> xr.Dataset:
        """Give all the arrays.

        Returns
        -------
        xarray.Dataset
            The arrays, read-only. One over `time` is over `unit` too, and is NaN where a unit has
            no such time.
        """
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


class PanelResult(PanelArrays):
    """The results of one method on each unit of a panel. ``.sel(unit=...)`` gives a unit's own.

    Examples
    --------
    >>> model = pomp.load_model("gompertz")
    >>> both = pomp.enkf(pomp.panel({"north": model, "south": model}), Np=100, seed=1)
    >>> north = both.sel(unit="north")
    """

    kind = "panel"
    _unit_type: type[Result] | None = None  # of a unit's result, if no plugin offers the verb

    def summary(self) -> pd.DataFrame:
        """Give the main figures.

        Returns
        -------
        pandas.DataFrame
            The units' own summaries, one after another.
        """
        return pd.concat({n: self._unit(n).summary() for n in self._panel._units}, names=["unit"])

    def to_dataframe(self) -> pd.DataFrame:
        """Give the main arrays as a long table.

        Returns
        -------
        pandas.DataFrame
            The units' own tables, with the column `unit`.
        """
        return self._frames()

    def plot(self, ax: AxesLike = None) -> np.ndarray:
        """Draw each of the first 8 units in a figure of its own.

        Parameters
        ----------
        ax : None
            To draw on your own axes, pick a unit first.

        Returns
        -------
        ndarray
            The axes of all the figures.
        """
        if ax is not None:
            raise ArgumentError("To draw on given axes, pick a unit: .sel(unit=...).plot(ax).")
        drawn = {n: np.ravel(self._unit(n).plot()) for n in list(self._panel._units)[:_MOST_UNITS]}
        for name, axes in drawn.items():
            axes[0].figure.suptitle(name.replace("$", r"\$"))
        return np.concatenate([*drawn.values()])

    @property
    def _of_one(self) -> type[Result]:
        try:
            return self._unit_type or result_type(self.method)
        except PluginError:
            if isinstance(self, PfilterResult):  # which can show any filter's likelihoods
                return PfilterResult
            raise

    def _pick(self, method: Any, picks: dict[str, Any]) -> Any:
        if "unit" not in picks:
            return super()._pick(method, picks)
        unit, panel = picks.pop("unit"), self._panel
        unit = panel._units_at(unit) if method is xr.Dataset.isel else unit
        if np.ndim(unit):
            raise ArgumentError("A result gives one unit at a time. Pick several from the panel.")
        name = panel._names.check_unit("sel", np.asarray(unit).item())
        one = self._unit(name)
        if "traces" not in self._data:  # `resume` and `project` must find the unit's own keys
            places = derive(unit_word(name), self._set_places())
            one._settings = one._settings | {"set_places": places.tolist()}
        return one._pick(method, picks)

    def _unit(self, name: str) -> Any:
        data = panel_rows.one_unit(self._data, self._panel, name)
        return self._of_one(data, model=self._panel._units[name], **self._about)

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


class PanelPfilterResult(PanelResult, PfilterResult):
    """The result of a particle filter on each unit of a panel.

    `logLik` gives the panel's total over any `set` and `rep`, and with `by_unit=True` each
    unit's. ``.sel(unit=...)`` gives a unit's own result.

    Examples
    --------
    >>> towns = pomp.panel({name: pomp.load_model("gompertz") for name in ("a", "b")})
    >>> filters = pomp.pfilter(towns, Np=100, reps=3, seed=1)
    >>> pomp.logLik(filters, by_unit=True).dims
    ('rep', 'unit')
    """

    kind = "panel_pfilter"

    def summary(self) -> pd.DataFrame:
        """Tabulate the panel's log likelihood at each set of parameters.

        Returns
        -------
        pandas.DataFrame
            One row for each set, with the `panel_logmeanexp` of its replicates as `loglik`,
            `loglik_se`, `status` and the parameters.
        """
        pooled = panel_logmeanexp(over_reps(self._array("unit_loglik")), se=True)
        return self._table(loglik=np.ravel(pooled.est), loglik_se=np.ravel(pooled.se))

    @documented
    def plot(self, ax: AxesLike = None, *, log: bool = False, units: Names = None) -> np.ndarray:
        """Plot each unit's data, effective sample size and conditional log likelihood.

        Parameters
        ----------
        log : bool, default False
            Whether the data and the effective sample size are on a logarithmic scale.

        Returns
        -------
        numpy.ndarray
            The matplotlib axes, with a row of the array for each unit.
        """
        return self._draw(ax, units, lambda one: len(one._own_model().obsnames) + 2, log=log)


def panel_result_type(of_one: type[Result]) -> type[Result]:
    """The class that holds a result of this class for each unit."""
    with contextlib.suppress(PluginError):
        return result_type(f"panel_{of_one.kind}")
    return PanelPfilterResult if issubclass(of_one, PfilterResult) else PanelResult
