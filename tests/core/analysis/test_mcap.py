import contextlib
import warnings

import numpy as np
import pandas as pd
import pytest
from matplotlib.figure import Figure
from scipy import stats

import pypomp_core as pomp
from pypomp_core.analysis.mcap import Mcap, mcap
from support import EXACT

X = np.linspace(-4, 4, 21)
Y = -(X**2) / 2


@pytest.mark.parametrize("r", EXACT["mcap"], ids=lambda r: r["town"])
def test_it_matches_r(r):
    found = mcap(r["logLik"], r["parameter"], r["level"], r["span"])
    for name in ("mle", "ci", "delta", "se_stat", "se_mc", "se"):
        assert getattr(found, name) == pytest.approx(r[name], rel=1e-8)


@pytest.mark.parametrize(("shift", "scale"), [(0, 1), (1e6, 1), (0, 1e-9)])
def test_an_exact_quadratic_gives_wilkss_interval(shift, scale):
    found = mcap(Y - 1e4, shift + scale * X)
    assert (np.array(found.ci) - shift) / scale == pytest.approx([-1.96, 1.96], abs=0.01)
    assert (found.quadratic_max - shift) / scale == pytest.approx(0, abs=1e-6)
    assert (found.se_stat / scale, found.se_mc / scale) == pytest.approx((1, 0), abs=1e-6)
    assert found.delta == pytest.approx(stats.chi2.ppf(0.95, 1) / 2)
    np.testing.assert_allclose(found.fit["quadratic"], found.fit["smoothed"], atol=1e-5)


@pytest.mark.slow
@pytest.mark.parametrize("noise", [0.3, 2.0])
def test_intervals_cover_at_their_level(noise):
    """The log rate of 30 exponential waits, which is truly 0."""
    rng, x, covered = np.random.default_rng(1), np.linspace(-1.2, 1.2, 40), []
    for total in rng.gamma(30, size=600):
        profile = 30 * x - total * np.exp(x) + rng.normal(0, noise, len(x))
        with warnings.catch_warnings(action="ignore", category=pomp.PompWarning):
            lower, upper = mcap(profile, x).ci
        covered.append(lower <= 0 <= upper)
    assert np.mean(covered) == pytest.approx(0.95, abs=0.025)


@pytest.mark.parametrize(
    ("y", "message", "ends"),
    [
        (-((X - 6) ** 2), "maximum is at the upper edge", [np.nan, np.nan]),
        (-X, "maximum is at the lower edge.*not concave", [np.nan, np.nan]),
        (0 * X - 7, "not concave", [np.nan, np.nan]),
        (-((X - 3) ** 2) / 2, "reaches the upper edge", [1.04, np.nan]),
        (Y / 100, "reaches the lower edge.*and the upper edge", [np.nan, np.nan]),
        (Y * 1e8, "too narrow", [np.nan, np.nan]),
        (np.where(X == 2, np.nan, Y), "NaN in 1 of 21 rows, at parameter = 2", [-1.96, 1.96]),
        (np.where(X < -3, -np.inf, Y), "-inf in 3 of 21 rows", [-1.96, 1.96]),
    ],
)
def test_an_odd_profile_warns_and_no_end_is_made_up(y, message, ends):
    with pytest.warns(pomp.PompWarning, match=message):
        found = mcap(y, X)
    assert found.ci == pytest.approx(ends, abs=0.01, nan_ok=True)
    found.plot(Figure().subplots())


def test_two_peaks_warn():
    x = np.linspace(-4, 4, 60)
    with pytest.warns(pomp.PompWarning, match="rises above it again"):
        found = mcap(-2 * (np.abs(x) - 2) ** 2, x, span=0.25)
    assert found.ci == pytest.approx((-2.98, 2.98), abs=0.03)


@pytest.mark.parametrize(
    ("args", "message"),
    [
        (([], []), "too few"),
        ((Y[8:13], X[8:13]), "too few"),
        ((np.repeat([0, 1, 0], 9), np.repeat([1, 2, 3], 9)), "too few"),
        ((np.arange(45), np.r_[np.zeros(40), 1:6]), "too few"),
        ((Y, X, 0.95, 0.01), "too few"),
        ((Y, X[1:]), "one length"),
        ((np.where(X == 0, np.inf, Y), X), "Row 10"),
        ((Y, X, 95), "level"),
        ((Y, X, 0.95, 2), "span"),
    ],
)
def test_mistakes(args, message):
    with pytest.raises(pomp.ArgumentError, match=message):
        mcap(*args)


def test_loess_survives_heaped_and_sparse_points():
    rng = np.random.default_rng(2)
    for _ in range(300):
        x = rng.choice(rng.normal(size=rng.integers(1, 15)) ** 5, rng.integers(1, 60))
        with warnings.catch_warnings(action="ignore"), contextlib.suppress(pomp.ArgumentError):
            mcap(rng.normal(size=len(x)), x, span=rng.uniform(0.01, 1))
    assert mcap(Y, X).ci == pytest.approx((-1.96, 1.96), abs=0.01)


def test_it_is_saved_and_drawn(tmp_path):
    found = mcap(Y, pd.Series(X, name="R0"))
    pomp.save(found, tmp_path / "mcap.nc")
    loaded = pomp.load(tmp_path / "mcap.nc")
    assert isinstance(loaded, Mcap) and repr(loaded) == repr(found)
    (ax,) = loaded.plot(Figure().subplots())
    assert ax.get_xlabel() == "R0"
    assert tuple(line.get_xdata()[0] for line in ax.lines[3:5]) == found.ci
