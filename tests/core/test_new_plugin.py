"""The package that `new-plugin` writes installs, and its model serves every verb and command."""

import contextlib
import importlib
import json
import os
import runpy
import subprocess
import sys
import tomllib
import zipfile

import numpy as np
import pytest

import pypomp_core as pomp
from pypomp_core.cli.main import main

NAME = "My-pop"
WALK = {"rw_sd": {"K": 0.02}, "cooling_fraction_50": 0.5, "Nmif": 2}


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    with contextlib.chdir(home := tmp_path_factory.mktemp("plugin")):
        assert main(["new-plugin", NAME]) == 0
    return home / NAME


@pytest.fixture(scope="module")
def model(folder):
    """With the package's entry point registered."""
    project = tomllib.loads((folder / "pyproject.toml").read_text())["project"]
    with pytest.MonkeyPatch.context() as patch:
        patch.syspath_prepend(folder)
        module = importlib.import_module(project["entry-points"]["pypomp_core"][NAME])
        pomp.register_plugin(module, "new")
        yield pomp.load_model(NAME)
        pomp.unregister_plugin("new")


def test_its_wheel_is_found(folder, tmp_path):
    pytest.importorskip("setuptools", "70.1")
    build = f"from setuptools.build_meta import build_wheel; build_wheel({str(tmp_path)!r})"
    subprocess.run([sys.executable, "-c", build], cwd=folder, check=True, capture_output=True)
    with zipfile.ZipFile(next(tmp_path.glob("*.whl"))) as wheel:
        assert "pypomp_my_pop/counts.csv" in wheel.namelist()
        wheel.extractall(tmp_path)
    paths = os.pathsep.join([str(tmp_path), *sys.path])
    command = [sys.executable, "-m", "pypomp_core", "plugins", "--json"]
    rows = json.loads(subprocess.check_output(command, env={**os.environ, "PYTHONPATH": paths}))
    ours = [(row["kind"], row["problem"]) for row in rows if row["name"] == NAME]
    assert ours == [("model", ""), ("dataset", "")]


def test_its_own_tests_pass(folder, model):
    names = runpy.run_path(str(folder / "tests/test_model.py"))
    assert len([test() for name, test in names.items() if name.startswith("test_")]) == 4


@pytest.mark.slow
@pytest.mark.parametrize("name", ["wpfilter", "enkf", "mop", "eakf"])
def test_the_filters_agree(model, name):
    expected = pomp.logmeanexp(pomp.logLik(pomp.pfilter(model, Np=500, reps=4, seed=1)))
    filtered = getattr(pomp, name)(model, Np=500, seed=1)
    assert float(pomp.logLik(filtered)) == pytest.approx(expected, abs=6)


@pytest.mark.slow
@pytest.mark.parametrize(
    "run",
    [
        lambda m: pomp.coef(pomp.ifad(m, 500, Ngrad=1, seed=1, **WALK)),
        lambda m: pomp.coef(pomp.bsmc2(m, Np=500, seed=1)),
        lambda m: pomp.coef(pomp.pmcmc(m, Np=500, Nmcmc=3, proposal=jumps(), seed=1)),
        lambda m: pomp.coef(
            pomp.abc(m, probes(), Nabc=5, scale=[10], epsilon=9, proposal=jumps(), seed=1)
        ),
        lambda m: pomp.logLik(pomp.probe(m, probes(), nsim=100, seed=1)),
        lambda m: pomp.spect(m, kernel_width=3, nsim=100, seed=1).pvals,
        lambda m: pomp.states(pomp.trajectory(m)),
        lambda m: pomp.project(m, [41, 42], Np=500, seed=1).quantiles([0.5], "count"),
        lambda m: pomp.anomalies(pomp.pfilter(m, 500, reps=2), pomp.nbinom_benchmark(m)).anomaly,
        lambda m: pomp.dprocess(pomp.simulate(m, seed=1), log=True),
        lambda m: pomp.dinit(m, pomp.rinit(m, seed=1), log=True),
    ],
)
def test_the_other_verbs_run(model, run):
    assert np.isfinite(run(model)).all()


def jumps():
    return pomp.mvn_diag_rw({"K": 5})


def probes():
    return [pomp.probe_mean("count")]


@pytest.mark.slow
def test_the_commands_run(model, tmp_path, monkeypatch, capsys):
    def run(line):
        assert main([*line.split(), "--seed", "1", "--json"]) == 0
        return json.loads(capsys.readouterr().out)

    monkeypatch.chdir(tmp_path)
    climb = f"{NAME} --site south --Np 500 --Nmif 2 --eval-reps 2"
    fitted = run(f"mif {climb} --out fit.nc")
    assert run("pfilter fit.nc --Np 500")["loglik"] == pytest.approx(fitted["loglik"], abs=1)
    assert len(run(f"search {climb} --box K=100:300 --starts 2")["table"]) == 2
    assert "K" in run(f"profile {climb} --over K=100:300:8")["intervals"]
    assert len(run(f"simulate {NAME} --detection 1")["table"]["count"]) == 40


@pytest.mark.parametrize(
    ("name", "message"),
    [
        *((bad, "can't name") for bad in ("2sir", "my sir", "../up", "a__b", "sir.py", "", "é")),
        ("measles", "offers a model named 'measles' already"),
        ("UKMeasles", "offers a dataset"),
        ("core", "pypomp_core is installed already"),
        ("taken", "exists already"),
    ],
)
def test_a_name_that_cannot_be_used(name, message, tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "taken").mkdir()
    assert main(["new-plugin", name]) == 1
    assert message in capsys.readouterr().err
    assert [path.name for path in tmp_path.rglob("*")] == ["taken"]
