"""The rounds of `polish`: a batch of filters around every start, and then a step for each."""

from collections.abc import Mapping
from dataclasses import replace

import numpy as np
import xarray as xr

from pypomp_core.backend.workers import progress_bar
from pypomp_core.base.arguments import Floats
from pypomp_core.base.errors import listing, warn
from pypomp_core.methods.filtering.pfilter import BootstrapFilter
from pypomp_core.methods.parameter_ranges import bad_start
from pypomp_core.methods.polishing.peak import PeakFit
from pypomp_core.results.result import OK
from pypomp_core.runner.checkpoint import digest
from pypomp_core.runner.driver import execute, lay_out, report_failures
from pypomp_core.runner.options import Runner
from pypomp_core.runner.problem import Problem
from pypomp_core.runner.runs import Runs
from pypomp_core.variates.keys import derive

_IMPOSSIBLE = "Every particle had a weight of zero at some time, so the log likelihood is -inf."


class NewtonRounds:
    """The state of `polish` for all starts.

    `precisions` has a first guess at each start's curvature, over the parameters in `max_sd`.
    """

    def __init__(
        self,
        runner: Runner,
        problem: Problem,
        filter: BootstrapFilter,
        max_sd: Mapping[str, float],
        precisions: Floats,
    ) -> None:
        assert problem.ids is not None
        self.runner, self.problem, self.filter, self.ids = runner, problem, filter, problem.ids
        self.pars, self.units = [*max_sd], np.array([*max_sd.values()])
        self.columns = [problem.model.paramnames.index(name) for name in max_sd]
        self.est = problem.est
        self.peaks = [PeakFit(own * np.outer(self.units, self.units)) for own in precisions]
        self.status = problem._status
        for place, k in np.argwhere(~np.isfinite(self.est[:, self.columns])):
            if self.status[place] == OK:
                value, est = (a[place, self.columns[k]] for a in (problem.values, self.est))
                self.status[place] = bad_start(problem.program, self.pars[k], value, est, "pars")
        self.traces = [problem.values]
        self.logliks: list[Floats] = []
        self.dropped: list[str] = []  # why each filter that was left out failed
        self.count = 0

    def run(self, rounds: int) -> None:
        """Run the rounds. A checkpoint keeps the designs and filters, and the steps are redone."""
        with progress_bar(rounds, self.runner.verb, self.runner.progress) as bar:
            for number in range(rounds):
                if (self.status == OK).any():
                    filters = self._round(number)
                    bar.update()
        report_failures(self.status.tolist(), "starts")
        filters.warn(of_impossible=False)
        if self.dropped:
            warn(
                f"{len(self.dropped)} of {self.count} filters failed or gave -inf, and were left "
                f"out. Raise Np, or give {listing(self.pars)} transforms that keep them in range. "
                f"The first: {self.dropped[0]}"
            )

    def _round(self, number: int) -> Runs:
        active = np.flatnonzero(self.status == OK).tolist()
        words = derive(self.ids[active], number)
        designs = [self._design(*both) for both in zip(active, words, strict=True)]
        points, values = [d["points"] for d in designs], np.vstack([d["values"] for d in designs])
        ids = derive(words[:, None], np.arange(len(values) // len(active))).ravel()
        problem = replace(self.problem, values=values, labels=ids, failures=(), ids=ids)
        filters = lay_out(self.filter, problem, self.runner)
        execute(replace(self.runner, progress=False), filters)

        shape = len(active), *points[0].shape[:2]
        terms = filters.arrays["cond_loglik"].reshape(*shape, -1)
        reasons = filters.status.reshape(shape)
        reasons = np.where(np.isneginf(terms).any(axis=-1), _IMPOSSIBLE, reasons)
        centres, loglik = np.full_like(self.est, np.nan), np.full(len(self.est), np.nan)
        for place, own, seen, why in zip(active, points, terms, reasons, strict=True):
            if number == 0 and OK not in why[0]:
                self.status[place] = f"The start can't be filtered. {why[0, 0]}"
                continue
            self.peaks[place].learn(own, seen)
            self.dropped += why[why != OK].tolist()
            self.count += why.size
            centres[place] = self._natural(place, self.peaks[place].estimate)[0]
            loglik[place] = seen[0].sum(axis=-1).mean()
        self.traces.append(centres)
        self.logliks.append(loglik)
        return filters

    def _design(self, place: int, word: np.uint64) -> dict[str, np.ndarray]:
        """The points to filter at. Stored ones are reused, as another CPU may give other bits."""
        key = derive(self.runner.root, word)
        points = self.peaks[place].design(np.random.default_rng(int(key)))
        design = {"points": points, "values": self._natural(place, points), "done": np.array(0)}
        if checkpoint := self.runner.checkpoint:
            if stored := checkpoint.read(digest(key), design, 0):
                return stored
            checkpoint.write(digest(key), design)
        return design

    def _natural(self, place: int, points: Floats) -> Floats:
        moves = points.reshape(-1, len(self.pars)) * self.units
        est = np.tile(self.est[place], (len(moves), 1))
        est[:, self.columns] += moves
        return self.problem.from_est(est, self.problem.values[place])

    def _fields(self, name: str) -> Floats:
        return np.array([getattr(peak, name) for peak in self.peaks])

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
            **self.problem._set_coords,
        }
        data = xr.Dataset(ends, coords).where(xr.DataArray(self.status == OK, dims="set"))
        data = data.assign(
            status=("set", self.status),
            traces=(("set", "iteration", "parameter"), np.stack(self.traces, axis=1)),
            loglik_trace=(("set", "iteration"), loglik),
        )
        return data.isel(set=0) if self.problem.labels is None else data
