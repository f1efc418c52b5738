"""Surveillance files as agencies publish them, and R's dates and time series."""

import json

import numpy as np
import pandas as pd
import pytest

import pypomp_core as pomp
from pypomp_compat import read_covariates, read_data, read_rds
from pypomp_core.cli.main import main

LONG = (
    "country,age,yearweek,value,share\n"
    "Austria,0-4,2021-W02,1,X\nAustria,total,2021-W02,2,0.5\nMalta,total,2021-W02,<5,0.1\n"
    "Austria,0-4,2021-W01,3,0.2\nAustria,total,2021-W01,4,0.3\nMalta,total,2021-W01,6,0.1\n"
)


def days(table):
    return table.index.strftime("%Y-%m-%d").tolist()


@pytest.mark.parametrize(
    "text",
    ["t,y\n1,-\n2,5\n", "y,t\n-,1\n5,2\n", "t y\n1 -\n2 5\n", "t,y\n(weeks),-\n1,-\n2,5\n"],
)
def test_a_first_row_of_dashes_is_missing_data(saved, text):
    table = read_data(saved(text))
    np.testing.assert_array_equal([table.index, table["y"]], [[1, 2], [np.nan, 5]])


def test_the_errors_lead_to_one_series_of_a_long_file(saved):
    path, clock = saved(LONG), {"t0": "2020-W53", "time_unit": "week"}
    with pytest.raises(pomp.FileError, match=r"line 4: '<5'.*missing=.*obsnames="):
        pomp.pomp(path, obsnames="value", **clock)
    table = read_data(path, columns="value", missing="<5")
    with pytest.raises(pomp.ArgumentError, match="where={'country': 'Austria', 'age': '0-4'}"):
        pomp.pomp(table, **clock)
    table = read_data(path, where={"country": "Austria", "age": "total"})
    with pytest.raises(pomp.ArgumentError, match="must be sorted"):
        pomp.pomp(table, **clock)
    model = pomp.pomp(table.sort_index(), **clock)
    assert (model.times.tolist(), pomp.obs(model, "value").values.tolist()) == ([1, 2], [4, 2])
    with pytest.raises(pomp.ArgumentError, match="No row .* 'Malat'.*Did you mean 'Malta'"):
        read_data(path, where={"country": "Malat"})


def test_places_that_have_numbers_are_several_series(saved):
    path = saved("time,fips,y\n1,06,1\n1,08,2\n2,06,3\n2,08,4\n")
    with pytest.raises(pomp.ArgumentError, match="several series .* 'fips' has 6, 8"):
        pomp.pomp(path, t0=0, obsnames="y")
    assert read_data(path, where={"fips": 8})["y"].tolist() == [2, 4]


@pytest.mark.parametrize("mark", ["X", "> 100%", "#DIV/0!"])
@pytest.mark.parametrize("row", range(3))
def test_a_stray_mark_matters_only_in_a_column_that_is_used(saved, mark, row):
    rows = (f"{i + 1},{i + 4},{mark if i == row else 0.5}\n" for i in range(3))
    path = saved("time,cases,share\n" + "".join(rows))
    assert pomp.obs(pomp.pomp(path, t0=0, obsnames="cases"), "cases").values.tolist() == [4, 5, 6]
    assert read_covariates(path, columns="cases").names == ("cases",)
    with pytest.raises(pomp.FileError, match=f"line {row + 2}"):
        pomp.pomp(path, t0=0, obsnames="share")


@pytest.mark.parametrize(
    "text",
    [
        "place,2020-01-06,2020-01-13\nN,,\nS,3,4\n",
        "place,2020-W02,2020-W03,Total\nN,-,-,0\nS,3,4,7\n",
        "Cases by week\n\nplace,X2020.01.06,X2020.01.13\nN,NA,NA\nS,3,4\n",
        "Province,Country,Lat,Long,1/6/2020,1/13/2020\n,N,1.5,2.5,,\n,S,3.5,4.5,3,4\n",
    ],
)
def test_dates_along_the_header(saved, text):
    table = read_data(saved(text))
    assert (days(table), list(table)) == (["2020-01-06", "2020-01-13"], ["N", "S"])
    np.testing.assert_array_equal(table, [[np.nan, 3], [np.nan, 4]])


def test_the_rows_of_a_wide_table_get_names(saved):
    path = saved("state,country,2020-01-06,2020-01-13\n,A,1,2\n,B,3,4\nx,B,5,6\n")
    assert list(read_data(path)) == ["A", "B", "x, B"]
    assert read_data(path, where={"country": "A"}).to_dict("list") == {"A": [1, 2]}
    path = saved("id,2020-01-06,2020-01-13\n1001,1,2\n1002,3,4\n")
    assert read_data(path).to_dict("list") == {"1001": [1, 2], "1002": [3, 4]}


def test_given_times_are_kept(saved):
    path = saved("time,cases\n1,3\n2,4\n")
    table = read_data(path, times=[10, 20])
    assert table.index.tolist() == pomp.pomp(table, t0=0).times.tolist() == [10, 20]
    assert days(read_data(path, times=["2020-W02", "2020-W03"])) == ["2020-01-06", "2020-01-13"]
    with pytest.raises(pomp.ArgumentError, match="3 times, and .* has 2 rows"):
        read_data(path, times=[10, 20, 30])


def test_names_for_a_file_without_a_header(saved):
    with pytest.raises(pomp.FileError, match="names="):
        read_data(path := saved("1968,86\n1969,87\n"))
    assert read_data(path, names=["year", "pop"])["pop"].to_dict() == {1968: 86, 1969: 87}


def test_a_column_that_stands_twice_must_agree(saved):
    assert list(read_data(saved("time,a,time,b\n1,2,1,3\n2,4,2,5\n"))) == ["a", "b"]
    with pytest.raises(pomp.FileError, match="two columns"):
        read_data(saved("time,a,time,b\n1,2,1,3\n2,4,3,5\n"), times="time")


def test_dates_outrank_seasons_and_weeks_as_the_times(saved):
    path = saved("season,label,start,y\n1990/1991,1990-W18,1990-05-01,4\n")
    assert days(read_data(path)) == ["1990-05-01"]


@pytest.mark.parametrize(
    ("name", "expected"),
    [
        ("posixct_local", pd.date_range("2020-03-01", periods=3, freq="MS")),
        ("posixlt_df", pd.date_range("2020-01-06", periods=3, freq="7D")),
        ("posixlt_df9", pd.date_range("2020-01-06", periods=9, freq="7D")),
        ("ts", 1950 + np.arange(4) / 12),
        ("mts", 1950 + np.arange(3) / 52),
    ],
)
def test_rs_times_are_those_that_it_prints(files, name, expected):
    assert read_data(files / f"{name}.rds").index.tolist() == list(expected)
    value = read_rds(files / f"{name}.rds")
    clock = {"t0": "2020-01-01", "time_unit": "day"} if "posix" in name else {"t0": 1950}
    observed = pomp.obs(pomp.pomp(value.rename("y") if name == "ts" else value, **clock))
    assert observed["date" if "posix" in name else "time"].to_series().tolist() == list(expected)


def test_local_times_without_a_zone_ask_for_it(saved):
    path = saved(  # midnights in Tokyo, which could as well be afternoons in London
        'structure(list(date = structure(c(1582988400, 1583074800), class = c("POSIXct", '
        '"POSIXt"), tzone = ""), y = 1:2), class = "data.frame", row.names = c(NA, -2L))'
    )
    with pytest.raises(pomp.FileError, match="didn't save the time zone.*dates='Europe/Paris'"):
        read_data(path)
    assert days(read_data(path, dates="Asia/Tokyo")) == ["2020-03-01", "2020-03-02"]


def test_a_zoo_series_has_its_dates(saved):
    path = saved('structure(c(5, 7), index = structure(c(0, 7), class = "Date"), class = "zoo")')
    assert days(read_data(path)) == ["1970-01-01", "1970-01-08"]


def test_the_command_line_selects_sorts_and_names(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    monkeypatch.syspath_prepend(tmp_path)
    (tmp_path / "flu.py").write_text(
        "import pypomp_core as pomp\n"
        "model = pomp.pomp({'time': [1], 'y': [0]}, 'time', 0, params={'a': 1, 'x_0': 0},\n"
        "    rprocess=pomp.onestep(lambda x: {'x': x}), dmeasure=lambda y, t, a: -a * y * t)\n"
    )
    (tmp_path / "flu.csv").write_text("YEAR,WEEK,at,y\n2015,1,N,3\n2015,1,S,X\n2014,53,N,5\n")
    (tmp_path / "a.txt").write_text("10 0\n")
    line = "pfilter flu.py:model --Np 2 --reps 1 --json --params a.txt --param-names a,x_0"
    data = "--data flu.csv --times YEAR,WEEK --where at=N --sort --t0 201452 --time-unit week"
    assert main(f"{line} {data}".split()) == 0
    assert json.loads(capsys.readouterr().out)["loglik"] == pytest.approx(-10 * (5 + 3 * 2))


def test_ages_at_tied_times_may_be_observed(saved):
    path = saved("time,age,y\n1,5,0\n1,9,1\n2,5,1\n2,9,1\n")
    for names in ({}, {"obsnames": ["age", "y"]}):
        assert pomp.pomp(path, t0=0, **names).obsnames == ("age", "y")
    with pytest.raises(pomp.ArgumentError, match="several series .* 'age' has 5, 9"):
        pomp.pomp(path, t0=0, obsnames="y")


def test_rs_column_numbers_are_times_only_on_request(saved):
    assert read_data(saved("variable,1,2\npop,5,6\n")).index.tolist() == [1, 2]
    with pytest.raises(pomp.FileError, match="count 1, 2, 3.*dates='numbers'"):
        read_data(path := saved('"","1","2"\n"pop",5,6\n'))
    assert read_data(path, dates="numbers")["pop"].to_dict() == {1: 5, 2: 6}
    assert read_data(path, times=[1950, 1960])["pop"].to_dict() == {1950: 5, 1960: 6}
