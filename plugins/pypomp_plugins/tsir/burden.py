"""Initial susceptibles and each year's expected infections: the paper's sections IV and VII.

Time passes in ticks from the first period. Cohort s is born in tick s, and the share delay[k] of
it is infected in tick s + k. Those with s < 0 are the people of the pyramid.
"""

import numpy as np
import xarray as xr

import pypomp_core as pomp
from pypomp_plugins.tsir.periods import SLACK, Floats, filled, step_of, whole_years, year_of
from pypomp_plugins.tsir.vaccination import Campaign, Routine

_CENSUS_ERROR = 0.02  # relative, at each year of age
_TICKS = 12  # in a year. The paper has 1, and so counts age as calendar years since birth


def expected_burden(
    data: xr.Dataset, routine: list[Routine], campaigns: list[Campaign], paper: bool
) -> xr.Dataset:
    time, ages, ticks = data["time"].values, data["ages"].values, 1 if paper else _TICKS
    year, whole = year_of(time), whole_years(time)
    edges = step_of(time) * np.arange(len(time) + 1)
    clock = np.arange((whole + 1) * ticks + 1) / ticks
    births = np.diff(np.interp(clock, edges, np.cumsum([0, *data["births"].values])))
    older = np.full(len(ages), births[:ticks].sum())
    if "pyramid" in data:
        older = np.pad(data["pyramid"].values, (0, len(ages)))[: len(ages)]
    cohorts = _Cohorts(np.repeat(older / ticks, ticks)[::-1], births, ages, ticks, time[0], edges)
    cohorts.vaccinate(routine, campaigns)

    early = cohorts.born < 0
    initial = (cohorts.fated.sum(axis=1) + cohorts.immunised_later)[early]
    initial = initial[::-1].reshape(-1, ticks).sum(axis=1)
    survival = np.divide(initial, older, out=np.zeros(len(ages)), where=older > 0)
    variance = np.sum(initial * (1 - survival) + (_CENSUS_ERROR * initial) ** 2)
    counted = cohorts.fated * ~(early & paper)[:, None]
    by_tick = np.bincount(cohorts.tick.clip(min=0).ravel(), counted.ravel())[: len(births)]
    turns = edges[np.searchsorted(year, np.arange(whole + 1))]
    expected = np.diff(np.interp(turns, clock, np.cumsum([0, *by_tick])))
    if paper:
        # The author's weights sum to less than 1, so some initial susceptibles are never infected.
        weights = np.pad(np.correlate(ages, ages, "full")[len(ages) - 1 :], (0, whole))
        expected += initial.sum() * weights[:whole]
    if not (initial.sum() > 0 and expected.min() > 0):
        raise pomp.ArgumentError("The births, ages and vaccination leave a year nobody to infect.")
    variables = {
        "S0_prior": initial.sum(),
        "S0_prior_sd": np.sqrt(variance),
        "vaccinated": ("time", cohorts.vaccinated),
        "campaign": ("time", 1 - cohorts.spared),
        "annual_cases": ("year", np.bincount(year, filled(data["cases"].values))[:whole]),
        "expected_infections": ("year", expected),
    }
    return data.assign(variables).assign_coords(year=time[0] + np.arange(whole))


class _Cohorts:
    """Who is yet to be infected, and when, as vaccination takes its share."""

    def __init__(
        self, older: Floats, births: Floats, ages: Floats, ticks: int, start: float, edges: Floats
    ) -> None:
        self.ticks, self.start, self.edges = ticks, start, edges * ticks
        self.born, self.ages = np.arange(-len(older), len(births)), np.repeat(ages / ticks, ticks)
        self.delay = self._delay_beyond(0)
        self.tick = self.born[:, None] + np.arange(len(self.delay))
        self.fated = np.append(older, births)[:, None] * self.delay * (self.tick >= 0)
        self.immunised_later = np.zeros(len(self.born))  # than the first period's start
        self.vaccinated = np.zeros(len(edges) - 1)  # susceptibles, by routine doses
        self.spared = np.ones(len(edges) - 1)  # the share of susceptibles that campaigns leave

    def vaccinate(self, routine: list[Routine], campaigns: list[Campaign]) -> None:
        """In order of time, so that nobody is immunised twice."""
        since = -np.inf
        for campaign in [*campaigns, None]:
            until = (campaign.time - self.start) * self.ticks if campaign else np.inf
            for dose in routine:
                middle = self.born + 0.5 + dose.age * self.ticks
                self._give(dose, (since < middle) & (middle <= until))
            if campaign and until < self.edges[-1]:
                self._hold(campaign, until)
            since = until

    def _delay_beyond(self, age: float) -> Floats:
        """Birth and infection each fall anywhere in their ticks, so an age spans two delays."""
        shares = self.ages * (np.arange(len(self.ages)) + 1 - age).clip(0, 1)
        return np.convolve(shares, [0.5, 0.5]) if self.ticks > 1 else shares

    def _take(self, shares: Floats) -> Floats:
        taken = self.fated * shares
        self.fated = self.fated - taken
        return taken.sum(axis=1)

    def _give(self, dose: Routine, due: np.ndarray) -> None:
        age = dose.age * self.ticks
        first = self.born + age  # a cohort takes a tick to pass that age
        reached = due * dose.at(self.start + (first + 0.5) / self.ticks)
        in_time = self._delay_beyond(age) / np.where(self.delay > 0, self.delay, 1)
        taken = self._take(reached[:, None] * in_time)
        passed = (self.edges[:, None] - first).clip(0, 1)
        self.vaccinated += np.diff(passed, axis=0) @ taken
        self.immunised_later += (1 - passed[0]) * taken

    def _hold(self, campaign: Campaign, when: float) -> None:
        def older_than(age: float) -> Floats:
            return (when - age * self.ticks - self.born).clip(0, 1)

        in_time = (self.tick + 1 - when).clip(0, 1)
        susceptible = older_than(0) @ (self.fated * in_time).sum(axis=1)
        reached = older_than(campaign.min_age) - older_than(campaign.max_age)
        taken = self._take(campaign.immunised * reached[:, None] * in_time)
        if when > -SLACK and susceptible > 0:
            period = min(int(when / self.edges[1] + SLACK), len(self.spared) - 1)
            self.spared[period] *= max(1 - taken.sum() / susceptible, 1e-9)
            self.immunised_later += taken
