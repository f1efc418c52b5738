"""Panel iterated filtering.

PIF of Bretó, Ionides and King (2020), JASA 115, 1178; and with `block`, its marginalised form,
MPIF of Wheeler, Abkemeier and Ionides (2025). The swarm goes through the units in turn, and in
each one the shared parameters and that unit's own take their random walk. In PIF, a resampling
moves the other units' parameters along with the particle. In MPIF it leaves them where they are.
"""

import functools
from collections.abc import Sequence
from dataclasses import replace
from typing import Any, NamedTuple

import jax.numpy as jnp
import numpy as np
import xarray as xr
from jax import Array

from pypomp_core.base.arguments import Floats
from pypomp_core.base.errors import ArgumentError, RunError
from pypomp_core.engine.filter_step import Filter, FilterInputs
from pypomp_core.engine.time_loop import Tick
from pypomp_core.engine.timeline import Timeline
from pypomp_core.methods.mle import panel_walk
from pypomp_core.methods.mle.if2 import Climb, Settings
from pypomp_core.methods.mle.random_walk import WalkInputs, cooling
from pypomp_core.model.panels.panel import in_unit
from pypomp_core.results import panel_rows
from pypomp_core.results.panels import PanelMifResult
from pypomp_core.runner.filtering import FilterBank
from pypomp_core.runner.panel_batch import PanelBatch
from pypomp_core.runner.panel_problem import lengthened, parts, unit_word
from pypomp_core.runner.parameter_ranges import advice
from pypomp_core.runner.problem import Problem
from pypomp_core.runner.runs import Member
from pypomp_core.variates.keys import derive


class _Leg(NamedTuple):
    """One unit's part of an iteration."""

    name: str
    batch: FilterBank
    columns: list[int]  # of its parameters among the flat ones
    est: Floats  # (set, parameter)
    walkers: tuple[str, ...]  # the same for units that are alike, so that they share a compilation
    places: list[int]  # of those among its parameters
    slots: list[int]  # of those that the swarm holds, among its walkers
    rows: list[int]  # and where the swarm holds them
    own: list[int]  # the rows of the swarm that are this unit's alone
    sd: Floats  # (time, walker)


def _natural(filter: Filter, timeline: Timeline, given: WalkInputs) -> Array:
    """The swarm's parameters on their natural scale, as (parameter, particle)."""
    theta = filter.parameters.natural(filter.program, given, filter.parameters.initial(given))
    theta = filter.spread(theta)
    return jnp.stack([theta[name] for name in filter.program.layout.parameter])


class PanelClimb(Climb):
    batch: PanelBatch
    result_type = PanelMifResult
    histories = (*Climb.histories, "unit_loglik_trace")

    @staticmethod
    def step_sizes(rw_sd: Any, problem: Problem) -> dict[str, Floats]:
        return panel_walk.step_sizes(rw_sd, parts(problem)[0])

    @staticmethod
    def completed(settings: Settings) -> Settings:
        return replace(settings, block=bool(settings.block))

    def sizes_table(self, walkers: Sequence[str]) -> xr.Dataset:
        return panel_walk.sizes_table(parts(self.problem)[0], walkers, self.sizes)

    def _set_up(self, reps: np.ndarray | None) -> None:
        (panel, programs), settings = parts(self.problem), self.settings
        names, ties = panel._names, programs.entangled()
        panel_walk.check_shared(panel, ties, self.moving)
        self._tied = [names.place[name] for name in set().union(*ties.values())]
        each = programs.each_to_est(self.problem.values)
        self.est = programs.together(each)

        table = self.sizes_table(self.walkers)
        bare = table["walked"].values.tolist()
        walkers = {unit: tuple(n for n in own if n in bare) for unit, own in names.of.items()}
        self.batch = PanelBatch(
            self.runner,
            self.problem,
            reps=reps,
            Np=settings.Np,
            resampler=settings.resampler,
            parameters={unit: panel_walk.TrackedWalk(own) for unit, own in walkers.items()},
            outputs=self._outputs | {"unit_loglik_trace": ("iteration", "unit")},
            coords=self._coords,
            scratch=settings.Np * (len(self.walkers) + len(walkers)),
        )
        row = {name: place for place, name in enumerate(self.walkers)}
        self._common = [row[name] for name in names.shared if name in row]
        self._legs, sd = [], table["rw_sd"].values
        for (unit, own), span in zip(
            walkers.items(), panel_rows.spans(table["rows"].values), strict=True
        ):
            flat = [names.of[unit][name] for name in own]
            leg = _Leg(
                unit,
                self.batch.units[unit],
                names.columns(unit),
                each[unit],
                own,
                places=[list(names.of[unit]).index(name) for name in own],
                slots=[slot for slot, name in enumerate(flat) if name in row],
                rows=[row[name] for name in flat if name in row],
                own=[row[name] for name in flat if name in row and name not in names.shared],
                sd=sd[span][:, [bare.index(name) for name in own]],
            )
            self._check_scales(leg)
            self._legs.append(leg)

    def _check_scales(self, leg: _Leg) -> None:
        flat, own = self.problem.program.transform, leg.batch.problem.program.transform
        for name, place in zip(leg.walkers, leg.places, strict=True):
            ours, theirs = leg.est[:, place], self.est[:, leg.columns[place]]
            if name in self.walkers and not (
                own.scales.get(name) == flat.scales.get(name)
                and np.allclose(ours, theirs, rtol=1e-9, equal_nan=True)
            ):
                raise ArgumentError(
                    f"{name} is shared, and the units transform it differently, so it can't be "
                    "walked. Give them one transform: panel(..., partrans=...)."
                )

    @property
    def effort(self) -> int:
        return sum(leg.batch.loop.plan.work for leg in self._legs)

    def description(self) -> dict[str, Any]:
        panel, _ = parts(self.problem)
        return super().description() | {"units": [*panel._units], "shared": [*panel._shared]}

    def make_pass(self, member: Member, number: int, tick: Tick) -> None:
        arrays, iteration = self.batch.arrays, self.before + number + 1
        swarm, follow = arrays["swarm"][member].copy(), not self.settings.block
        # The other units' parameters catch up with the resamplings only when they are needed,
        # so that an iteration costs in proportion to the units, and not to their square.
        everyone = np.arange(self.settings.Np)
        since, origins, logliks = everyone, [], []
        for leg in self._legs:
            if follow:
                swarm[leg.own] = swarm[leg.own][:, since]
            origin, loglik = self._through(leg, member, iteration, swarm, tick)
            since = since[origin]
            origins.append(origin)
            logliks.append(loglik)
        later = everyone
        for leg, origin in zip(self._legs[::-1], origins[::-1], strict=True) if follow else ():
            swarm[leg.own] = swarm[leg.own][:, later]
            later = origin[later]

        arrays["swarm"][member] = swarm
        arrays["unit_loglik_trace"][member][iteration - 1] = logliks
        arrays["loglik_trace"][member][iteration - 1] = np.sum(logliks)
        arrays["traces"][member][iteration] = self._mean(member[0], swarm)

    def _through(
        self, leg: _Leg, member: Member, iteration: int, swarm: Floats, tick: Tick
    ) -> tuple[np.ndarray, float]:
        """Filter one unit, and update the swarm. Gives the ancestors and the log likelihood."""
        settings = self.settings
        factor = cooling(
            settings.cooling_type, settings.cooling_fraction_50, iteration, len(leg.sd)
        )
        given = self._inputs(leg, member[0], swarm, leg.sd * factor[:, None])
        word = derive(self.batch.words[member], iteration, unit_word(leg.name))
        began = dict(zip(leg.walkers, given.natural[leg.places], strict=True))
        hint = functools.partial(advice, leg.batch.problem.program, began)
        try:
            done = leg.batch.filter(member, FilterInputs(word, given), tick, hint)
        except RunError as error:
            raise RunError(f"In iteration {iteration}: {in_unit(leg.name, error)}") from None
        origin = np.asarray(done.swarm.params[panel_walk.ORIGIN])
        if absent := [row for row in self._common if row not in leg.rows]:
            swarm[absent] = swarm[absent][:, origin]
        for slot, row in zip(leg.slots, leg.rows, strict=True):
            swarm[row] = done.swarm.params[leg.walkers[slot]]
        return origin, done.rows["cond_loglik"].sum()

    def _inputs(self, leg: _Leg, place: int, swarm: Floats, sd: Floats) -> WalkInputs:
        own = np.repeat(leg.est[place, leg.places, None], self.settings.Np, axis=1)
        own[leg.slots] = swarm[leg.rows]
        sd = lengthened(sd, len(leg.batch.loop.plan.timeline.bounds))
        start = self.problem.values[place, leg.columns]
        return WalkInputs(start, leg.est[place], own, sd, np.int64(len(leg.sd) - 1))

    def _mean(self, place: int, swarm: Floats) -> Floats:
        """As in panelPomp, on the natural scale. What all particles agree on keeps its bits."""
        start = self.problem.values[place]
        point = start.copy()
        for leg in self._legs:
            given = self._inputs(leg, place, swarm, leg.sd)
            values = np.asarray(leg.batch.loop.call(_natural, given))
            alike = (values == values[:, :1]).all(axis=1)
            point[leg.columns] = np.where(alike, values[:, 0], values.mean(axis=1))
        point[self._tied] = start[self._tied]
        return point
