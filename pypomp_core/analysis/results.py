"""What `search` and `profile` return."""

import warnings
from typing import Any, Self

import numpy as np
import pandas as pd

from pypomp_core.analysis.mcap import Mcap, mcap
from pypomp_core.base import arguments
from pypomp_core.base.errors import ArgumentError, PompError, PompWarning, warn
from pypomp_core.methods.mle.result import IteratedFiltering, PanelIteratedFiltering
from pypomp_core.results.axes import axes_for
from pypomp_core.results.pairs import pairs

_NEAR = 2.0  # log units: about the width of a 95% interval
_ENOUGH = 3  # starts near the best, for a search to agree
_MOST_PAIRS = 8  # parameters in a panel's scatterplot matrix


class EndPoints(IteratedFiltering):
    """For each start: its traces, its estimate, and that estimate's log likelihood."""

    def summary(self) -> pd.DataFrame:
        """One row for each start: `loglik`, `loglik_se`, `status` and the estimates."""
        return self._table(**{n: self._data[n].values.ravel() for n in ("loglik", "loglik_se")})

    def to_dataframe(self) -> pd.DataFrame:
        """The summary, best first."""
        table = self.summary().sort_values("loglik", ascending=False, kind="stable")
        return table.reset_index(drop="set" not in self._run_dims)

    @property
    def best(self) -> Self:
        """The start that ended highest. It feeds the next verb."""
        if "set" not in self._run_dims:
            return self
        return self.isel(set=int(np.argmax(np.nan_to_num(self._data["loglik"], nan=-np.inf))))

    @property
    def starts(self) -> pd.DataFrame:
        """Where each start began."""
        begun = self._data["traces"].isel(iteration=0)
        values = begun.values.reshape(-1, begun.sizes["parameter"])
        return pd.DataFrame(values, self.summary().index, begun["parameter"].values)


class SearchResult(EndPoints):
    """Where each start of `search` ended, with its traces and its evaluation."""

    kind = "search"

    @property
    def near_best(self) -> int:
        """How many starts ended within 2 log units of the best, with that one."""
        loglik = self._data["loglik"].values.ravel()
        finite = loglik[np.isfinite(loglik)]
        return int((finite >= finite.max(initial=-np.inf) - _NEAR).sum())

    @property
    def agree(self) -> bool:
        """Whether three or more are near the best, and its standard error is under 1."""
        return self.near_best >= _ENOUGH and float(self.best._data["loglik_se"]) < _NEAR / 2

    def plot(self, ax: Any = None, *, kind: str = "pairs") -> Any:
        """The "pairs" of estimates over their starts in grey, or the "traces". Returns the axes."""
        if arguments.choice("kind", kind, ("pairs", "traces")) == "traces":
            return super().plot(ax)
        names = self._listed()[: _MOST_PAIRS if isinstance(self, PanelSearchResult) else None]
        return pairs(self, ["loglik", *names], starts=self.starts, ax=ax)

    def _printed(self) -> tuple[pd.DataFrame, int | None]:
        table, fixed = super()._printed()
        return table.sort_values("loglik", ascending=False, kind="stable"), fixed

    def _notes(self) -> list[str]:
        if self._single:
            return []
        count = f"{self.near_best} of {self._data.sizes['set']} ended within {_NEAR:g} of the best"
        if self.agree:
            return [f"The best starts agree: {count}."]
        if self.near_best >= _ENOUGH:
            more = "eval_reps" if np.isnan(self.best._data["loglik_se"]) else "eval_Np"
            return [f"It is too noisy to tell if the best starts agree: {count}. Raise {more}."]
        return [f"The best starts don't agree yet: {count}. Add starts or iterations."]


class ProfileResult(EndPoints):
    """The searches at each point of `profile`, their curve and its intervals."""

    kind = "profile"

    @property
    def over(self) -> list[str]:
        """The names of what is profiled."""
        return self._data["profiled"].values.tolist()

    def summary(self) -> pd.DataFrame:
        """One row for each start: what is profiled, `loglik`, `loglik_se`, `status`, estimates."""
        table = super().summary()
        points = self._data["point"].values.reshape(len(table), -1)
        profiled = pd.DataFrame(points, table.index, self.over)
        return pd.concat([profiled, table.drop(columns=self.over, errors="ignore")], axis=1)

    def _estimated(self) -> set[str]:
        return {*self.over, *super()._estimated()}

    def curve(self) -> pd.DataFrame:
        """The best row of the summary at each point, in order."""
        return self._best_at(self.over)

    def _best_at(self, names: list[str]) -> pd.DataFrame:
        table = self.summary().sort_values("loglik", ascending=False, kind="stable")
        return table.drop_duplicates(names).sort_values(names)

    def mcap(
        self, name: str | None = None, *, level: float | None = None, span: float | None = None
    ) -> Mcap:
        """The Monte Carlo adjusted profile. With two parameters, name the one."""
        if name is None and len(self.over) == 1:
            name = self.over[0]
        curve = self._best_at([arguments.choice("name", name, self.over)])
        level = self._settings["level"] if level is None else level
        span = self._settings["span"] if span is None else span
        return mcap(curve["loglik"], curve[name], level=level, span=span)

    @property
    def intervals(self) -> pd.DataFrame:
        """The `mle`, `lower` and `upper` of each. What the profile doesn't determine is NaN."""
        fits = map(self._quiet_mcap, self.over)
        rows = [[fit.mle, *fit.ci] if fit else [np.nan] * 3 for fit in fits]
        return pd.DataFrame(rows, self.over, ["mle", "lower", "upper"])

    def _quiet_mcap(self, name: str) -> Mcap | None:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", PompWarning)  # `profile` has given them
            try:
                return self.mcap(name)
            except PompError:
                return None

    def _warn_of_intervals(self) -> None:
        for name in self.over:
            try:
                self.mcap(name)
            except PompError as error:
                warn(f"There is no interval for {name}. {error} The searches are in .curve().")

    def plot(self, ax: Any = None, *, kind: str = "profile") -> Any:
        """The "profile" with its interval or region, or the "traces". Returns the axes."""
        if arguments.choice("kind", kind, ("profile", "traces")) == "traces":
            return super().plot(ax)
        axes, curve = row_of_axes(1, ax), self.curve()
        (axis,) = axes
        if (curve := curve[np.isfinite(curve["loglik"])]).empty:
            raise ArgumentError("No point of this profile has a finite log likelihood.")
        if len(self.over) == 2:
            _draw_surface(curve, self.over, -np.log1p(-self._settings["level"]), axis)
            return axes
        (name,), table = self.over, self.summary()
        if fit := self._quiet_mcap(name):
            fit.plot(axis)
        else:
            axis.plot(curve[name], curve["loglik"], "o")
        limits = axis.get_ylim()
        axis.plot(table[name], table["loglik"], ".", color="0.7", zorder=0)
        axis.set(xlabel=name, ylabel="profile log likelihood", ylim=limits)
        return axes

    def _notes(self) -> list[str]:
        def shown(value: float) -> str:
            return "undetermined" if np.isnan(value) else f"{value:.4g}"

        return [
            f"{name}: maximum {shown(mle)}, {100 * self._settings['level']:g}% interval from "
            f"{shown(lower)} to {shown(upper)}."
            for name, mle, lower, upper in self.intervals.itertuples()
        ]


class PanelSearchResult(PanelIteratedFiltering, SearchResult):
    """For each start: its traces, its estimate, and that estimate's log likelihood by unit."""

    kind = "panel_search"


class PanelProfileResult(PanelIteratedFiltering, ProfileResult):
    """A search at each value of a shared parameter, or of one unit's own."""

    kind = "panel_profile"


def row_of_axes(count: int, ax: Any) -> np.ndarray:
    columns = min(count, 3)
    return axes_for(ax, count, columns, (1.5 + 4 * columns, 3.8 * -(-count // columns)))


def _draw_surface(curve: pd.DataFrame, names: list[str], cutoff: float, axis: Any) -> None:
    """A profile over two parameters, and the edge of their joint confidence region."""
    from matplotlib import tri

    x, y = (curve[name].to_numpy() for name in names)
    below = (curve["loglik"] - curve["loglik"].max()).to_numpy()
    dots = axis.scatter(x, y, c=below, s=60, vmin=max(below.min(), -5 * cutoff), zorder=2)
    axis.figure.colorbar(dots, ax=axis, label="log likelihood, less its maximum")
    if np.linalg.matrix_rank([x - x[0], y - y[0]]) == 2 and below.min() < -cutoff:
        unit = tri.Triangulation(x / np.ptp(x), y / np.ptp(y))
        axis.tricontour(x, y, unit.triangles, below, [-cutoff], colors="C3", linestyles="solid")
    axis.use_sticky_edges = False
    axis.margins(0.05)
    axis.set(xlabel=names[0], ylabel=names[1])
