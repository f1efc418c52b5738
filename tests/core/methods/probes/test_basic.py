import numpy as np
import pandas as pd
import pytest

import pypomp_core as pomp
from pypomp_core.methods.probes import series
from pypomp_core.methods.probes.basic import (
    probe_acf,
    probe_ccf,
    probe_marginal,
    probe_mean,
    probe_median,
    probe_nlar,
    probe_period,
    probe_quantile,
    probe_sd,
    probe_var,
)
from support import EXACT

Y = {name: np.array(EXACT["probes"][name]) for name in "ab"}
PROBES = {
    "mean": probe_mean("a"),
    "trimmed_mean": probe_mean("a", trim=0.1),
    "median": probe_median("a"),
    "var": probe_var("a"),
    "sd_sqrt": probe_sd("a", transform=np.sqrt),
    "quantile": probe_quantile("a", [0.1, 0.9]),
    "period_width3": probe_period("a", kernel_width=3),
    "acf_cov": probe_acf("a", [0, 1, 4]),
    "acf_cor": probe_acf("a", [1, 4], type="correlation"),
    "ccf": probe_ccf(["a", "b"], [-2, 0, 3]),
    "nlar": probe_nlar("a", lags=[1, 1, 2], powers=[1, 2, 1]),
    "marginal_ref_b": probe_marginal("a", ref=Y["b"]),
}


def agree(probe, y, expected):
    np.testing.assert_allclose(list(probe(y).values()), expected, rtol=1e-11)


@pytest.mark.parametrize(("name", "expected"), EXACT["probes"]["values"].items())
def test_each_probe_has_the_values_and_names_of_r(name, expected):
    if isinstance(expected, dict):
        assert list(PROBES[name](Y)) == list(expected)
        expected = list(expected.values())
    agree(PROBES[name], pd.DataFrame(Y), expected)


def test_the_other_arguments_mean_what_they_do_in_r(r):
    y, theirs = {"a": r["a"], "b": r["b"]}, r["basic"]
    agree(probe_acf(["a", "b"], [0, 2]), y, theirs["acf_two"])
    agree(probe_ccf(["a", "b"], [-1, 2], "correlation", np.sqrt), y, theirs["ccf_cor"])
    agree(probe_marginal("a", r["b"], order=2, diff=2, transform=np.sqrt), y, theirs["marginal"])
    agree(probe_marginal("a", r["b"], diff=0), y, theirs["marginal0"])
    agree(probe_nlar("a", 2, range(1, 4), np.sqrt), y, theirs["nlar"])
    for width, period in enumerate(theirs["periods"], 1):
        agree(probe_period("b", width), y, period)
    for kind, quantiles in enumerate(theirs["quantile_types"], 1):
        agree(probe_quantile("a", [0.025, 0.3, 0.5], type=kind), y, quantiles)


def test_gaps_are_passed_over_as_in_r_and_in_either_series(r):
    y, theirs = {"a": np.array(r["a"]), "b": r["b"]}, r["missing_a_3_10"]
    y["a"][[3, 10]] = np.nan
    agree(probe_acf("a", [0, 1, 2]), y, theirs["acf"])
    agree(probe_nlar("a", [1, 2], [1, 2]), y, theirs["nlar"])
    agree(probe_mean("a", trim=0.2), y, theirs["trimmed"])
    agree(probe_ccf(["a", "b"], [-1, 1]), y, theirs["ccf"])
    agree(probe_ccf(["b", "a"], [1, -1]), y, theirs["ccf"])
    agree(probe_quantile("a", 0.2, na_rm=True), y, np.nanquantile(y["a"], 0.2))
    assert list(probe_marginal("a", y["a"] / 2)(y).values()) == pytest.approx([2, 0, 0])
    for strict in (probe_mean("a", na_rm=False), probe_quantile("a", 0.2), probe_period("a", 2)):
        agree(strict, y, np.nan)


@pytest.mark.parametrize(
    "probe", [*PROBES.values(), probe_sd("a", transform=lambda x: np.diff(x) / np.nanmax(x))]
)
def test_many_series_at_once_give_what_each_gives_alone(probe):
    a, b = np.random.default_rng(1).gamma(2, 10, (2, 5, 60))
    a[1, 7] = a[2, :9] = b[3, 20] = np.nan
    alone = [list(probe({"a": x, "b": y}).values()) for x, y in zip(a, b, strict=True)]
    np.testing.assert_allclose(probe._of_many({"a": a, "b": b}), alone, rtol=1e-10)


@pytest.mark.parametrize("gap", [1, 1e-3, 1e-6, 1e-9, 0])
def test_regressions_agree_with_numpy_however_collinear_the_terms(gap):
    rng = np.random.default_rng(1)
    a, b, c, y = rng.normal(size=(4, 20, 50))
    terms = [a, a + gap * b, 1e5 * c]
    y[::2, 7] = np.nan
    for row, slopes in enumerate(series._regression(y, terms)):
        seen = ~np.isnan(y[row])
        x = np.column_stack([term[row] for term in terms])[seen] / [1, 1, 1e5]
        expected = np.linalg.lstsq(x, y[row, seen], rcond=1e-12)[0] / [1, 1, 1e5]
        np.testing.assert_allclose(slopes, expected, rtol=1e-11 / (gap or 1))


def test_regressions_on_constants_and_on_large_counts():
    nlar = probe_nlar("a", 1, [1, 2, 3])
    agree(nlar, {"a": np.full(30, 0.1)}, 0)
    agree(nlar, {"a": Y["a"] * 1e7}, np.array(list(nlar(Y).values())) / [1, 1e7, 1e14])


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: probe_mean(["a", "b"]), "one observable"),
        (lambda: probe_mean("a", trim=0.7), "trim"),
        (lambda: probe_mean("aa")(Y), "Did you mean 'a'"),
        (lambda: probe_mean("a", transform="log"), "function"),
        (lambda: probe_mean("a", transform=np.sum)(Y), "one series"),
        (lambda: probe_median("a", np.sqrt), "na_rm"),
        (lambda: probe_quantile("a", 90), "probs"),
        (lambda: probe_acf("a", -1), "0 or more"),
        (lambda: probe_acf("a", 1.5), "whole"),
        (lambda: probe_acf("a", [0, 1], "correlation"), "1 or more"),
        (lambda: probe_acf("a", [1, 1]), "twice"),
        (lambda: probe_acf("a", 60)(Y), "60 observations"),
        (lambda: probe_ccf("a", 1), "two observables"),
        (lambda: probe_period("a", 30)(Y), "needs 61 observations"),
        (lambda: probe_marginal("a", [1, 2, 3])(Y), "ref has 3 values"),
        (lambda: probe_nlar("a", [1, 2], [1, 2, 3]), "2 lags and 3 powers"),
    ],
)
def test_bad_arguments_are_named(call, message):
    with pytest.raises(pomp.ArgumentError, match=message):
        call()
