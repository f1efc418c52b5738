"""The TSIR method's tables and its cohorts. Nothing here is compiled."""

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from hypothesis import given, settings
from hypothesis import strategies as st

import pypomp_core as pomp
from pypomp_plugins import tsir
from pypomp_plugins.tsir.burden import expected_burden
from pypomp_plugins.tsir.cohorts import Cohorts
from pypomp_plugins.tsir.inputs import read_inputs
from pypomp_plugins.tsir.model import COVARIATES
from pypomp_plugins.tsir.reading import Reader
from pypomp_plugins.tsir.vaccination import Campaign, Routine, read_campaigns, read_routine

B = 26_000
INDEX = np.arange(20 * 26)
CASES = pd.DataFrame({"year": 2000 + INDEX // 26, "biweek": INDEX % 26 + 1, "cases": INDEX % 97})
AGES = pd.DataFrame({"age": range(4), "cases": [10, 40, 30, 20]})
MEAN_AGE = 2.1
ROUTINE = pd.DataFrame({"year": range(2005, 2020), "age": 1, "coverage": 0.8, "efficacy": 0.9})
CAMPAIGN = {"date": "2008-03-25", "min_age": 1, "max_age": 3, "coverage": 0.5, "efficacy": 0.8}


def inputs(cases=CASES, periods=None, **tables):
    return read_inputs(cases, {"births": B, "ages": AGES} | tables, Reader(), periods, False)[0]


PLAIN = inputs()


def changed(table, row, **cells):
    table = table.astype(dict.fromkeys(cells, object))
    table.loc[row, list(cells)] = list(cells.values())
    return table


@pytest.mark.parametrize(
    "cases",
    [
        CASES.sample(frac=1, random_state=1),
        CASES.assign(biweek=CASES["biweek"] - 1),
        CASES.rename(columns={"biweek": " Period", "cases": "Cases (n)"}),
        CASES.assign(week=2 * CASES["biweek"]).drop(columns="biweek"),
        {"time": (2000 + INDEX / 26).round(3), "cases": CASES["cases"]},
        {"time": 2000 + (INDEX + 0.5) / 26, "cases": CASES["cases"]},
        pd.Series(
            CASES["cases"].to_numpy(),
            pd.to_datetime(CASES["year"].astype(str)) + pd.to_timedelta(INDEX % 26 * 14, "D"),
        ).rename_axis(None),
        xr.Dataset({"cases": ("time", CASES["cases"])}, {"time": 2000 + INDEX / 26}),
    ],
)
def test_each_way_to_say_when_gives_the_same_series(cases):
    xr.testing.assert_allclose(inputs(cases), PLAIN, rtol=1e-12)


@pytest.mark.parametrize(("every", "periods"), [("7D", 52), ("14D", 26), ("MS", 12), ("ME", 12)])
def test_dates(every, periods):
    dates = pd.date_range("2000-01-01", "2019-12-31", freq=every)
    table = {"date": dates.strftime("%d/%m/%Y"), "cases": np.full(len(dates), 50)}
    data, found = read_inputs(table, {"births": B, "ages": AGES}, Reader(dates="dmy"), None, False)
    assert (found, data.sizes["time"]) == (periods, len(dates))
    assert data["time"][0] == pytest.approx(2000, abs=0.003)
    assert data["births"].mean() == pytest.approx(B * np.diff(data["time"]).mean())


def test_some_years_have_a_week_53():
    weeks = pd.date_range("2001-01-01", "2020-12-31", freq="7D").isocalendar().assign(cases=50)
    data = inputs(weeks.reset_index(drop=True))
    assert data.sizes["time"] == len(weeks) and not data["cases"].isnull().any()
    assert abs(data["time"] - 2001 - np.arange(len(weeks)) * 7 / 365.25).max() < 0.02


def test_units_in_a_table_of_campaigns():
    percent = pd.DataFrame([CAMPAIGN | {"coverage": 50}]).rename(
        columns={"coverage": "Coverage (%)"}
    )
    assert read_campaigns(percent, Reader()) == read_campaigns(CAMPAIGN, Reader())
    adults = CAMPAIGN | {"min_age": 9, "max_age": 59}
    with pytest.raises(pomp.ArgumentError, match=r"9 to 59 look like months.*max_age \(years\)"):
        read_campaigns(adults, Reader())
    adults["max_age (years)"] = adults.pop("max_age")
    assert read_campaigns(adults, Reader())[0].max_age == 59


def test_files_as_spreadsheets_save_them(tmp_path):
    births = pd.DataFrame({"year": range(2000, 2020), "births": B + 100 * np.arange(20)})
    bands = {"age": ["<1", "1-2", "3", "4-9", "10+"], "M": [13, 26, 13, 70, 60], "F": [13] * 5}
    tables = {"births": births, "ages": AGES.assign(cases=AGES["cases"] / 100), "cases": CASES}
    tables["pyramid"] = pd.DataFrame(bands).set_index("age").mul(1000).reset_index()
    for name, table in tables.items():
        text = "Measles, by the ministry\n\n" + table.to_csv(sep=";", decimal=",", index=False)
        (tmp_path / name).write_text(text, encoding="utf-16", newline="\r\n")
    read = inputs(**{name: tmp_path / name for name in tables})
    xr.testing.assert_identical(read, inputs(**tables))
    tables["pyramid"].to_excel(book := tmp_path / "pyramid.xlsx", index=False)
    xr.testing.assert_identical(read, inputs(**tables | {"pyramid": book}))
    assert read["pyramid"][:5].values.tolist() == [26_000, 19_500, 19_500, 26_000, 83_000 / 6]
    np.testing.assert_allclose(read["births"].values.reshape(20, 26).sum(axis=1), births["births"])
    assert (np.diff(read["births"]) > 0).all()


def test_few_cases_and_wide_bands_make_the_mean_age_less_sure():
    def error(**columns):
        return inputs(ages=AGES.assign(**columns))["mean_age_error"].item()

    shares = AGES["cases"] / 100
    assert error(cases=shares) == error() == pytest.approx(1 / 12 / MEAN_AGE**2)
    assert error(cases=shares * 10) > 0.13 > 0.02 > error(cases=shares * 1e5)
    assert error(age=["0", "1-4", "5-9", "10-14"]) > 2 * error()


def test_gaps_zeros_and_partial_years():
    with pytest.warns(pomp.PompWarning, match="no report for 3 of.*2 periods from 2001.15"):
        gappy = inputs(changed(CASES, 100, cases=None).drop([30, 31]))
    assert np.flatnonzero(gappy["cases"].isnull()).tolist() == [30, 31, 100]
    totals = [expected_burden(one)["annual_cases"] for one in (gappy, PLAIN)]
    np.testing.assert_allclose(*totals, atol=0.3)
    partial = expected_burden(inputs(CASES[13:-5]))
    assert partial["year"].values[[0, -1]].tolist() == pytest.approx([2000.5, 2018.5])
    assert partial["annual_cases"][0] == CASES["cases"][13:39].sum()
    np.testing.assert_allclose(partial["expected_infections"][4:], B)


@pytest.mark.parametrize(
    ("changes", "cause"),
    [
        ({"cases": CASES.drop(range(30, 40))}, "gap of 10 periods from 2001.15"),
        ({"cases": CASES[:70]}, "span 2.69 years"),
        ({"cases": CASES.assign(cases=0)}, "no cases"),
        ({"cases": pd.concat([CASES, CASES])}, "row 521: this period has a row already"),
        ({"cases": changed(CASES, 4, cases=-1)}, "row 5: 'cases' is '-1'"),
        ({"cases": changed(CASES, 4, cases="few")}, "row 5: 'cases' is 'few'"),
        ({"cases": changed(CASES, 4, cases=1.5)}, "row 5: 1.5 is not a whole"),
        ({"cases": changed(CASES, 4, biweek=27)}, "biweek 27 is beyond the 26"),
        ({"cases": CASES.drop(columns="biweek")}, "nothing says when"),
        ({"cases": CASES.rename(columns={"cases": "n"})}, "no column 'cases'.*'n'"),
        ({"cases": CASES.assign(cases=20 * CASES["cases"] + 500)}, "cases, and the births.*only"),
        ({"cases": CASES.assign(cases=(INDEX * 3.2).round() + 1)}, "more cases than the births"),
        ({"periods": 52}, "26 periods, not 52"),
        ({"births": None}, "Give births="),
        ({"births": {"year": range(2000, 2019), "births": B}}, "no births for 2019"),
        ({"births": [1, 2]}, "must be a table"),
        ({"ages": None}, "Give ages="),
        ({"ages": AGES.assign(cases=AGES["cases"].cumsum())}, "cumulative"),
        ({"ages": AGES.rename(columns={"age": "Age (months)"})}, "must be in years"),
        ({"ages": AGES.assign(cases=AGES["cases"] * 0.006)}, "sum to 0.6, not 1"),
        ({"routine": ROUTINE.assign(year=range(2000, 2015)), "cases": CASES[:260]}, "row for 1999"),
        ({"ages": AGES[1:]}, "start at 1"),
        ({"ages": AGES.assign(age=["0", "1-4", "6-9", "10+"])}, "'1-4' doesn't end where"),
        ({"ages": AGES.assign(age=["0", "1-4", "May-09", "10+"])}, "row 3: the age 'May-09'"),
        ({"pyramid": {"age": range(4), "share": 0.25}}, "give population="),
        ({"pyramid": {"age": range(4), "share": 0.1}, "population": 1e6}, "sum to 0.4, not 1"),
        ({"pyramid": {"age": range(9), "people": 26}}, "26 infants.*26,000 births"),
        ({"routine": ROUTINE.assign(coverage=80)}, "Write 85% or 0.85"),
        ({"routine": ROUTINE.assign(age=9)}, "9 months is 0.75"),
        ({"routine": ROUTINE.drop(3)}, "no coverage for 2008"),
        ({"routine": ROUTINE, "paper": True}, "no vaccination"),
        ({"campaigns": CAMPAIGN | {"min_age": 9}}, "must be above min_age"),
        ({"campaigns": CAMPAIGN | {"date": "01/02/2008"}}, "dmy"),
        ({"annual_smoothing": 0}, "annual_smoothing must be"),
        ({"sigma_eps": "mode"}, "'marginal', 'joint' or a number"),
    ],
)
def test_mistakes_are_named(changes, cause):
    arguments = {"births": B, "ages": AGES} | changes
    with pytest.raises(pomp.PompError, match=cause):
        tsir.fit(arguments.pop("cases", CASES), **arguments)


# With one risk of infection at all ages, 0.25 a year, the answers are known.
EVEN = inputs(ages={"age": range(60), "cases": 1e6 * np.exp(-np.arange(60) / 4)})


def test_the_pool_is_the_births_times_the_mean_age():
    assert Cohorts(PLAIN, [], []).pool == pytest.approx(B * MEAN_AGE)


def test_doses_find_more_susceptibles_as_infection_gets_rarer():
    doses = read_routine(ROUTINE, Reader(), EVEN["time"].values)
    taken = Cohorts(EVEN, doses, []).removed().vaccinated / (B / 26)
    assert taken[:130].max() == 0 and taken[130] == pytest.approx(0.72 * np.exp(-0.25), rel=0.01)
    # The pool stays, so the risk falls with the share of births that is left.
    assert taken[-1] == pytest.approx(0.72 * np.exp(-0.25 * (1 - taken[-1])), rel=0.005)


@pytest.mark.parametrize("since", [None, 1950])
def test_a_campaign_takes_its_ages(since):
    doses = [Routine(0.0, [since], [0.5])] if since else []
    removed = Cohorts(EVEN, doses, read_campaigns(CAMPAIGN, Reader())).removed()
    (period,) = np.flatnonzero(removed.campaign)
    risk = 0.125 if since else 0.25
    assert period == 8 * 26 + 5
    share = np.exp(-risk) - np.exp(-3 * risk)
    assert removed.campaign[period] == pytest.approx(0.4 * share, rel=0.02)


@settings(max_examples=15)
@given(st.floats(0, 3), st.floats(0, 1), st.integers(1995, 2005), st.floats(1998, 2010))
def test_vaccination_takes_no_more_than_its_coverage(age, immunised, first, when):
    dose, campaign = Routine(age, [first], [immunised]), Campaign(when, 0, 5, 0.5)
    removed = Cohorts(PLAIN, [dose], [campaign]).removed()
    assert 0 <= removed.campaign.min() <= removed.campaign.max() <= 0.5 + 1e-9
    assert 0 <= removed.vaccinated.min() <= removed.vaccinated.max() <= 1.05 * immunised * B / 26


@pytest.mark.parametrize(
    ("series", "message"),
    [
        (5, "series must be a table"),
        ({"time": [1, 2], "cases": [3, 4]}, "no column 'births'"),
        (dict.fromkeys(("time", "cases", *COVARIATES), ("a", "b")), "not numeric"),
    ],
)
def test_the_model_refuses_a_bad_series(series, message):
    with pytest.raises(pomp.ArgumentError, match=message):
        pomp.load_model("tsir", series=series)
