"""What `search` and `profile` return."""

import warnings
from typing import Any, Self

import numpy as np
import pandas as pd

from pypomp_core.analysis.mcap import Mcap, mcap
from pypomp_core.base import arguments
from pypomp_core.base.docstrings import documented
from pypomp_core.base.errors import ArgumentError, PompError, PompWarning, warn
from pypomp_core.methods.mle.result import IteratedFiltering, PanelIteratedFiltering
from pypomp_core.results.axes import AxesLike, axes_for
from pypomp_core.results.pairs import pairs

_NEAR = 2.0  # log units: about the width of a 95% interval
_ENOUGH = 3  # starts near the best, for a search to agree
_MOST_PAIRS = 8  # parameters in a panel's scatterplot matrix


class EndPoints(IteratedFiltering):
    """For each start: its traces, its estimate, and that estimate's log likelihood."""

    def summary(self) -> pd.DataFrame:
        """Tabulate where each start ended.

        Returns
        -------
        pandas.DataFrame
            One row for each start, with `loglik` and `loglik_se` from the filters that evaluated
            it, `status` and the parameters. `params=` takes it.
        """
        return self._table(**{n: self._data[n].values.ravel() for n in ("loglik", "loglik_se")})

    def to_dataframe(self) -> pd.DataFrame:
        """Tabulate where each start ended, best first.

        Returns
        -------
        pandas.DataFrame
            The rows of `summary`, sorted by `loglik`, with any `set` as a column.
        """
        table = self.summary().sort_values("loglik", ascending=False, kind="stable")
        return table.reset_index(drop="set" not in self._run_dims)

    @property
    def best(self) -> Self:
        """The result of the start with the highest log likelihood, to give to the next verb."""
        if "set" not in self._run_dims:
            return self
        return self.isel(set=int(np.argmax(np.nan_to_num(self._data["loglik"], nan=-np.inf))))

    @property
    def starts(self) -> pd.DataFrame:
        """The parameters at which each search began, with a row for each."""
        begun = self._data["traces"].isel(iteration=0)
        values = begun.values.reshape(-1, begun.sizes["parameter"])
        return pd.DataFrame(values, self.summary().index, begun["parameter"].values)


class SearchResult(EndPoints):
    """The end points of a `search`, each with its log likelihood.

    `coef`, `logLik` and `traces` read it, over `set`, which numbers the starts. `logLik` is
    from plain filters at the end point, so it can be reported.

    Examples
    --------
    >>> model = pomp.load_model("gompertz")
    >>> starts = [{"r": 0.05}, {"r": 0.5}]
    >>> found = pomp.search(model, starts, Np=100, Nmif=2, rw_sd={"r": 0.02}, seed=1)
    >>> estimates = pomp.coef(found.best)
    """

    kind = "search"

    @property
    def near_best(self) -> int:
        """How many starts ended within 2 log units of the best, counting the best itself."""
        loglik = self._data["loglik"].values.ravel()
        finite = loglik[np.isfinite(loglik)]
        return int((finite >= finite.max(initial=-np.inf) - _NEAR).sum())

    @property
    def agree(self) -> bool:
        """Whether three or more starts are near the best, whose standard error is under 1."""
        return self.near_best >= _ENOUGH and float(self.best._data["loglik_se"]) < _NEAR / 2

    @documented
    def plot(self, ax: AxesLike = None, *, kind: str = "pairs") -> np.ndarray:
        """Plot the end points, or the traces that led to them.

        Parameters
        ----------
        kind : {"pairs", "traces"}, default "pairs"
            "pairs" is a scatterplot matrix of the estimates, over their starts in grey. For a panel
            it shows the first 8 parameters.

        Returns
        -------
        numpy.ndarray
            The matplotlib axes, one for each subplot.
        """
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
    """A profile likelihood, as `profile` returns it.

    `curve` gives the best search at each point, and `intervals` the confidence intervals.
    `coef`, `logLik` and `traces` read all the searches, over `set`.

    Examples
    --------
    >>> model = pomp.load_model("gompertz")
    >>> how = {"rw_sd": {"sigma": 0.02}, "eval_reps": 2, "seed": 1}
    >>> along = pomp.profile(model, {"tau": np.linspace(0.05, 0.18, 10)}, Np=200, Nmif=2, **how)
    >>> len(along.curve())
    10
    >>> list(along.intervals)
    ['mle', 'lower', 'upper']
    """

    kind = "profile"

    @property
    def over(self) -> list[str]:
        """The names of the parameters or options that are profiled."""
        return self._data["profiled"].values.tolist()

    def summary(self) -> pd.DataFrame:
        """Tabulate where each start ended.

        Returns
        -------
        pandas.DataFrame
            One row for each start, with the profiled values, `loglik`, `loglik_se`, `status` and
            the other parameters.
        """
        table = super().summary()
        points = self._data["point"].values.reshape(len(table), -1)
        profiled = pd.DataFrame(points, table.index, self.over)
        return pd.concat([profiled, table.drop(columns=self.over, errors="ignore")], axis=1)

    def _estimated(self) -> set[str]:
        return {*self.over, *super()._estimated()}

    def curve(self) -> pd.DataFrame:
        """Tabulate the profile likelihood.

        Returns
        -------
        pandas.DataFrame
            For each profiled point, in order, the row of `summary` with the highest `loglik`.
        """
        return self._best_at(self.over)

    def _best_at(self, names: list[str]) -> pd.DataFrame:
        table = self.summary().sort_values("loglik", ascending=False, kind="stable")
        return table.drop_duplicates(names).sort_values(names)

    def mcap(
        self, name: str | None = None, *, level: float | None = None, span: float | None = None
    ) -> Mcap:
        """Compute the Monte Carlo adjusted profile and its confidence interval.

        Parameters
        ----------
        name : str, optional
            The profiled parameter. It is needed only if there are two, and the other is then
            maximised over.
        level, span : float, optional
            The confidence level and the smoother's span, as in `mcap`. By default they are those
            that `profile` was given.

        Returns
        -------
        Mcap
            The smoothed profile, with its maximum and its interval.
        """
        if name is None and len(self.over) == 1:
            name = self.over[0]
        curve = self._best_at([arguments.choice("name", name, self.over)])
        level = self._settings["level"] if level is None else level
        span = self._settings["span"] if span is None else span
        return mcap(curve["loglik"], curve[name], level=level, span=span)

    @property
    def intervals(self) -> pd.DataFrame:
        """A table of each profiled name's `mle`, `lower` and `upper`, or NaN if undetermined."""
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

    @documented
    def plot(self, ax: AxesLike = None, *, kind: str = "profile") -> np.ndarray:
        """Plot the profile, or the traces of its searches.

        Parameters
        ----------
        kind : {"profile", "traces"}, default "profile"
            "profile" shows the confidence interval, or for two parameters their joint region.

        Returns
        -------
        numpy.ndarray
            The matplotlib axes, one for each subplot.
        """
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
    """The end points of a `search` on a panel.

    It is like `SearchResult`, and ``logLik(result, by_unit=True)`` gives each unit's log
    likelihood.

    Examples
    --------
    >>> towns = pomp.panel({name: pomp.load_model("gompertz") for name in ("a", "b")})
    >>> found = pomp.search(towns, reps=2, Np=100, Nmif=2, rw_sd={"r": 0.02}, seed=1)
    >>> pomp.logLik(found, by_unit=True).dims
    ('set', 'unit')
    """

    kind = "panel_search"


class PanelProfileResult(PanelIteratedFiltering, ProfileResult):
    """A profile likelihood on a panel, over a shared parameter or one unit's own.

    It is like `ProfileResult`. A unit's own parameter has a name such as "tau[a]".

    Examples
    --------
    >>> towns = pomp.panel({name: pomp.load_model("gompertz") for name in ("a", "b")})
    >>> how = {"rw_sd": {"sigma": 0.02}, "eval_reps": 2, "seed": 1}
    >>> over = {"tau[a]": np.linspace(0.05, 0.18, 10)}
    >>> along = pomp.profile(towns, over, Np=200, Nmif=2, **how)
    >>> along.over
    ['tau[a]']
    """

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
