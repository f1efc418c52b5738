"""Initial susceptibles and each year's expected infections, as in the paper's section IV.

Age is the number of calendar years since birth, and the share ages[a] of each year's births is
infected at the age a.
"""

import numpy as np
import xarray as xr

import pypomp_core as pomp
from pypomp_plugins.tsir.cohorts import people_at_start, pool_of
from pypomp_plugins.tsir.periods import filled, whole_years, year_of


def expected_burden(data: xr.Dataset) -> xr.Dataset:
    time, ages = data["time"].values, data["ages"].values
    year, whole = year_of(time), whole_years(time)
    S0, variance = pool_of(people_at_start(data, len(ages)), (1 - ages.cumsum()).clip(0))
    # The author's weights sum to less than 1, so some initial susceptibles are never infected.
    weights = np.pad(np.correlate(ages, ages, "full")[len(ages) - 1 :], (0, whole))
    births = np.bincount(year, data["births"].values)
    expected = S0 * weights[:whole] + np.convolve(births, ages)[:whole]
    if not (S0 > 0 and expected.min() > 0):
        raise pomp.ArgumentError("The births and the ages of cases leave a year nobody to infect.")
    variables = {
        "S0_prior": S0,
        "S0_prior_sd": np.sqrt(variance),
        "vaccinated": ("time", np.zeros(len(time))),
        "campaign": ("time", np.zeros(len(time))),
        "annual_cases": ("year", np.bincount(year, filled(data["cases"].values))[:whole]),
        "expected_infections": ("year", expected),
    }
    return data.assign(variables).assign_coords(year=time[0] + np.arange(whole))
