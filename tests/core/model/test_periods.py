"""Weeks, months and seasons as times, from dictionaries, DataFrames and files."""

import datetime

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st

import pypomp_core as pomp
from pypomp_core.model.timing import covariate_options, on_clock

ISO = [(2015, 52), (2015, 53), (2016, 1)]  # from Monday 21 December
MMWR = [(2014, 52), (2014, 53), (2015, 1)]  # from Sunday 21 December
SPELLINGS = [
    "{}-W{:02}", "{}W{:02}", "{}w{}", "{}-W{:02}-1", "{}{:02}", "{}-{:02}", "{}_{:02}", "{}/{:02}",
    "{}-{}", "{} week {}", "Week {1}, {0}", "{}EW{:02}", "{1:02}/{0}",
]  # fmt: skip


@pytest.fixture(params=["dictionary", "DataFrame", "file"])
def table(request, tmp_path):
    def make(**columns):
        columns["y"] = np.arange(len(next(iter(columns.values()))))
        if request.param == "file":
            pd.DataFrame(columns).to_csv(tmp_path / "table.csv", index=False)
            return tmp_path / "table.csv"
        return columns if request.param == "dictionary" else pd.DataFrame(columns)

    return make


def days(model):
    return np.datetime_as_string(pomp.time(model)["date"].values, "D").tolist()


def dated(data, times="time", t0="1990-01-03", time_unit="day", **more):
    return days(pomp.pomp(data, times=times, t0=t0, time_unit=time_unit, **more))


@pytest.mark.parametrize("spelling", SPELLINGS)
def test_every_spelling_of_a_week(table, spelling):
    for weeks in (ISO, MMWR):
        year = weeks[0][0]
        data = table(time=[spelling.format(*week) for week in weeks])
        model = pomp.pomp(data, t0=spelling.format(year, 51), time_unit="week")
        assert (model.times.tolist(), days(model)[0]) == ([1, 2, 3], f"{year}-12-21")
        covar = pomp.pomp(
            times=[2], t0=1, covar=data, time_unit="week", time_origin=f"{year}-12-14"
        ).covar
        assert covar.times.tolist() == [1, 2, 3]


@given(st.dates(datetime.date(1900, 1, 1), datetime.date(2100, 1, 1)))
def test_a_week_starts_on_the_monday_or_sunday_before_its_days(day):
    """A week belongs to the year of its fourth day."""
    for system, before in (("iso", day.weekday()), ("mmwr", day.isoweekday() % 7)):
        middle = day + datetime.timedelta(3 - before)
        code = 100 * middle.year + (middle.timetuple().tm_yday + 6) // 7
        start = str(day - datetime.timedelta(before))
        assert dated({"time": [code], "y": [0]}, t0="1899-01-01", dates=system) == [start]


@pytest.mark.parametrize(
    ("columns", "expected"),
    [
        ({"YEAR": [2015, 2016], "WEEK": [52, 1]}, ["2015-12-27", "2016-01-03"]),
        ({"week": ["W52", "W01"], "year": [2014, 2015]}, ["2014-12-22", "2014-12-29"]),
        ({"ISO_YEAR": [2021, 2021], "ISO_WEEK": [1, 2]}, ["2021-01-04", "2021-01-11"]),
        ({"year": [2021, 2021], "MMWR week": [1, 2]}, ["2021-01-03", "2021-01-10"]),
        ({"season": ["2015-16"] * 2, "week": [52, 1]}, ["2015-12-27", "2016-01-03"]),
        ({"year": [2015, 2015], "month": [2, 3]}, ["2015-02-01", "2015-03-01"]),
        ({"name": ["June", "July"], "year": [2015, 2015]}, ["2015-06-01", "2015-07-01"]),
        ({"year": [2015, 2015], "quarter": [1, 2]}, ["2015-01-01", "2015-04-01"]),
        ({"day": [2, 1], "month": [1, 2], "year": [2015] * 2}, ["2015-01-02", "2015-02-01"]),
        ({"year": [2016, 2016], "doy": [60, 366]}, ["2016-02-29", "2016-12-31"]),
        ({"date": ["2016-02-29"] * 2, "hour": ["10:00", "11:00"]}, ["2016-02-29"] * 2),
    ],
)
def test_times_in_several_columns(table, columns, expected):
    model = pomp.pomp(table(**columns), times=list(columns), t0="2014-01-01", time_unit="day")
    assert (days(model), model.obsnames) == (expected, ("y",))


def test_an_index_of_years_and_weeks():
    frame = pd.DataFrame(ISO, columns=["year", "week"]).assign(y=1).groupby(["year", "week"]).sum()
    assert pomp.pomp(frame, t0=(2015, 51), time_unit="week").times.tolist() == [1, 2, 3]


@pytest.mark.parametrize(
    ("name", "labels", "options", "last"),
    [
        ("year_week", ["2021-01", "2021-02"], {"t0": "2020-12-28"}, "2021-01-11"),
        ("year_week", ["2021-01", "2021-02"], {"t0": "2020-12-27"}, "2021-01-10"),
        ("time", ["2021-01", "2021-02"], {"t0": "2020-12-28", "time_unit": "week"}, "2021-01-11"),
        ("time", ["2021-01", "2021-02"], {"dates": "mmwr"}, "2021-01-10"),
        ("time", ["2021-01", "2021-02"], {"time_unit": "month"}, "2021-02-01"),
        ("time", [202101, 202102], {"dates": "months"}, "2021-02-01"),
        ("month", ["2021-01", "2021-02"], {"time_unit": "week", "dates": "iso"}, "2021-02-01"),
        ("time", ["2020-12", "2021-01"], {"time_unit": "week"}, "2021-01-01"),
        ("time", ["2020Q4", "2021Q1"], {}, "2021-01-01"),
        ("time", [20201231, 20210101], {"dates": "ymd"}, "2021-01-01"),
    ],
)
def test_what_tells_weeks_from_months(table, name, labels, options, last):
    assert dated(table(**{name: labels}), name, **options)[-1] == last


@pytest.mark.parametrize(
    ("columns", "message"),
    [
        ({"time": ["2021-01", "2021-02"]}, "could be a week.*dates='iso'.*dates='months'"),
        ({"time": ["2014-15", "2015-16"]}, "could be a week.*dates='seasons'"),
        ({"time": ["2014-26", "2015-01"]}, "could be a week"),
        ({"week": [201503, 201504]}, "2015-01-12 with dates='iso'.*2015-01-18 with dates='mmwr'"),
        ({"week": ["2015-W52", "2016-W01"]}, "dates='iso'.*dates='mmwr'"),
        ({"week": [201450, 201452, 201501]}, "dates='iso'.*dates='mmwr'"),
        ({"week": [201652, 201653]}, "201653.* 2016 has no ISO or MMWR week 53"),
        ({"week": [201552, 201600]}, "no ISO or MMWR week 0"),
        ({"week": ["2015-W01", "2015-W02", "soon"]}, "'soon'.* is not a week"),
        ({"month": ["2015-12", "2015-13"]}, "2015-13.* is not a month"),
        ({"time": [2015.51, 2015.52, 2016.01, 2016.02]}, "after the point"),
        ({"year": [2015], "biweek": [20]}, "not a week or month of the calendar"),
        ({"year": [2015], "month": [2], "day": [30]}, "'2015 2 30'.* is not a date"),
        ({"season": ["2015-16"] * 2, "week": [1, 2]}, "either year of its season"),
    ],
)
def test_what_cannot_be_told_is_asked(table, columns, message):
    with pytest.raises(pomp.PompError, match=message):
        dated(table(**columns), list(columns))


@pytest.mark.parametrize("codes", [[201552, 201601], [202111, 202112], [20151231, 20160101]])
def test_codes_are_numbers_only_on_request(table, codes):
    with pytest.raises(pomp.PompError, match="dates='numbers'|dates='iso'"):
        pomp.pomp(table(time=codes), t0=codes[0])
    model = pomp.pomp(table(time=codes), t0=codes[0], dates="numbers")
    assert model.times.tolist() == codes
    assert pomp.pomp(model, data=None, times=codes[1:]).times.tolist() == codes[1:]


def test_a_season_is_the_number_of_its_first_year(table):
    model = pomp.pomp(table(time=["2014-15", "2015-16"]), t0="2013-14", dates="seasons")
    assert (model.t0, model.times.tolist()) == (2013, [2014, 2015])
    with pytest.raises(pomp.PompError, match="is a season.*time is in weeks"):
        data = table(season=["2014-15", "2015-16"])
        pomp.pomp(data, times="season", t0="2014-01-06", time_unit="week")


def test_the_system_is_asked_for_only_once_it_matters(table):
    data, clock = table(week=[201503, 201504]), {"times": "week", "t0": 201502, "time_unit": "week"}
    model = pomp.pomp(data, **clock)
    assert model.times.tolist() == [1, 2]
    covar = {"date": ["2015-01-01", "2015-03-01"], "z": [0, 1]}
    with pytest.raises(pomp.ArgumentError, match="covariates have dates.*dates='mmwr'"):
        pomp.pomp(model, covar=covar)
    assert pomp.pomp(data, covar=covar, dates="mmwr", **clock).covar.times[0] == -10 / 7


def test_later_weeks_are_numbered_as_in_the_data():
    model = pomp.pomp(times=[201452, 201453, 201501], t0=201451, time_unit="week")
    assert pomp.pomp(model, times=["2015-W02", "2015-W03"]).times.tolist() == [4, 5]
    assert on_clock(model, "end", "2015-W02") == on_clock(model, "end", "2014-53") + 2 == 4
    assert on_clock(model, "end", 2.5) == 2.5
    assert covariate_options(model, None, None).dates.settle({}) == "mmwr"


@pytest.mark.parametrize("times", ["year", "week"])
def test_one_part_of_a_date_is_not_the_time(table, times):
    data = table(year=[2015, 2015, 2016, 2016], week=[51, 52, 1, 2])
    with pytest.raises(pomp.ArgumentError, match=r"times=\['year', 'week'\]"):
        pomp.pomp(data, times=times, t0=0)


def test_windows_and_covariates_follow_the_weeks_of_the_data():
    data, covar = {"time": [201452, 201453, 201501], "y": [1, 2, 3]}, [201440, 201505]
    model = pomp.pomp(data, t0=201451, time_unit="week", covar={"time": covar, "z": [0, 1]})
    assert model.covar.times.tolist() == [-11, 7]
    assert pomp.window(model, start="2014-W53", end=201453).times.tolist() == [2]
