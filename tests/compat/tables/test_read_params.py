import json
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import pypomp_core as pomp
from pypomp_compat import read_params

# What R 4.2.2 printed for one small table and one vector, by each of its writers.
WRITERS = json.loads((Path(__file__).parents[2] / "support/r/files/writers.json").read_text())
ONE = {"R0": 56.8, "S.0": 0.0297, "E.0": 5.17e-5}
MANY = {
    "London": {"loglik": -3804.9, "loglik_se": 0.16, **ONE},
    "Dalton in Furness": {
        "loglik": -726.1,
        "loglik_se": 0.3,
        "R0": 28.3,
        "S.0": 0.0387,
        "E.0": 2.23e-5,
    },
    "Hull": {"loglik": -2729.4, "loglik_se": 0.39, "R0": 38.9, "S.0": 0.0371, "E.0": 1.2e-5},
}


@pytest.fixture(scope="module")
def mles(files):
    frame = pd.read_csv(files / "mles_write_csv.csv", dtype=str)
    return frame.iloc[:, 1:].set_index("town").rename(columns={"loglik.sd": "loglik_se"}).map(float)


@pytest.mark.parametrize(
    "name",
    [
        "mles_write_csv.csv",
        "mles_write_csv2.csv",
        "mles_write_table.txt",
        "mles_towns_as_columns.csv",
        "workspace.rda",
        "baked.rds",
    ],
)
def test_the_towns_estimates(files, mles, name):
    read = read_params(files / name, table="mles" if name.endswith("rda") else None)
    expected = mles[:3] if name == "baked.rds" else mles
    pd.testing.assert_frame_equal(read, expected, check_exact=True, check_names=False)


@pytest.mark.parametrize("name", ["london_dput.txt", "london_named_vector.csv"])
def test_londons_estimates(files, mles, name):
    read = read_params(files / name)
    assert read.to_dict() == mles.loc["London"].drop(["loglik", "loglik_se", "delay"]).to_dict()
    assert read.index[:3].tolist() == ["R0", "mu", "sigma"]


@pytest.mark.parametrize("writer", WRITERS)
def test_each_of_rs_writers(saved, writer):
    read = read_params(saved(WRITERS[writer]))
    assert (read.to_dict() == ONE) if writer.startswith("one") else (read.to_dict("index") == MANY)


def test_rs_own_files(files):
    assert read_params(files / "vector.rds").to_dict() == ONE
    assert read_params(files / "list.rds").to_dict() == ONE
    assert read_params(files / "parmat.rds").to_dict("index") == MANY
    assert read_params(files / "one.rda").to_dict("index") == MANY


@pytest.mark.parametrize(
    "text",
    [
        "R0,56.8\nS.0,0.0297\nE.0,5.17e-5\n",
        "London\n\nR0,56.8\nS.0,0.0297\nE.0,5.17e-5\n",
        "R0 = 56.8\nS.0 = 0.0297\nE.0 = 5.17e-5\n",
        "Parameter;Estimate;SE;Meaning\nR0;56,8;2;a ratio\nS.0;2,97%;0;\nE.0;5,17E-05;0;exposed\n",
        "meaning,parameter,value\na ratio,R0,56.8\nopen,S.0,0.0297\nexposed,E.0,5.17e-5\n",
        "guess <- c(R0 = 56.8, # from He et al.\n  `S.0` = .0297, 'E.0' = 5.17e-5)\n",
    ],
)
def test_lists_that_people_type(saved, text):
    assert read_params(saved(text)).to_dict() == ONE


def test_picking_a_row(files, mles):
    path = files / "mles_write_csv.csv"
    for row, town in [
        ("London",) * 2,
        ("dalton in furness", "Dalton.in.Furness"),
        ("best", "Mold"),
        (2, "Birmingham"),
        ("2", "Birmingham"),
    ]:
        pd.testing.assert_series_equal(read_params(path, row=row), mles.loc[town])
    with pytest.raises(pomp.ArgumentError, match="Did you mean 'London'"):
        read_params(path, row="Londn")
    with pytest.raises(pomp.ArgumentError, match="needs log likelihoods"):
        read_params(files / "london_dput.txt", row="best")


def test_a_searchs_table_goes_straight_into_pfilter(saved, gaussian):
    path = saved(
        "...1,X,.id,a,q,x.0,logLik,logLik_se,etime,nfail,note\n"
        "1,4,7,0.5,1,1,NA,NA,9,0,failed\n2,9,8,0.7,2,1,-40,0.1,8.5,0,\n3,11,9,0.6,3,1,-Inf,NA,9,1,\n"
    )
    sets = read_params(path)
    assert list(sets) == ["a", "q", "x.0", "loglik", "loglik_se"]
    assert sets.attrs["labels"] == {
        "etime": [9, 8.5, 9],
        "nfail": [0, 0, 1],
        "note": ["failed", None, None],
    }
    result = pomp.pfilter(gaussian, params=sets, Np=10, seed=1)
    assert pomp.coef(result).sel(parameter="q").to_pandas().to_dict() == {7: 1, 8: 2, 9: 3}
    best = pomp.pfilter(gaussian, params=read_params(path, row="best"), Np=10, seed=1)
    assert best.model.params["q"] == 2


def test_a_label_of_several_rows_gives_them_all(saved):
    read = read_params(saved("town,R0\nHull,1\nLeeds,2\nHull,3\n"), row="Hull")
    assert read["R0"].tolist() == [1, 3]


def test_a_row_of_totals_is_not_a_set(saved):
    assert read_params(saved("town,R0\nHull,1\nLeeds,2\nTotal,3\n"))["R0"].tolist() == [1, 2]


def test_a_model_keeps_its_own_parameters(saved, gaussian, sir):
    read = read_params(saved("town,loglik,a,x.0,delay\nHull,-3,0.5,2,4\n"), model=gaussian)
    assert read.to_dict() == {"loglik": -3, "a": 0.5, "x_0": 2}
    assert (read.name, read.attrs["labels"]) == ("Hull", {"delay": 4})
    with pytest.raises(pomp.FileError, match="'beta'.*Did you mean 'Beta'"):
        read_params(saved("beta,gamma\n2,1\n"), model=sir)
    with pytest.raises(pomp.FileError, match="no parameter of the model's"):
        read_params(saved("u,v\n2,1\n"), model=sir)
    with pytest.raises(pomp.FileError, match="'x_0' twice"):
        read_params(saved("x.0,x_0\n2,1\n"), model=gaussian)


def test_a_table_that_reads_both_ways_asks_for_the_model(saved, gaussian):
    path = saved(",low,high\na,1,2\nq,3,4\n")
    with pytest.raises(pomp.FileError, match=r"columns \(low, high\) or its rows \(a, q\).*model="):
        read_params(path)
    assert read_params(path, model=gaussian, row="high").to_dict() == {"a": 2, "q": 4}


def test_a_gap_is_not_left_to_the_models_value(saved):
    assert np.isnan(read_params(saved("name,value\nR0,\nmu,1\nrho,2\n"))["R0"])


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ('"","x"\n"R0",5o.8\n"mu",1\n"rho",2\n', "line 2: '5o.8'"),
        ('"","x"\n"R0",tbd\n"mu",1\n"rho",2\n', "line 2: 'tbd'"),
        ("R0,tbd\nmu,1\nrho,2\n", "'R0', 'tbd', is not a number"),
        ("R0,mu\nabout 50,1\n", "line 2: 'about 50'"),
        ("R0,mu\n#VALUE!,1\n", "line 2: '#VALUE!'"),
        ("name,value\nR0,1\nR0,2\n", "named 'R0'"),
        ("strain,r,K\nalpha,1,2\ndelta,3,4\n", "columns .* or its rows"),
        ("1,2\n3,4\n", "no names"),
    ],
)
def test_mistakes_are_named(saved, text, message):
    with pytest.raises(pomp.FileError, match=message):
        read_params(saved(text))


def test_failed_searches_at_the_top_are_rows(saved):
    read = read_params(saved("town,R0,status\nHull,NA,failed\nYork,NA,failed\nLeeds,2,ok\n"))
    assert read["status"].to_dict() == {"Hull": "failed", "York": "failed", "Leeds": "ok"}


def test_an_empty_column_of_labels_leaves_the_rows_numbered(saved):
    assert read_params(saved("town,R0,mu\n,1,2\n,3,4\n")).index.tolist() == [1, 2]


def test_a_name_with_a_space_is_not_dropped_in_silence(saved, gaussian):
    assert read_params(saved("a,x 0\n1,2\n"), model=gaussian)["x_0"].item() == 2
    with pytest.warns(pomp.PompWarning, match="'x 00'.*Did you mean 'x_0'"):
        read_params(saved("a,x 00\n1,2\n"), model=gaussian)


@pytest.mark.parametrize("first", [("", ""), ('"1" ', '"1" '), ('"result.1" ', '"result.2" ')])
def test_a_table_without_a_header_takes_names(saved, first):
    path = saved(f"{first[0]}-11.5 0.1 2\n{first[1]}-10.5 0.2 3\n")
    with pytest.raises(pomp.FileError, match=r"no names.*names="):
        read_params(path)
    best = read_params(path, names=["logLik", "se", "beta"], row="best")
    assert best.to_dict() == {"loglik": -10.5, "loglik_se": 0.2, "beta": 3}


def test_names_must_fit_the_file(saved):
    with pytest.raises(pomp.FileError, match="3 columns, and names= has 2"):
        read_params(saved("300 0.1 2\n200 0.2 3\n"), names=["a", "b"])
    with pytest.raises(pomp.FileError, match="has a header"):
        read_params(saved("u,v\n1,2\n"), names=["a", "b"])


@pytest.mark.parametrize("name", ["seLogLik", "sd.loglik", "loglik_mcse", "se_ll", "Std. Error"])
def test_a_standard_error_is_no_parameter(saved, name):
    read = read_params(saved(f"sd,sell,LogLik,{name},mif_loglik\n1,2,-5,0.7,-6\n"))
    assert read.to_dict() == {"sd": 1, "sell": 2, "loglik": -5, "loglik_se": 0.7}


def test_a_first_set_of_dashes_is_a_row(saved):
    assert read_params(saved("town,R0,mu\nHull,-,-\nYork,1,2\n")).index.tolist() == ["Hull", "York"]
