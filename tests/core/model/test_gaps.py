"""Absent rows in a regular series whose reports are compared with an accumulator."""

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import pypomp_core as pomp
from pypomp_compat import read_rds
from pypomp_core.files import model_record
from support import R_FILES

STEP = pomp.onestep(lambda x, dt: {"x": x + dt})
WEEKS = pd.date_range("2020-01-06", periods=12, freq="7D")
MONTHS = pd.date_range("2019-11-01", periods=12, freq="MS")


def counting(times, t0=0, **changes):
    """Each report's log density is minus the time that the accumulator has run."""
    parts = {"rprocess": STEP, "dmeasure": lambda y, x: -x * (y == y), "accumvars": "x"}
    data = {"time": times, "y": np.ones(len(times))}
    return pomp.pomp(data, t0=t0, params={"x_0": 0}, **parts | changes)


def spans(model):
    return (-pomp.cond_logLik(pomp.pfilter(model, Np=2, threads=1))).values.tolist()


@pytest.mark.parametrize(
    ("times", "unit"),
    [
        (np.arange(12.0), None),
        (7.0 * np.arange(12), None),
        (1950 + 7 * np.arange(12) / 365.25, None),
        (WEEKS, "week"),
        (WEEKS, "year"),
        (MONTHS, "month"),
        (MONTHS, "day"),
        (MONTHS, "year"),
        (pd.date_range("2019-11-30", periods=12, freq="ME"), "day"),
        (pd.date_range("2001", periods=12, freq="YS"), "year"),
    ],
)
def test_an_absent_row_is_asked_about_and_put_back(times, unit):
    whole, kept = counting(times[1:], times[0], time_unit=unit), times[[1, 2, 4, 5, 6, 9, 10, 11]]
    with pytest.raises(pomp.ArgumentError, match=r"first of 2 .* reads x.*missing, or .* a total"):
        counting(kept, times[0], time_unit=unit)
    filled = counting(kept, times[0], time_unit=unit, gaps="missing")
    np.testing.assert_allclose(filled.times, whole.times, rtol=0, atol=1e-9)
    assert np.flatnonzero(np.isnan(pomp.obs(filled, "y"))).tolist() == [2, 6, 7]


@pytest.mark.parametrize(
    "times",
    [
        np.round(1950 + np.delete(np.arange(1, 30), 9) / 52, 3),
        np.round(1950 + np.delete(np.arange(1, 30), 9) / 12, 2),
        [7, 14, 22, 28, 35, 42, 56, 63, 70],  # and one report came a day late
        [1, 2, 4, 5, 8, 9, 11, 13, 14, 17, 18, 22],  # half the rows are absent
        [1, 2, 2, 3, 5],
        [1, 2, 3, 5],
    ],
)
def test_a_gap_is_found_in_an_untidy_series(times):
    with pytest.raises(pomp.ArgumentError, match="no row between"):
        counting(times, times[0], dmeasure=None, rmeasure=lambda x: x)


def test_each_answer_gives_its_likelihood_in_copies_and_files(tmp_path):
    for gaps, expected in {"missing": [1, 1, 1, 0, 1], "total": [1, 1, 1, 2]}.items():
        model = counting([1, 2, 3, 5], gaps=gaps)
        assert spans(model) == expected
        pomp.save(model, tmp_path / "model.nc")
        loaded = pomp.load(tmp_path / "model.nc", model=counting([1]))
        again = pomp.pomp(loaded, data={"time": [1, 2, 3, 5, 6], "y": [2] * 5})
        assert spans(pomp.window(again, end=5)) == expected
    with pytest.raises(pomp.ArgumentError, match="give data= again"):
        pomp.pomp(counting([1, 2, 3, 5], gaps="missing"), gaps="total")


def test_r_s_meaning_and_a_file_without_an_answer_give_totals_with_a_warning():
    with pytest.warns(pomp.PompWarning, match="between 3 and 5.*taken for a total"):
        model = counting([1, 2, 3, 5], gaps="R")
    assert spans(pomp.pomp(model, params={"x_0": 1})) == [1, 1, 1, 2]
    record = model_record.describe(model)
    record.attrs["description"] = record.attrs["description"].replace('"gaps": "R", ', "")
    with pytest.warns(pomp.PompWarning, match="taken for a total"):
        assert spans(model_record.restore(record, model)) == [1, 1, 1, 2]


def test_nothing_is_asked_where_no_report_can_be_misread():
    for times in ([1, 2, 4], [1, 2, 4, 7, 14, 21, 28], [0.3, 1.4, 1.9, 4.4, 5], [1], [1, 1]):
        counting(times)
    counting([1, 2, 3, 5], accumvars=None)
    unread = counting([1, 2, 3, 5], dmeasure=lambda y: -y)
    pomp.pomp(counting([1]), data={"time": [1, 2, 3, 5, 6], "y": [1, 1, 1, np.nan, 1]})
    pomp.pomp(counting([1]), data=None, times=[1, 2, 3, 5])
    with pytest.raises(pomp.ArgumentError, match="no row between 3 and 5"):
        pomp.pomp(unread, dmeasure=lambda x: -x)


def test_the_question_waits_for_the_parameters():
    model = pomp.pomp({"time": [1, 2, 3, 5], "y": [1] * 4}, t0=0, rprocess=STEP, accumvars="x")
    with pytest.raises(pomp.ArgumentError, match="no row between 3 and 5"):
        pomp.pfilter(pomp.pomp(model, dmeasure=lambda x: -x), Np=2, params={"x_0": 0})


def test_missing_reports_need_a_period():
    assert counting([1, 2, 4], gaps="missing").times.tolist() == [1, 2, 3, 4]
    with pytest.raises(pomp.ArgumentError, match="needs a regular series"):
        counting([1, 2, 4.5], gaps="missing")


def test_absent_first_rows_bring_a_warning_unless_they_are_missing():
    with pytest.warns(pomp.PompWarning, match="first interval"):
        counting([2, 3, 4])
    assert spans(pomp.window(counting([1, 2, 3, 4, 5], gaps="missing"), 4)) == [0, 1, 1]


@pytest.mark.parametrize("times", [[2, 4, 6], [1, 2, 2.5, 3, 4], [1, 2, 5]])
def test_a_window_cannot_change_the_period_of_a_report(times):
    with pytest.raises(pomp.ArgumentError, match="follows an interval of 1, and"):
        pomp.window(counting([1, 2, 3, 4, 5, 6]), times=times)


@settings(max_examples=25, deadline=None)
@given(st.sets(st.integers(1, 38), max_size=15), st.floats(0.01, 30), st.floats(-2000, 2000))
def test_missing_rows_are_put_back_where_they_were(absent, period, t0):
    times = t0 + period * np.arange(1, 41)
    kept = np.delete(times, [*absent])
    filled = pomp.pomp({"time": kept, "y": 0 * kept}, t0=t0, gaps="missing")
    np.testing.assert_allclose(filled.times, times, rtol=0, atol=1e-9)
    assert {*np.flatnonzero(np.isnan(pomp.obs(filled, "y")))} == absent


def test_a_model_from_r_keeps_r_s_meaning_with_a_warning():
    london = read_rds(R_FILES / "london.rds")
    with pytest.warns(pomp.PompWarning, match="taken for a total"):
        pomp.pomp(london, data={"time": london.times[[0, 1, 2, 4]], "cases": [1, 1, 1, 1]})
    with pytest.warns(pomp.PompWarning, match="extrapolated, as in R"):
        pomp.lookup(london.covar, 2000)
