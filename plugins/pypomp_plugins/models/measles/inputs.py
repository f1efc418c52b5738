"""One unit's reports, covariates and estimates, out of the dataset `UKMeasles`."""

import datetime
import difflib
from collections.abc import Mapping
from numbers import Real
from typing import Any

import numpy as np
import xarray as xr

import pypomp_core as pomp
from pypomp_plugins import options

Columns = dict[str, np.ndarray]

_STORED_DELAY = 4
_RECORDED_DELAY = 6  # the births begin in 1944


def town_inputs(
    town: str, delay: float, clean: bool, cases: Any
) -> tuple[Columns, Columns, dict[str, float]]:
    delay, clean = options.number("delay", delay, least=0), options.switch("clean", clean)
    if delay > _RECORDED_DELAY:
        pomp.warn(f"A delay of {delay:g} years needs births before 1944, which are extrapolated.")
    dataset = pomp.load_dataset("UKMeasles", clean=clean)
    name = _unit_name(town, dataset["unit"].values.tolist())
    unit = dataset.sel(unit=name, date=slice("1950", "1963"))
    days = (unit["date"].values - np.datetime64("1950-01-01")) / np.timedelta64(1, "D")
    reports = {"time": 1950 + days / 365.25, "cases": _counts(unit, {} if cases is None else cases)}
    if name not in dataset["town"]:
        return reports, _covariates(unit, delay), {}
    unit = unit.sel(town=name)
    return reports, _covariates(unit, delay), unit["estimates"].to_series().to_dict()


def town_key(town: Any) -> str:
    """What the spellings of one town have in common."""
    return str(town).strip().lower().replace(" ", ".")


def _unit_name(town: str, units: list[str]) -> str:
    spellings, wanted = {town_key(unit): unit for unit in units}, town_key(town)
    if wanted not in spellings:
        nearest = spellings[difflib.get_close_matches(wanted, spellings, n=1, cutoff=0)[0]]
        raise pomp.ArgumentError(f"UKMeasles has no unit {town!r}. Did you mean '{nearest}'?")
    return spellings[wanted]


def _counts(unit: xr.Dataset, cases: Any) -> np.ndarray:
    """The weekly reports, with those in `cases` replaced. Its dates are text, as a file's are."""
    advice = 'cases must give counts by date, as in {"1955-08-26": 76}'
    if not isinstance(cases, Mapping):
        raise pomp.ArgumentError(f"{advice}, not {cases!r}.")
    counts, dates = unit["cases"].values.copy(), unit["date"].values.astype("datetime64[D]")
    for text, count in cases.items():
        try:
            date = np.datetime64(datetime.date.fromisoformat(text))
        except (TypeError, ValueError):
            raise pomp.ArgumentError(f"{advice}, and has {text!r} for a date.") from None
        week = np.abs(dates - date).argmin()
        if dates[week] != date:
            raise pomp.ArgumentError(f"No report is dated {text}. The nearest is {dates[week]}.")
        count = np.nan if count is None else count
        if isinstance(count, bool) or not isinstance(count, Real) or not _is_count(float(count)):
            raise pomp.ArgumentError(
                f"The cases of {text} must be a whole number from 0 up, or None, not {count!r}."
            )
        counts[week] = count
    return counts


def _is_count(value: float) -> bool:
    return np.isnan(value) or (value >= 0 and value.is_integer())


def _covariates(unit: xr.Dataset, delay: float) -> Columns:
    """R's own splines where we have them, because SciPy often chooses another smoothness."""
    time, years, from_r = unit["time"].values, unit["year"].values, "town" not in unit.dims
    if from_r and delay == _STORED_DELAY:
        birthrate = unit["smooth_birthrate"].values
    else:
        # R's penalty keeps a profile over the delay on one curve. R scales time to [0, 1].
        penalty = float(unit["births_lambda"]) * np.ptp(years) ** 3 if from_r else None
        birthrate = _spline(years + 0.5, unit["births"].values, time - delay, penalty)
    pop = unit["smooth_pop"].values if from_r else _spline(years, unit["pop"].values, time, None)
    return {"time": time, "pop": pop, "birthrate": birthrate}


def _spline(x: np.ndarray, y: np.ndarray, at: np.ndarray, penalty: float | None) -> np.ndarray:
    """A cubic smoothing spline, by default at the GCV penalty: linear outside, never below 0."""
    from scipy.interpolate import make_smoothing_spline

    spline = make_smoothing_spline(x, y, lam=penalty)
    inside = np.clip(at, x[0], x[-1])
    return np.maximum(spline(inside) + spline(inside, 1) * (at - inside), 0.0)
