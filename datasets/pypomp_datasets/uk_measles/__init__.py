"""Measles in England and Wales before vaccination. NOTICE gives the sources."""

import functools
from importlib import resources
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

SUSPECT_COUNTS = (
    ("London", "1955-08-26"),
    ("Liverpool", "1955-11-18"),
    ("Liverpool", "1959-05-01"),
    ("Nottingham", "1961-09-01"),
    ("Sheffield", "1961-05-19"),
    ("Hull", "1956-07-06"),
)


def uk_measles(clean: bool = True) -> xr.Dataset:
    """Load the weekly measles reports of 1,422 places in England and Wales, before vaccination.

    Parameters
    ----------
    clean : bool, default True
        Whether six suspect counts are missing values. docs/measles.md lists them.

    Returns
    -------
    xarray.Dataset
        For each `unit`: `cases` by `date`, `pop` and `births` by `year`, and `long` and `lat`. For
        each `town` of He et al.'s 20: their `estimates`, `loglik` and `loglik_se`, and the smoothed
        covariates. The attribute `notice` holds the credit and the licence.

    References
    ----------
    He, Ionides and King (2010). Plug-and-play inference for disease dynamics: measles in large and
    small populations as a case study. Journal of the Royal Society Interface 7, 271-283.

    Examples
    --------
    >>> london = pomp.load_dataset("UKMeasles")["cases"].sel(unit="London")
    """
    data = _read().copy(deep=True)
    cases = data["cases"].values.astype(float)
    units, dates = data.get_index("unit"), data.get_index("date")
    for unit, date in SUSPECT_COUNTS if clean else ():
        cases[units.get_loc(unit), dates.get_loc(pd.Timestamp(date))] = np.nan
    return data.assign(cases=(("unit", "date"), cases))


def _table(name: str, *index: str) -> pd.DataFrame:
    with (resources.files(__name__) / name).open("rb") as file:
        return pd.read_csv(file, index_col=list(index))


@functools.cache
def _read() -> xr.Dataset:
    with (resources.files(__name__) / "units.npz").open("rb") as file, np.load(file) as stored:
        units = dict(stored)
    fits = _table("estimates.csv", "town")
    smooth = _table("covariates.csv", "town", "time").to_xarray().sel(town=fits.index)
    penalties = _table("splines.csv", "town").loc[fits.index]
    estimates = fits.drop(columns=["loglik", "loglik.sd", "delay"])
    variables: dict[str, Any] = {
        "cases": (("unit", "date"), units["cases"]),  # as small integers, which are quick to copy
        "pop": (("unit", "year"), units["pop"].astype(float)),
        "births": (("unit", "year"), units["births"].astype(float)),
        "long": ("unit", units["long"]),
        "lat": ("unit", units["lat"]),
        "estimates": (("town", "parameter"), estimates.to_numpy()),
        "loglik": ("town", fits["loglik"].to_numpy()),
        "loglik_se": ("town", fits["loglik.sd"].to_numpy()),
        "smooth_pop": (("town", "time"), smooth["pop"].values),
        "smooth_birthrate": (("town", "time"), smooth["birthrate"].values),
        "births_lambda": ("town", penalties["births_lambda"].to_numpy()),
    }
    coords = {
        "unit": units["unit"],
        "date": units["date"].astype("datetime64[ns]"),
        "year": units["year"],
        "town": fits.index.tolist(),
        "parameter": estimates.columns.tolist(),
        "time": smooth["time"].values,
    }
    notice = (resources.files(__name__) / "NOTICE").read_text(encoding="utf-8")
    return xr.Dataset(variables, coords, {"notice": notice})
