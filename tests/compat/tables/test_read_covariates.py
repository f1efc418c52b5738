import numpy as np
import pandas as pd
import pytest

import pypomp_core as pomp
from pypomp_compat import read_covariates


def columns(table):
    return {"time": table.times.tolist()} | dict(
        zip(table.names, table.values.T.tolist(), strict=True)
    )


@pytest.mark.parametrize(
    ("name", "error"),
    [
        ("covar_readr.csv", 0),
        ("workspace.rda", 0),
        ("covar_times_as_header.csv", 1e-14),
        ("covar_times_mangled.csv", 1e-14),
    ],
)
def test_londons_covariates(files, name, error):
    expected = pd.read_csv(files / "covar_readr.csv", dtype=str).map(float)
    read = read_covariates(files / name, table="covar" if name.endswith("rda") else None)
    assert (read.names, read.order) == (("pop", "birthrate"), "linear")
    np.testing.assert_allclose(np.column_stack([read.times, read.values]), expected, rtol=error)


@pytest.mark.parametrize(
    "text",
    [
        '"","time","pop"\n"7",-0.5,10\n"9",2,20\n',
        "pop,Time (years),town,notes\n10,-0.5,Hull,\n20,2,Hull,\n",
        "week,pop\n-0.5,10\n2,20\nTotal,30\n",
        '"pop"\n"-0.5" 10\n"2" 20\n',
        '"-0.5" "2"\n"pop" 10 20\n',
        '"";"-0,5";"2"\n"pop";10;20\n',
        '"","X.0.5","X2"\n"pop",10,20\n',
        "time,-0.5,2\npop,10,20\n",
        "London\nvariable,-0.5,2,source\npop,10,20,census\n",
        '"","V1","V2"\n"time",-0.5,2\n"pop",10,20\n',
        '"","1","2"\n"time",-0.5,2\n"pop",10,20\n',
        "# time pop\n-0.5 10\n2 20\n",
        'structure(list(time = c(-0.5, 2), pop = c(10L, 20L)), class = "data.frame", '
        "row.names = c(NA, \n-2L))",
    ],
)
def test_layouts(saved, text):
    assert columns(read_covariates(saved(text))) == {"time": [-0.5, 2], "pop": [10, 20]}


def test_times_are_asked_for_and_not_guessed(saved):
    path = saved('"","year","month","T"\n"3",1950,1,9\n"5",1950,2,8\n')
    with pytest.raises(pomp.FileError, match=r"times=.*'row.names', 'year', 'month', 'T'"):
        read_covariates(path)
    assert read_covariates(path, times="month").names == ("year", "T")
    assert read_covariates(path, times="row.names").times.tolist() == [3, 5]
    assert read_covariates(path, times=[0, 1], order="constant").order == "constant"
    with pytest.raises(pomp.ArgumentError, match="Did you mean 'month'"):
        read_covariates(path, times="mnth")


@pytest.mark.parametrize(
    ("first", "second", "dates"),
    [
        ("1950-01-06", "1951-02-20", None),
        ("1950/1/6 00:00", "1951-02-20T00:00:00Z", None),
        ("06/01/1950", "20/02/1951", None),
        ("1/6/1950 12:00 AM", "2/20/1951", None),
        ("6.1.1950", "20.2.1951", None),
        ("6 Jan 1950", '"February 20, 1951"', None),
        ("06-Jan-50", "20-Feb-51", "dmy 1944"),
        ("18269", "18679", "excel"),
        ("19500106", "19510220", "ymd"),
    ],
)
def test_dates_become_decimal_years(saved, first, second, dates):
    read = read_covariates(saved(f"date,pop\n{first},1\n{second},2\n"), dates=dates)
    assert read.times.tolist() == [1950 + 5 / 365.25, 1950 + 415 / 365.25]


def test_dates_as_headings_and_in_a_workbook(saved, files):
    assert read_covariates(saved(",X1950.01.01,X1954.01.01\npop,1,2\n")).times.tolist() == [
        1950,
        1954,
    ]
    assert columns(read_covariates(files / "covar.xls")) == {
        "time": [1950, 1954],
        "pop": [3389620.25, 3e6],
    }


def test_a_date_that_reads_both_ways_asks_for_the_order(saved):
    path = saved("date,pop\n01/01/1950,1\n01/02/1950,2\n")
    with pytest.raises(pomp.FileError, match=r"line 3: '01/02/1950'.*dates='dmy'.*dates='mdy'"):
        read_covariates(path)
    assert read_covariates(path, dates="dmy").times[1] == 1950 + 31 / 365.25
    assert read_covariates(path, dates="mdy").times[1] == 1950 + 1 / 365.25


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("date,pop\n13/1/50,1\n14/1/50,2\n", "line 2.*two digits"),
        ("date,pop\n13/1/1950,1\n1/14/1950,2\n", "line 3.*not a date in the order dmy"),
        ("date,pop\n18269,1\n18679,2\n", "line 2.*dates='excel'"),
        ("time,pop\n1,1\n\n3,2\n2,3\n", "row 2 .* is 2, after 3"),
        ("time,pop\nNA,1\n2,2\n", "line 2: 'NA'.*not a time"),
        (",1950,1951,soon\npop,1,2,3\n", "the header: 'soon'"),
        ("time,town,pop\n1,Hull,1\n1,Leeds,2\n2,Hull,3\n", "several series.*Hull, Leeds"),
        ("1,2\n3,4\n", "no header"),
        ("time,town\n1,Hull\n2,Hull\n", "no numeric column"),
    ],
)
def test_mistakes_are_named(saved, text, message):
    with pytest.raises(pomp.PompError, match=message):
        read_covariates(saved(text))


def test_the_core_reads_a_path_alike(saved):
    path = saved("time,pop\n2020-03-07T12:00-05:00,1\n2020-03-08T13:00-04:00,2\n")
    read = read_covariates(path)
    assert columns(read) == columns(pomp.covariate_table(path))
    assert np.diff(read.times) * 365.25 * 24 == pytest.approx(24)


def test_a_serial_day_out_of_range(saved):
    with pytest.raises(pomp.FileError, match="line 3: '1e18'.*serial day"):
        read_covariates(saved("date,pop\n18269,1\n1e18,2\n"), dates="excel")


def test_text_is_left_out_with_a_warning(saved):
    with pytest.warns(pomp.PompWarning, match="'season'"):
        read = read_covariates(saved("time,season,school\n1,winter,TRUE\n2,summer,FALSE\n"))
    assert columns(read) == {"time": [1, 2], "school": [1, 0]}


def test_weeks_and_seasons_are_labels(saved):
    path = saved("time,epiweek,season,pop\n1,2020-W01,2019-2020,5\n2,2020-W02,2019-2020,6\n")
    with pytest.warns(pomp.PompWarning, match="'epiweek'"):
        assert columns(read_covariates(path)) == {"time": [1, 2], "pop": [5, 6]}
