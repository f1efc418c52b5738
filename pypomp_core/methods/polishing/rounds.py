"""The rounds of `polish`: a batch of filters around every start, and then a step for each."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np
import xarray as xr

from pypomp_core.backend.workers import progress_bar
from pypomp_core.base.arguments import Floats
from pypomp_core.base.errors import listing, warn
from pypomp_core.engine import scales
from pypomp_core.methods.filtering.passes import Filters
from pypomp_core.methods.polishing.surface import Surface
from pypomp_core.results.result import OK
from pypomp_core.runner.checkpoint import Checkpoint, digest
from pypomp_core.runner.parameter_ranges import bad_start, natural_point
from pypomp_core.runner.problem import Problem, Runner, report_failures
from pypomp_core.runner.run import drive
from pypomp_core.runner.runs import State, start_status
from pypomp_core.variates.keys import derive

_IMPOSSIBLE = "Every particle had a weight of zero at some time, so the log likelihood is -inf."


class Rounds:
    """`precisions` has a first guess for each start, over the parameters in `max_sd`."""

    def __init__(
        self,
        runner: Runner,
        problem: Problem,
        filters: Mapping[str, Any],
        max_sd: Mapping[str, float],
        precisions: Floats,
    ) -> None:
        assert problem.ids is not None
        self.runner, self.problem, self.filters, self.ids = runner, problem, filters, problem.ids
        self.pars, self.units = [*max_sd], np.array([*max_sd.values()])
        self.columns = [problem.model.paramnames.index(name) for name in max_sd]
        self.est = scales.to_est(problem.program, problem.values)
        self.surfaces = [Surface(own * np.outer(self.units, self.units)) for own in precisions]
        self.status = start_status(problem)
        for place, k in np.argwhere(~np.isfinite(self.est[:, self.columns])):
            if self.status[place] == OK:
                value, est = (a[place, self.columns[k]] for a in (problem.values, self.est))
                self.status[place] = bad_start(problem.program, self.pars[k], value, est, "pars")
        self.traces = [problem.values]
        self.logliks: list[Floats] = []
        self.lost: list[str] = []  # why each filter that was left out failed
        self.count = 0

    def run(self, rounds: int, checkpoint: Checkpoint | None, executor: Any) -> None:
        """A checkpoint keeps the designs and their filters, from which the steps follow."""
        with progress_bar(rounds, self.runner.verb, self.runner.progress) as bar:
            for number in range(rounds):
                if (self.status == OK).any():
                    filters = self._round(number, checkpoint, executor)
                    bar.update()
        report_failures(self.status.tolist(), "starts")
        filters.batch.warn_of_nans()
        if self.lost:
            warn(
                f"{len(self.lost)} of {self.count} filters failed or gave -inf, and were left out. "
                f"Raise Np, or give {listing(self.pars)} transforms that keep them in range. "
                f"The first: {self.lost[0]}"
            )

    def _round(self, number: int, checkpoint: Checkpoint | None, executor: Any) -> Filters:
        active = np.flatnonzero(self.status == OK).tolist()
        words = derive(self.ids[active], number)
        designs = [self._design(*both, checkpoint) for both in zip(active, words, strict=True)]
        points, values = [d["points"] for d in designs], np.vstack([d["values"] for d in designs])
        ids = derive(words[:, None], np.arange(len(values) // len(active))).ravel()
        problem = replace(
            self.problem, values=values, labels=ids, failures=("",) * len(ids), ids=ids
        )
        filters = Filters(self.runner, problem, **self.filters)
        drive(replace(self.runner, progress=False), [filters], checkpoint, executor)

        shape = len(active), *points[0].shape[:2]
        terms = filters.batch.arrays["cond_loglik"].reshape(*shape, -1)
        reasons = filters.batch.status.reshape(shape)
        reasons = np.where(np.isneginf(terms).any(axis=-1), _IMPOSSIBLE, reasons)
        centres, loglik = np.full_like(self.est, np.nan), np.full(len(self.est), np.nan)
        for place, own, seen, why in zip(active, points, terms, reasons, strict=True):
            if number == 0 and OK not in why[0]:
                self.status[place] = f"The start can't be filtered. {why[0, 0]}"
                continue
            self.surfaces[place].learn(own, seen)
            self.lost += why[why != OK].tolist()
            self.count += why.size
            centres[place] = self._natural(place, self.surfaces[place].estimate)[0]
            loglik[place] = seen[0].sum(axis=-1).mean()
        self.traces.append(centres)
        self.logliks.append(loglik)
        return filters

    def _design(self, place: int, word: np.uint64, checkpoint: Checkpoint | None) -> State:
        """One that is stored comes first, so that its filters serve where last bits differ."""
        key = derive(self.runner.root, word)
        points = self.surfaces[place].design(np.random.default_rng(int(key)))
        design = {"points": points, "values": self._natural(place, points), "done": np.array(0)}
        if checkpoint:
            if stored := checkpoint.read(digest(key), design, 0):
                return stored
            checkpoint.write(digest(key), design)
        return design

    def _natural(self, place: int, points: Floats) -> Floats:
        moves = points.reshape(-1, len(self.pars)) * self.units
        est = np.tile(self.est[place], (len(moves), 1))
        est[:, self.columns] += moves
        return natural_point(self.problem.program, self.problem.values[place], self.est[place], est)

    def _fields(self, name: str) -> Floats:
        return np.array([getattr(surface, name) for surface in self.surfaces])

    def labelled(self) -> xr.Dataset:
        covariance = np.linalg.inv(self._fields("precision")) * np.outer(self.units, self.units)
        ends = {
            "loglik": (("set",), self.logliks[-1]),
            "coef": (("set", "parameter"), self.traces[-1]),
            "shortfall": (("set",), self._fields("shortfall")),
            "filter_sd": (("set",), np.sqrt(self._fields("noise"))),
            "covariance": (("set", "row", "column"), covariance),
        }
        loglik = np.column_stack([*self.logliks, np.full(len(self.est), np.nan)])
        coords = {
            "parameter": list(self.problem.model.paramnames),
            "iteration": np.arange(len(self.traces)),
            **dict.fromkeys(("row", "column"), self.pars),
            **self.problem.set_coords,
        }
        data = xr.Dataset(ends, coords).where(xr.DataArray(self.status == OK, dims="set"))
        data = data.assign(
            status=("set", self.status),
            traces=(("set", "iteration", "parameter"), np.stack(self.traces, axis=1)),
            loglik_trace=(("set", "iteration"), loglik),
        )
        return data.isel(set=0) if self.problem.labels is None else data
