"""The TSIR method's tables and its expected burden. Nothing here is compiled."""

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from hypothesis import given, settings
from hypothesis import strategies as st

import pypomp_core as pomp
from pypomp_plugins import tsir
from pypomp_plugins.tsir.burden import expected_burden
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
    # A year with an extra period expects that many more infections.
    burden = expected_burden(data, [], [], False)
    np.testing.assert_allclose(
        burden["expected_infections"], burden["annual_cases"] / 50 * data["births"][0], rtol=1e-4
    )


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
    with pytest.warns(pomp.PompWarning, match="9 to 59.*taken as years"):
        read_campaigns(CAMPAIGN | {"min_age": 9, "max_age": 59}, Reader())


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


def test_an_age_table_need_not_sum_to_one():
    with pytest.warns(pomp.PompWarning, match="sum to 0.6, and are scaled") as caught:
        scaled = inputs(ages=AGES.assign(cases=AGES["cases"] * 0.006))
    assert caught[0].filename == __file__
    np.testing.assert_allclose(scaled["ages"], [0.1, 0.4, 0.3, 0.2])


def test_gaps_zeros_and_partial_years():
    with pytest.warns(pomp.PompWarning, match="no report for 3 of.*2 periods from 2001.15"):
        gappy = inputs(changed(CASES, 100, cases=None).drop([30, 31]))
    assert np.flatnonzero(gappy["cases"].isnull()).tolist() == [30, 31, 100]
    totals = [expected_burden(one, [], [], False)["annual_cases"] for one in (gappy, PLAIN)]
    np.testing.assert_allclose(*totals, atol=0.3)
    with pytest.warns(pomp.PompWarning, match="have no cases"):
        inputs(CASES.assign(cases=CASES["cases"] // 50 * 50))
    partial = expected_burden(inputs(CASES[13:-5]), [], [], False)
    assert partial["year"].values[[0, -1]].tolist() == pytest.approx([2000.5, 2018.5])
    assert partial["annual_cases"][0] == CASES["cases"][13:39].sum()
    np.testing.assert_allclose(partial["expected_infections"], B)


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


def test_steady_births_are_all_infected_after_the_mean_age():
    burden = expected_burden(PLAIN, [], [], False)
    np.testing.assert_allclose(burden["expected_infections"], B)
    assert burden["S0_prior"] == pytest.approx(B * MEAN_AGE)


def test_routine_doses_take_those_who_are_still_susceptible():
    doses = read_routine(pd.concat([ROUTINE, ROUTINE.assign(age=2.5)]), Reader(), PLAIN.time.values)
    burden = expected_burden(PLAIN, doses, [], False)
    # 90% reach the age of 1 uninfected, and 35% the age of 2.5.
    immunised = 0.72 * 0.9 + 0.28 * 0.72 * 0.35
    np.testing.assert_allclose(burden["expected_infections"][:5], B)
    np.testing.assert_allclose(burden["expected_infections"][10:], B * (1 - immunised))
    np.testing.assert_allclose(burden["vaccinated"][260:], B / 26 * immunised)
    assert burden["vaccinated"][:130].max() < 1e-6

    always = Routine(1.0, [1990], [0.72])
    susceptible = 0.95 + 0.28 * (MEAN_AGE - 0.95)  # years of life, before and after the dose
    before = expected_burden(PLAIN, [always], [], False)
    assert before["S0_prior"] == pytest.approx(B * susceptible, rel=0.01)
    with pytest.warns(pomp.PompWarning, match="older children count as unvaccinated"):
        read_routine(ROUTINE, Reader(), PLAIN["time"].values[130:])


def test_a_campaign_takes_its_ages():
    burden = expected_burden(PLAIN, [], read_campaigns(CAMPAIGN, Reader()), False)
    immunised = 0.4 * B * (0.7 + 0.35)  # the mean survival at ages 1 and 2
    assert (B - burden["expected_infections"]).sum() == pytest.approx(immunised, rel=0.01)
    (period,) = np.flatnonzero(burden["campaign"])
    assert period == 8 * 26 + 5
    assert burden["campaign"][period] == pytest.approx(immunised / (B * MEAN_AGE), rel=0.01)


def test_no_coverage_changes_nothing():
    doses = read_routine(ROUTINE.assign(coverage=0), Reader(), PLAIN["time"].values)
    rounds = read_campaigns(CAMPAIGN | {"coverage": 0}, Reader())
    xr.testing.assert_identical(
        expected_burden(PLAIN, doses, rounds, False), expected_burden(PLAIN, [], [], False)
    )


@settings(max_examples=15)
@given(st.floats(0, 3), st.floats(0, 0.95), st.integers(1995, 2005), st.floats(1998, 2010))
def test_everyone_is_infected_or_immunised_once(age, immunised, first, when):
    """Routine doses stop in 2010, so the susceptibles are back to their steady number by 2020."""
    dose = Routine(age, [first, 2010], [immunised, 0])
    burden = expected_burden(PLAIN, [dose], [Campaign(min(when, 1999.9), 0, 5, 0.5)], False)
    gone = burden["expected_infections"].sum() + burden["vaccinated"].sum()
    assert burden["S0_prior"] + 20 * B - gone == pytest.approx(B * MEAN_AGE)
    both = expected_burden(PLAIN, [dose], [Campaign(when, 0, 5, 0.5)], False)
    assert 0 <= both["campaign"].min() <= both["campaign"].max() <= 0.5 + 1e-9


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
