"""A problem: the model or panel that a verb works on, at one or many sets of parameters."""

import functools
from collections import Counter
from collections.abc import Collection, Mapping
from dataclasses import dataclass, replace
from typing import Any, Self

import numpy as np
import xarray as xr

from pypomp_core.backend import devices
from pypomp_core.base.arguments import Floats
from pypomp_core.engine import scales
from pypomp_core.engine.timeline import plan
from pypomp_core.model.panels.panel import Panel, naming
from pypomp_core.model.panels.programs import Programs
from pypomp_core.model.pomp import Pomp
from pypomp_core.model.program import Program
from pypomp_core.results.result import OK
from pypomp_core.runner.checkpoint import digest
from pypomp_core.variates.keys import derive, unit_word


@dataclass(frozen=True)
class Problem:
    """The model that an algorithm runs on, with the sets of parameters at which it runs.

    Attributes
    ----------
    model : Pomp
        The model, with its data.
    values : ndarray
        The parameters over (set, parameter), on the natural scale.
    earlier : Result or None
        The result that `resume` is carrying on. A worker doesn't have it.

    Examples
    --------
    >>> def observations(problem):
    ...     return len(problem.model.times)
    """

    model: Pomp
    program: Program
    values: Floats
    labels: np.ndarray | None = None  # of the dimension `set`, if there is one
    failures: tuple[str, ...] = ()  # for each set, why it can't run, or ""
    ids: np.ndarray | None = None  # what stands for each set in its keys, if not its position
    earlier: Any = None

    @functools.cached_property
    def est(self) -> Floats:
        """The `values` on the estimation scale."""
        return self.to_est(self.values)

    @property
    def drawn_by_prior(self) -> tuple[str, ...]:
        """The parameters that vary, on the estimation scale, between the draws of rprior."""
        rprior, transform = self.program.rprior, self.program.transform
        drawn = {n for n, reads in (rprior.depends if rprior else {}).items() if "key" in reads}
        custom = transform.forward.depends if transform.forward else {}
        found = drawn.union(
            (name for name, reads in custom.items() if reads & drawn),
            *(group for group in transform.groups if drawn.intersection(group)),
        )
        return tuple(name for name in self.model.paramnames if name in found)

    @property
    def transformed(self) -> Collection[str]:
        """The parameters whose estimation scale is not their natural scale."""
        return self.program.transform.scales.keys()

    def to_est(self, values: Floats) -> Floats:
        """Move parameters to the estimation scale.

        Parameters
        ----------
        values : ndarray
            Values on the natural scale, with the parameters along the last axis.

        Returns
        -------
        ndarray
            The same on the estimation scale.
        """
        return scales.to_est(self.program, values)

    def from_est(self, est: Floats, start: Floats | None = None) -> Floats:
        """Move parameters back to the natural scale.

        Parameters
        ----------
        est : ndarray
            Values on the estimation scale, with the parameters along the last axis.
        start : ndarray, optional
            The natural values from which they came. A parameter that has not moved then gets its
            value back exactly, which matters because exp(log(N)) is not a whole number.

        Returns
        -------
        ndarray
            The same on the natural scale.
        """
        natural = scales.from_est(self.program, est)
        if start is None:
            return natural
        alone = [self.program.transform.stands_alone(name) for name in self.model.paramnames]
        began = self.to_est(start)
        return np.where(((est == began) | np.isnan(began)) & alone, start, natural)

    def units(self) -> Mapping[str, "Problem"]:
        """Split a panel into its units.

        Returns
        -------
        dict
            The problem of each unit, by name. A plain model is one unit, whose name is "".
        """
        return {"": self}

    def _align_units(self, running_clock: bool) -> None:
        """Have the units share a compilation."""

    def _freeing(self, names: Collection[str]) -> Self:
        """Traced again, if a snippet took one of these parameters as a constant."""
        if self.program.fixed.keys().isdisjoint(names):
            return self
        free = [name in names for name in self.model.paramnames]
        return self._traced_for(np.where(free, np.nan, self.values))

    def _traced_for(self, values: Floats) -> Self:
        """Traced again, if a snippet took as a constant what these rows of values change."""
        if not self.program.fixed:
            return self
        names = self.model.paramnames
        model = self.model._fit_for([dict(zip(names, row, strict=True)) for row in values.tolist()])
        return replace(self, model=model, program=model._program("A verb"))

    def _keyed_by_value(self, label: str = "") -> Self:
        """With keys that follow from each set's values, and not from its place among the others."""
        seen: Counter[str] = Counter()
        ids = []
        for row in self.values:
            seen[name := digest(label, row)] += 1
            ids.append(int(digest(name, str(seen[name]))[:16], 16))
        return replace(self, ids=np.array(ids, np.uint64))

    @property
    def _ids(self) -> np.ndarray:
        return np.arange(len(self.values)) if self.ids is None else self.ids

    @property
    def _status(self) -> np.ndarray:
        """For each set, OK or why it can't run."""
        status = np.full(len(self.values), OK, dtype=object)
        status[: len(self.failures)] = [reason or OK for reason in self.failures]
        return status

    @property
    def _set_coords(self) -> dict[str, Any]:
        return {} if self.labels is None else {"set": self.labels}

    @property
    def _coef(self) -> xr.DataArray:
        coords = self._set_coords | {"parameter": list(self.model.paramnames)}
        return xr.DataArray(xr.Variable(*self._bare_coef), coords)

    @property
    def _bare_coef(self) -> tuple[tuple[str, ...], Floats]:
        """The dimensions and the values of `_coef`."""
        values = self.values[0] if self.labels is None else self.values
        return (*self._set_coords, "parameter"), values


@dataclass(frozen=True)
class PanelProblem(Problem):
    """A panel, whose parameters have flat names such as `R0[London]`."""

    model: Panel  # type: ignore[assignment]
    program: Programs  # type: ignore[assignment]

    def units(self) -> Mapping[str, Problem]:
        return self._units

    @functools.cached_property
    def _units(self) -> Mapping[str, Problem]:
        return {
            name: Problem(
                unit,
                self.program.units[name],
                self.values[:, self.model._names.columns(name)],
                self.labels,
                self.failures,
                derive(unit_word(name), self._ids),
            )
            for name, unit in self.model.units.items()
        }

    def _align_units(self, running_clock: bool) -> None:
        """Pad the timelines to one size, so that series of any lengths share a compilation."""
        plans = {}
        for name, unit in self.units().items():
            with naming(name):
                plans[name] = plan(unit.model, unit.program, running_clock=running_clock)
        fields = ("steps", "bounds", "observations")
        most = {f: max(len(getattr(own.timeline, f)) for own in plans.values()) for f in fields}
        for name, own in plans.items():
            longer = {
                field: devices.put(lengthened(np.asarray(rows), most[field]))
                for field in fields
                if len(rows := getattr(own.timeline, field)) < most[field]
            }
            key = self.program.units[name], running_clock
            own.model._timelines[key] = own.schedule, own.timeline._replace(**longer)


def problem_at(model: Pomp | Panel, verb: str, values: Floats, *needs: str, **more: Any) -> Problem:
    """The problem of a model or a panel at these values, which have been checked already."""
    kind: Any = PanelProblem if isinstance(model, Panel) else Problem
    return kind(model, model._program(verb, *needs), values, **more)._traced_for(values)


def lengthened(array: np.ndarray, rows: int) -> np.ndarray:
    """With rows of zeros added, up to this number."""
    longer = np.zeros((rows, *array.shape[1:]), array.dtype)
    longer[: len(array)] = array
    return longer
