"""Dates as times, and a user's own tables."""

import datetime

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st

import pypomp_core as pomp
from pypomp_compat import read_covariates
from pypomp_core.model.data.calendars import UNITS, Calendar
from support.models import counter

WEEKS = pd.date_range("2020-03-16", periods=3, freq="7D")  # summer time starts among them
STEP = pomp.discrete_time(lambda x: {"x": x + 1})


def timed(column, t0="2020-03-09", time_unit="week", **more):
    data = {"date": column, "y": np.arange(len(column))}
    return pomp.pomp(data, t0=t0, time_unit=time_unit, **more)


def days(array):
    return np.datetime_as_string(np.asarray(array), "D").tolist()


@pytest.mark.parametrize(
    "dates",
    [
        WEEKS,
        WEEKS.to_numpy("datetime64[D]"),
        list(WEEKS.date),
        pd.Series(WEEKS.tz_localize("Europe/London")),
        WEEKS.tz_localize("dateutil/Europe/London"),
        WEEKS.to_period("W"),
        pd.Series(["2020-03-16", "2020-03-23", "2020-03-30"], dtype="category"),
        ["2020-W12", "2020-W13", "2020-W14"],
        ["2020-03-16T00:00Z", "2020-03-23T00:00Z", "2020-03-30T00:00+01:00"],
        ["16/03/2020", "23/03/2020", "30/03/2020"],
        ["Mar 16, 2020", "Mar 23, 2020", "Mar 30, 2020"],
    ],
)
def test_every_form_of_date(dates):
    model = timed(dates)
    assert (model.t0, model.times.tolist(), model.time_unit) == (0, [1, 2, 3], "week")
    assert (pomp.obs(model)["date"] == WEEKS.to_numpy()).all()


@pytest.mark.parametrize(
    ("unit", "dates"),
    [
        ("day", pd.date_range("2020-03-27", periods=6, tz="Europe/London")),
        ("hour", pd.date_range("2020-10-24 23:00", periods=6, freq="h", tz="Europe/London")),
        ("month", pd.period_range("2019-11", periods=6, freq="M")),
        ("month", pd.date_range("2019-11", periods=6, freq="ME")),
        ("month", pd.date_range("2019-11", periods=6, freq="MS") + pd.Timedelta(days=14.5)),
        ("month", pd.to_datetime(["2021-01-30", "2021-02-28", "2021-03-30", "2021-04-30"])),
        ("month", pd.to_datetime(["2021-02-28", "2021-03-28", "2021-04-28"])),
    ],
)
def test_equally_spaced_dates_are_whole_steps(unit, dates):
    paths = pomp.simulate(counter(dates[1:], dates[0], STEP, time_unit=unit)).to_dataframe()
    assert paths["time"].tolist() == paths["x"].tolist() == list(range(1, len(dates)))
    if unit != "hour":
        assert [str(d)[:7] for d in paths["date"]] == [str(d)[:7] for d in dates[1:]]


@given(st.sampled_from(UNITS), st.integers(0, 30), st.integers(-(10**8), 10**8))
def test_dates_come_back(unit, turn, minutes):
    calendar = Calendar(unit, "2001-05-17T06:00", turn=turn)
    date = pd.DatetimeIndex([datetime.datetime(2000, 1, 1) + datetime.timedelta(minutes=minutes)])
    assert calendar.dates(calendar.times(date))[0] == date[0]


def test_years_are_those_of_the_measles_model():
    town = pomp.load_model("measles", town="Mold")
    dates = pomp.load_dataset("UKMeasles").sel(date=slice("1950", "1963"))["date"].values
    assert timed(dates, town.t0, "year").times.tolist() == town.times.tolist()
    assert days(pomp.time(pomp.pomp(town, time_unit="year"))["date"]) == days(dates)


def test_covariates_share_the_clock(tmp_path):
    path = tmp_path / "covar.csv"
    path.write_text("date,z\n2020-03-02,0\n2020-04-06,35\n")
    frame = pd.read_csv(path)
    for covar in (path, frame, pomp.covariate_table(frame), read_covariates(path)):
        model = timed(WEEKS, covar=covar)
        assert model.covar.times.tolist() == [-1, 4]
        for each in (model, pomp.pomp(model, time_unit="year")):
            np.testing.assert_allclose(pomp.covariates(each, "z"), [14, 21, 28])
    assert pomp.lookup(model.covar, "2020-03-04").item() == pytest.approx(2)
    with pytest.raises(pomp.ArgumentError, match="covariates have dates"):
        pomp.pomp(times=[1, 2], t0=0, covar=frame)


def test_other_zones_move_to_that_of_the_data():
    model = timed(WEEKS.tz_localize("Asia/Tokyo"), t0="2020-03-08T15:00Z")
    assert model.times.tolist() == [1, 2, 3]


def test_copies_and_files_keep_the_calendar(tmp_path):
    covar = {"time": [-9, 9], "z": [-9, 9]}
    model = counter(WEEKS, "2020-03-09", STEP, time_unit="week", covar=covar)
    assert pomp.pomp(model, t0="2020-03-02").t0 == -1
    later = pomp.simulate(model, times=["2020-04-06", "2020-04-20"], nsim=2)
    pomp.save(later, tmp_path / "later.nc")
    again = pomp.load(tmp_path / "later.nc", model=model)
    assert again.to_dataset().identical(later.to_dataset())
    assert again.to_dataframe().columns.tolist() == ["sim", "time", "date", "x"]
    assert again.summary().index.tolist() == ["x"]
    assert days(pomp.states(pomp.simulate(again, times=[5]))["date"]) == ["2020-04-13"]
    daily = pomp.pomp(again, time_unit="day")
    assert daily.times.tolist() == [28, 42] and daily.covar.times.tolist() == [-63, 63]
    assert "date" not in pomp.time(pomp.pomp(model, time_unit=None)).coords


def test_an_origin_relates_numbers_to_dates():
    assert timed(WEEKS, t0=1, time_origin="2020-03-02").times.tolist() == [2, 3, 4]


def test_a_date_that_reads_both_ways():
    dates = ["01/02/2020", "01/03/2020"]
    with pytest.raises(pomp.ArgumentError, match="2020-02-01 with dates='dmy'.*Say which order"):
        timed(dates, "2020-01-01", "day")
    assert timed(dates, "2020-01-01", "day", dates="dmy").times.tolist() == [31, 60]
    assert timed(dates, "12/31/2019", "day", dates="mdy").times.tolist() == [2, 3]


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"time_unit": None}, "in which unit"),
        ({"time_unit": "weeks"}, "time_unit must be"),
        ({"t0": 0}, "From which date do the weeks count"),
        ({"t0": 0, "time_unit": "year"}, "over a century apart"),
        ({"column": [20200316, 20200323]}, "over a century apart"),
        ({"t0": "2020-03-23"}, r"after the first time, -1 \(2020-03-16\)"),
        ({"time_origin": 3}, "must be a date"),
        ({"column": WEEKS[::-1]}, "row 1 .* is 2020-03-23, after 2020-03-30"),
        ({"column": ["2020-03-16", None]}, "Row 1 .* has no date"),
        ({"column": ["2020-03-16", "2020-04-31"]}, "row 1 .*'2020-04-31' is not a date"),
        ({"column": ["2020-03-16", "2020-03-17T00:00Z"]}, "some have none"),
    ],
)
def test_mistakes(changes, message):
    with pytest.raises(pomp.ArgumentError, match=message):
        timed(**{"column": WEEKS} | changes)


def test_a_file(tmp_path):
    path = tmp_path / "cases.csv"
    path.write_text("Weekly cases\n\ntown;Day;cases\nHull;16.03.2020;1,5\nHull;23.03.2020;NA\n")
    for times in (
        {},
        {"times": "Day"},
        {"times": "day"},
        {"times": WEEKS[:2], "obsnames": "cases"},
    ):
        model = pomp.pomp(str(path), t0="2020-03-09", time_unit="day", **times)
        assert model.times.tolist() == [7, 14] and model.obsnames == ("cases",)
        np.testing.assert_array_equal(pomp.obs(model, "cases"), [1.5, np.nan])
    with pytest.raises(pomp.FileError):
        pomp.pomp(tmp_path / "absent.csv", t0=0)


def test_columns_of_text():
    frame = pd.DataFrame({"time": [1, 2], "y": [3, 4], "town": "Hull", "note": ["late", "ok"]})
    with pytest.warns(pomp.PompWarning, match="text in 'note' of the data is left out"):
        assert pomp.pomp(frame, t0=0).obsnames == ("y",)
    assert pomp.pomp(frame, t0=0, obsnames="y").obsnames == ("y",)
    with pytest.raises(pomp.ArgumentError, match="several series .* 'town' has Hull, York"):
        pomp.pomp(pd.concat([frame, frame.assign(town="York")]), t0=0)
    with pytest.raises(pomp.ArgumentError, match="'four' in the column 'y'"):
        pomp.pomp(frame.assign(y=["3", "four"], note="ok"), t0=0)


def test_params_pass_over_the_label_of_a_slice(sir):
    assert pomp.pomp(sir, params={"slice": "rho", "rho": 0.25}).params == {
        **sir.params,
        "rho": 0.25,
    }
    assert pomp.pomp(times=[1], t0=0, params={"slice": 2}).params == {"slice": 2}


def test_a_spreadsheet_that_holds_both_data_and_covariates(tmp_path):
    path = tmp_path / "voles.csv"
    path.write_text("date,Trap count,Rain (mm)\n01/02/2019,3,10\n02/02/2019,5,20\n")
    both = pomp.covariate_table(path, dates="dmy")
    assert np.diff(both.times).item() == pytest.approx(1 / 365.25)

    def build(dmeasure, covar, **more):
        parts = {"rinit": lambda a: {"x": a}, "rprocess": pomp.onestep(lambda x: {"x": x})}
        timing = {"t0": "2019-02-01", "time_unit": "day", "dates": "dmy"}
        return pomp.pomp(
            path, dmeasure=dmeasure, covar=covar, params={"a": 1}, **parts, **timing, **more
        )

    rain, own = pd.read_csv(path)[["date", "Rain (mm)"]], {"obsnames": "Trap_count"}
    model = build(lambda Trap_count, covars: -Trap_count * covars["Rain (mm)"], rain, **own)
    assert pomp.logLik(pomp.pfilter(model, Np=1)).item() == pytest.approx(-130)
    with pytest.raises(pomp.ModelError, match=r"'Rain \(mm\)' can't be an argument.* covars"):
        build(lambda Rain_mm: Rain_mm, rain, **own)
    with pytest.raises(pomp.ModelError, match="give covar= only its own"):
        build(lambda x: x, both, **own)
    with pytest.raises(pomp.ModelError, match="unless obsnames= picks some"):
        build(lambda x: x, None, rmeasure=lambda x: {"Trap_count": x})
