import io
import json
import os
import sys
from dataclasses import dataclass

import pandas as pd
import pytest

import pypomp_core as pomp
from pypomp_compat import read_params
from pypomp_core import extend
from pypomp_core.cli.main import main


@pytest.fixture
def run(capsys, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.syspath_prepend(tmp_path)
    (tmp_path / "my.py").write_text("from support.models import sir\nmodel = sir()\nnumber = 1\n")
    (tmp_path / "broken.py").write_text("a = 0\nb = 1 / a\n")

    def run(line, status=0):
        assert main(line.split()) == status
        captured = capsys.readouterr()
        return captured.err if status else captured.out

    return run


def test_a_sheet_a_covariate_s_times_and_a_decimal_mark_can_be_named(run, tmp_path):
    (tmp_path / "tide.py").write_text(
        "import pypomp_core as pomp\n"
        "model = pomp.pomp({'time': [1], 'y': [0]}, 'time', 0, params={'a': 1, 'x_0': 0},\n"
        "    covar=pomp.covariate_table(z=[0, 0], times=[0, 9]),\n"
        "    rprocess=pomp.onestep(lambda x: {'x': x}), dmeasure=lambda y, z, a: -y - z - a)\n"
    )
    with pd.ExcelWriter("book.xlsx") as book:
        pd.DataFrame({"time": [1, 2], "y": [3, 4]}).to_excel(book, sheet_name="counts", index=False)
        pd.DataFrame({"z": [0, 20], "at": [0, 2]}).to_excel(book, sheet_name="tide", index=False)
    (tmp_path / "a.csv").write_text("a;x_0\n1,500;0\n")
    line = "pfilter tide.py:model --Np 2 --reps 1 --json"
    tables = "--data book.xlsx:counts --covar book.xlsx:tide --covar-times at"
    assert json.loads(run(f"{line} {tables}"))["loglik"] == pytest.approx(-(7 + 30 + 2))
    for mark, value in ((",", 1.5), (".", 1500)):
        assert json.loads(run(f"{line} --params a.csv --decimal {mark}"))["params"]["a"] == value
    assert "as book.xlsx:NAME" in run(f"{line} --data book.xlsx", status=1)
    assert "would replace" in run(f"{line} --data a.csv:x --out a.csv", status=1)


def test_a_name_that_the_output_cannot_encode_is_escaped(run, tmp_path, monkeypatch):
    (tmp_path / "greek.py").write_text(
        "import pypomp_core as pomp\n"
        "model = pomp.pomp(times=[1], t0=0, params={'β_0': 1},\n"
        "    rprocess=pomp.onestep(lambda β: {'β': β}))\n",
        encoding="utf-8",
    )
    pipe = io.TextIOWrapper(io.BytesIO(), "cp1252", newline="\r\n")  # as on Windows
    with monkeypatch.context() as there:
        there.setattr(sys, "stdout", pipe)
        there.setattr(os, "linesep", "\r\n")
        run("simulate greek.py:model")
    header, row, end = pipe.buffer.getvalue().split(b"\r\n")
    assert header.endswith(rb",\u03b2") and row.endswith(b",1.0") and not end


def test_london(run):
    printed = run("pfilter measles --town London --Np 200 --reps 2 --seed 1")
    result = pomp.pfilter(pomp.load_model("measles", town="London"), Np=200, reps=2, seed=1)
    est, se = pomp.logmeanexp(pomp.logLik(result), se=True)
    assert printed.startswith(f"log likelihood {est:.2f}, standard error {se:.2f}\n")


def test_pfilter_as_json(run, sir):
    found = json.loads(run("pfilter my.py:model --Np 5e1 --reps 1 --set rho=0.4 --json --out a.nc"))
    expected = pomp.pfilter(sir, Np=50, params={"rho": 0.4}, seed=found["seed"])
    assert found["loglik"] == pomp.logLik(expected) == pomp.logLik(pomp.load("a.nc"))[0]
    assert found["loglik_se"] is None and found["params"]["rho"] == 0.4


def test_mif(run):
    common = "mif my.py:model --Np 50 --Nmif 3 --reps 2 --seed 1"
    found = json.loads(run(f"{common} --rw-sd Beta=0.1 --ivp gamma=0.2 --json --out fit.nc"))
    fit = pomp.load("fit.nc")
    assert [row["Beta"] for row in found["table"]] == pomp.coef(fit, "Beta").values.tolist()
    assert found["params"]["rho"] == 0.5 and found["loglik_se"] > 0
    assert fit.to_dataset()["rw_sd"][:2].values.tolist() == [[0.1, 0.2], [0.1, 0]]
    assert "best log likelihood" in run(f"{common} --out fit.csv")
    assert (pd.read_csv("fit.csv")["rho"] != 0.5).all()


def test_simulate(run, sir):
    table = pd.read_csv(io.StringIO(run("simulate my.py:sir --t0=-0.5 --nsim 2 --seed 1")))
    assert table.equals(pomp.simulate(sir, t0=-0.5, nsim=2, seed=1).to_dataframe())


def test_a_saved_result_is_a_model(run):
    run("simulate measles --town Mold --set R0=25 --seed 1 --out sim.nc")
    assert json.loads(run("pfilter sim.nc --Np 200 --reps 2 --json"))["params"]["R0"] == 25


def test_a_file_of_data(run, sir, tmp_path):
    dates = pd.date_range("2020-01-13", periods=8, freq="7D")
    cases = pd.DataFrame({"when": dates.strftime("%d/%m/%Y"), "reports": range(8), "other": 1})
    cases.assign(town="Hull").to_csv("cases.csv", index=False)
    flags = "my.py:model --data cases.csv --times when --t0 2020-01-06 --seed 1"
    assert "--time-unit" in run(f"pfilter {flags}", status=1)
    found = json.loads(run(f"pfilter {flags} --time-unit week --Np 50 --reps 1 --json"))
    same = pomp.pomp(sir, data={"time": range(1, 9), "reports": range(8)})
    assert found["loglik"] == pomp.logLik(pomp.pfilter(same, Np=50, seed=1))
    table = json.loads(run(f"simulate {flags} --time-unit week --json"))["table"]
    assert table["date"] == dates.strftime("%Y-%m-%d").tolist()


def test_a_label_is_never_a_formula(run):
    labels = ["=1+1", "+a", "-b", "@SUM(A1)", '="x"']
    pd.DataFrame({"set": [f"'{label}" for label in labels], "rho": 0.5}).to_csv(
        "a.csv", index=False
    )
    run("pfilter my.py:model --params a.csv --Np 50 --reps 1 --seed 1 --out b.csv")
    written = pd.read_csv("b.csv")
    assert written["set"].tolist() == [f"'{label}" for label in labels]
    assert (written["loglik"] < 0).all() and read_params("b.csv").index.tolist() == labels
    assert "\n'=1+1," in run("simulate my.py:model --params b.csv")


def test_plugins(run):
    assert ["dataset", "UKMeasles", "pypomp-core:datasets"] in [
        row.split() for row in run("plugins").splitlines()
    ]


@pytest.mark.parametrize(
    ("line", "message"),
    [
        ("pfilter measels", "Did you mean 'measles'"),
        ("pfilter measles --town Lundon", "Did you mean 'London'"),
        ("pfilter measles --town Dalton in Furness", "Quote a value"),
        ("pfilter measles --np 100", "Did you mean --Np"),
        ("pfilter my.py:model --set beta=1", "Did you mean 'Beta'"),
        ("pfilter my.py:model --set N=1 --set N=2", "twice"),
        ("pfilter my.py:model --Np 0", "Np must be"),
        ("pfilter my.py:model --town London", "takes no options"),
        ("pfilter my.py:model --times week", "column of --data"),
        ("pfilter my.py:modle", "Did you mean 'model'"),
        ("pfilter my.py:number", "not a model"),
        ("pfilter my.py", "my.py:OBJECT"),
        ("pfilter gone.py:model", "no file"),
        ("pfilter model.xyz", "reader named '.xyz'"),
        ("mif my.py:model --out nowhere/fit.nc", "Can't write"),
        ("pfilter --town Hull measles", "before its options"),
        ("pfilter cases.csv", "goes in --data"),
        ("pfilter my.py:model -Np 100", "two dashes"),
        ("pfilter my.py:model --set N=1 rho=1", "--set rho=1"),
        ("pfilter measles --town Hull --town Mold", "given twice"),
        ("pfilter ebola --data a.csv --times day", "reads --data itself"),
        ("simulate my.py:model --data a.csv --out ./a.csv", "would replace a.csv"),
        ("pfilter broken.py:model", "ZeroDivisionError in line 2"),
        ("mif my.py:model --out=~/nowhere/fit.nc", f"Can't write {os.path.expanduser('~')}"),
        ("mif my.py:model --out fit.txt", ".csv or .nc"),
    ],
)
def test_mistakes_get_a_message_and_no_traceback(run, line, message):
    assert message in run(line, status=1)


@dataclass(frozen=True, kw_only=True)
class Constant(extend.Algorithm):
    first_terms: list
    label: str = "none"
    loud: bool = False

    def arrays(self, problem):
        return {"cond_loglik": ("time",)}

    def step(self, run, state):
        state["cond_loglik"][...] = 0
        state["cond_loglik"][: len(self.first_terms)] = self.first_terms


@extend.verb(Constant)
def constant(model, /, first_terms, *, label=None, loud=None, **options):
    """Report 100% made-up likelihoods.

    Parameters
    ----------
    first_terms : list
        The terms, of which 5% may be
        negative.
    label, loud
        For the record.
    """
    settings = {"first_terms": first_terms, "label": label, "loud": loud}
    return extend.run_method(constant, model, settings, options)


def test_a_verb_is_a_command(run, offer, tmp_path):
    offer(commands={"constant": constant})
    line = "constant my.py:model --first-terms [-1,-2.5] --seed 3"
    found = json.loads(run(f"{line} --label a1 --loud true --set rho=0.4 --reps 2 --json"))
    assert [found[name] for name in ("first_terms", "label", "loud")] == [[-1, -2.5], "a1", True]
    assert [(row["loglik"], row["rho"]) for row in found["table"]] == [(-3.5, 0.4)] * 2
    printed = run(f"{line} --reps 2 --sampler portable --checkpoint kept --out a.nc")
    saved = pomp.load("a.nc")
    assert printed == f"{saved}\n" and len(list(tmp_path.glob("kept/*.npz"))) == 2
    assert (saved.seed, saved.sampler, saved.settings["label"]) == (3, "portable", "none")
    run("constant measles --town Mold --first-terms [-7] --out a.csv")
    assert pd.read_csv("a.csv")["loglik"].tolist() == [-7]
    assert "Did you mean --label" in run(f"{line} --Label a", status=1)


@pytest.mark.parametrize(
    ("line", "phrases"),
    [
        ("constant --help", ["Report 100% made", "5% may be negative. (list)", "LOUD For the rec"]),
        ("--help", ["constant Report 100% made-up likelihoods."]),
        ("constant measles", ["required: --first-terms"]),
    ],
)
def test_a_verb_s_usage_comes_from_its_signature_and_docstring(offer, capsys, line, phrases):
    offer(commands={"constant": constant})
    with pytest.raises(SystemExit):
        main(line.split())
    printed = " ".join("".join(capsys.readouterr()).split())
    assert [phrase for phrase in phrases if phrase not in printed] == []
    assert "Parameters" not in printed


@pytest.mark.parametrize(
    ("function", "flag"),
    [
        (lambda model, time_unit=None, **options: None, "--time-unit"),
        (lambda model, *, out=None, **options: None, "--out"),
        (lambda model, run=None, **options: None, "--run"),
    ],
)
def test_a_verb_s_argument_cannot_take_a_shared_flag(run, offer, function, flag):
    offer(commands={"clash": extend.verb(Constant)(function)})
    assert f"keeps {flag} for itself. Rename" in run("clash measles", status=1)
