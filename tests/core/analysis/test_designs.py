import numpy as np
import pandas as pd
import pytest
from scipy import stats

import pypomp_core as pomp
from pypomp_core.analysis.designs import (
    parmat,
    profile_design,
    runif_design,
    slice_design,
    sobol_design,
)
from support import EXACT

LOWER, UPPER = {"q": 0.5, "a": -1, "r": 0.1}, {"a": 1, "r": 0.1, "q": 2}
BOX = {"lower": LOWER, "upper": UPPER}


@pytest.mark.parametrize("design", [lambda *box: runif_design(*box, seed=1), sobol_design])
def test_a_design_fills_its_box_and_extends_a_shorter_one(design):
    table = design(LOWER, UPPER, 2000)
    assert list(table) == ["q", "a", "r"]
    assert (table["r"] == 0.1).all()
    assert stats.kstest(table["q"], "uniform", (0.5, 1.5)).pvalue > 0.01
    assert stats.kstest(table["a"], "uniform", (-1, 2)).pvalue > 0.01
    assert abs(table["q"].corr(table["a"])) < 0.06
    for rows in (1, 7, 8, 100):
        pd.testing.assert_frame_equal(design(LOWER, UPPER, rows), table[:rows], check_exact=True)


def test_sobol_is_the_published_sequence_after_its_corner():
    table = sobol_design({"a": 0, "b": 0}, {"a": 8, "b": 8}, 5)
    assert table.values.tolist() == [[4, 4], [6, 2], [2, 6], [3, 3], [7, 7]]


def test_a_fresh_seed_is_recorded():
    table = runif_design(LOWER, UPPER, 3)
    assert table.equals(runif_design(LOWER, UPPER, 3, seed=table.attrs["seed"]))
    assert not table.equals(runif_design(LOWER, UPPER, 3))


def test_slice_design_is_rs():
    table = slice_design({"a": 1, "b": 2}, a=[0, 3], b=range(5, 8))
    assert table.to_dict("list") == EXACT["slice_design"]


@pytest.mark.parametrize("type", ["runif", "sobol"])
def test_a_profile_point_keeps_its_starts(type):
    table = profile_design({"u": [1, 2]}, v=[5, 6], **BOX, nprof=2, type=type, seed=1)
    assert list(table) == ["u", "v", "q", "a", "r"]
    assert table["u"].tolist() == [1, 1, 2, 2] * 2
    assert table["v"].tolist() == [5] * 4 + [6] * 4
    larger = profile_design(u=[0, 1, 2, 2], v=[5, 6], **BOX, nprof=5, type=type, seed=1)
    assert larger["q"].between(0.5, 2).all() and larger["q"].is_unique
    assert len(table.merge(larger)) == len(table)


def test_parmat_repeats_the_whole_table():
    table = parmat(pd.DataFrame({"a": [1, 2], "loglik": [0, 0]}), 2, names=list("wxyz"))
    assert table.to_dict() == {"a": {"w": 1, "x": 2, "y": 1, "z": 2}}


def test_a_design_goes_into_params(gaussian):
    table = sobol_design(LOWER, UPPER, 3)
    used = pomp.coef(pomp.simulate(gaussian, params=table, seed=1))
    np.testing.assert_array_equal(used.sel(parameter=list(table)), table)
    assert parmat(pomp.coef(gaussian), 2).iloc[1].to_dict() == dict(gaussian.params)


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: runif_design({"Beta": 0}, {"beta": 1}, 2), "'Beta' has no upper.*'beta'"),
        (lambda: runif_design({"a": 2}, {"a": 1}, 2), "in order"),
        (lambda: sobol_design({"a": 0}, {"a": np.inf}, 2), "finite"),
        (lambda: sobol_design([0, 0], [1, 1], 2), "lower can't be read"),
        (lambda: sobol_design(LOWER, UPPER, 0), "nseq"),
        (lambda: sobol_design(LOWER, UPPER, 1e15), "memory"),
        (lambda: slice_design({"rho": 1}, rh=[1]), "Did you mean 'rho'"),
        (lambda: slice_design(LOWER), "needs a parameter"),
        (lambda: slice_design(LOWER, a=[np.nan]), "finite"),
        (lambda: profile_design(a=[1], **BOX, nprof=1), "both profiled"),
        (lambda: profile_design(u=[1], **BOX, nprof=1, type="grid"), "sobol"),
        (lambda: parmat(LOWER, 2, names=["x"]), "1 names for 2"),
    ],
)
def test_mistakes(call, message):
    with pytest.raises(pomp.PompError, match=message):
        call()
