"""Susceptibles by age, which say how many of them each dose and campaign finds.

The ages of cases give the relative risk of infection at each age. The level of that risk follows
the infections, so when vaccination makes infection rarer, children stay susceptible for longer.
"""

from typing import NamedTuple

import numpy as np
import xarray as xr

from pypomp_plugins.tsir.periods import SLACK, Floats, step_of
from pypomp_plugins.tsir.vaccination import Campaign, Routine

_CENSUS_ERROR = 0.02  # relative, at each year of age
# This oldest share of the cases keeps the risk of the age before: the table's end would inflate it.
_TAIL = 0.05
_MOST_TAKEN = 1 - 1e-9  # the largest share of susceptibles that one period's campaigns immunise


class Removed(NamedTuple):
    """What vaccination takes in each period."""

    vaccinated: Floats  # susceptibles, by routine doses
    campaign: Floats  # the share of all susceptibles


def people_at_start(data: xr.Dataset, size: int) -> Floats:
    """The number at each year of age. Without a pyramid, earlier births were the first year's."""
    if "pyramid" in data:
        return np.pad(data["pyramid"].values, (0, size))[:size]
    step = step_of(data["time"].values)
    return np.full(size, data["births"].values[: round(1 / step)].mean() / step)


def pool_of(people: Floats, survival: Floats) -> tuple[float, float]:
    """The number of susceptibles and its variance, from the share uninfected at each age."""
    each = people * survival
    return each.sum(), np.sum(each * (1 - survival) + (_CENSUS_ERROR * each) ** 2)


class Cohorts:
    """Ages are counted in periods. The last class holds all who are older."""

    def __init__(self, data: xr.Dataset, routine: list[Routine], campaigns: list[Campaign]) -> None:
        time, shares = data["time"].values, np.trim_zeros(data["ages"].values, "b")
        step, left = step_of(time), np.append(np.cumsum(shares[::-1])[::-1], 0)
        survival = (left[:-1] + left[1:]) / 2  # in the middle of each year of age
        self.pool, variance = pool_of(people_at_start(data, len(shares)), survival)
        self.pool_sd = np.sqrt(variance + (self.pool * float(data.get("mean_age_error", 0))) ** 2)

        limits = [len(shares), *(d.age for d in routine), *(min(c.max_age, 100) for c in campaigns)]
        age = step * (np.arange(int(max(limits) / step) + 2) + 0.5)
        oldest = np.flatnonzero(left > _TAIL)[-1]
        self.risk = (shares / survival)[np.minimum(age.astype(int), oldest)]
        # Vaccination before the data shapes the ages of the first susceptibles.
        first = min([time[0], *(d.years[0] for d in routine), *(c.time for c in campaigns)])
        self.earlier = min(int(np.ceil((time[0] - first) / step - SLACK)), len(age))
        years = (step * (np.arange(len(age) + self.earlier) + 0.5)).astype(int)
        born = step * people_at_start(data, years[-1] + 1)[years]
        self.infants = born[0]
        self.start = born[self.earlier :] * np.interp(age, np.arange(len(left)), left)
        self.births = np.append(born[: self.earlier][::-1], data["births"].values)

        middles = time[0] + step * (np.arange(-self.earlier, len(time)) + 0.5)
        self.doses = [(round(dose.age / step), dose.at(middles)) for dose in routine]
        self.spared: dict[int, Floats] = {}  # by period, the share of each age
        for one in campaigns:
            period = int(np.floor((one.time - time[0]) / step + SLACK)) + self.earlier
            above = [((age - end) / step + 0.5).clip(0, 1) for end in (one.min_age, one.max_age)]
            spared = 1 - one.immunised * (above[0] - above[1])
            self.spared[period] = self.spared.get(period, 1) * spared

    def removed(self, S0: float | None = None, infections: Floats | None = None) -> Removed:
        """Follow the cohorts from `S0` susceptibles, given the infections in each period.

        Before the data, and throughout if none are given, infections keep the pool at its size.
        """
        S0 = self.pool if S0 is None else S0
        vaccinated, campaign = np.zeros((2, len(self.births)))
        S = self.start * S0 / self.start.sum()
        for t, births in enumerate(self.births if self.doses or self.spared else ()):
            if t == self.earlier:
                S[-1] += max(S0 - S.sum(), 0)  # if vaccination kept the pool from filling
            if infections is None or not 0 <= t - self.earlier < len(infections) - 1:
                infected = max(S.sum() + births - vaccinated[t - 1] - S0, 0)
            else:
                infected = infections[t - self.earlier + 1]
            S *= np.maximum(1 - self.risk * (infected / max(self.risk @ S, 1e-9)), 0)
            S = np.concatenate([[births], S[:-2], [S[-2] + S[-1]]])
            for age, immunised in self.doses:
                vaccinated[t] += S[age] * immunised[t]
                S[age] *= 1 - immunised[t]
            if t in self.spared:
                campaign[t] = min((1 - self.spared[t]) @ S / max(S.sum(), 1e-9), _MOST_TAKEN)
                S *= self.spared[t]
        return Removed(vaccinated[self.earlier :], campaign[self.earlier :])
