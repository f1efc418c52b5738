"""The TSIR method. Every series has the paper's 598 periods, so that all share their code."""

import json
import runpy
import subprocess
import sys
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from matplotlib.figure import Figure

import pypomp_core as pomp
from pypomp_core.cli.main import main
from pypomp_plugins import tsir
from pypomp_plugins.tsir.transmission import RegressionData, transmission
from support import released, thakkar

STUDIES = Path(__file__).parents[2] / "docs/case-studies"
TIME = 2000 + np.arange(598) / 26
BETA = 1.1e-6 * (1 + 0.2 * np.cos(2 * np.pi * np.arange(26) / 26))
RATE = np.linspace(0.3, 0.6, 598)
# Everyone meets one force of infection, so the ages of cases are about geometric.
TABLES = {
    "births": 260_000,
    "ages": pd.DataFrame({"age": range(30), "n": 100 * 0.8 ** np.arange(30)}),
}
NSIM = 100  # as at the study's first level


def epidemic(vaccinated=0.0, campaign=0.0):
    series = {"time": TIME, "cases": np.nan, "births": 10_000.0, "reporting": RATE}
    params = {"alpha": 0.97, "sigma_eps": 0.1, "rho": 1, "psi": 0, "S_0": 1.2e6, "I_0": 8000}
    params |= {f"beta{k}": beta for k, beta in enumerate(BETA, 1)}
    series = pd.DataFrame(series | {"vaccinated": vaccinated, "campaign": campaign})
    path = pomp.simulate(pomp.load_model("tsir", series=series, params=params), seed=1)
    return series.assign(**path.to_dataframe()[["cases", "S", "I"]])


@pytest.fixture(scope="module")
def cases():
    return epidemic()[["time", "cases"]]


@pytest.fixture(scope="module")
def fit(cases):
    return tsir.fit(cases, **TABLES)


@pytest.fixture(autouse=True)
def no_rendering(monkeypatch):
    monkeypatch.setattr(Figure, "savefig", lambda _, path, **how: path.touch())  # it is slow


@pytest.mark.slow
def test_the_command_reproduces_the_paper(capsys, monkeypatch):
    folder = thakkar.folder(monkeypatch)
    assert main(["tsir", "--paper", "--json", "--seed", "1", "--nsim", str(NSIM)]) == 0
    ours, theirs = (
        json.loads(capsys.readouterr().out),
        json.loads((folder / "reference.json").read_text()),
    )
    assert ours["S0"] == pytest.approx(988_726.5, abs=0.1)
    assert ours["S0_sd"] / ours["S0"] == pytest.approx(0.0085157, rel=1e-3)
    assert (ours["alpha"], ours["sigma_eps"]) == pytest.approx((0.96809, 0.10554), abs=1e-5)
    for name in ("", "_sd"):
        expected = theirs["annual"][f"reporting_rate{name}"]
        np.testing.assert_allclose(ours[f"annual_reporting{name}"], expected, atol=1e-5)
        np.testing.assert_allclose(ours[f"beta{name}"], theirs["transmission"][f"beta{name}"], 1e-4)
    rates = pd.read_csv(folder / "reference_biweekly.csv")["reporting_rate"]
    np.testing.assert_allclose(ours["reporting"], rates, atol=1e-4)
    assert [row["objective"] for row in ours["optima"]] == pytest.approx(
        [-1164.04, -1157.09], abs=0.01
    )
    assert ours["optima"][0]["reporting_min"] == pytest.approx(0.1529, abs=1e-4)
    # The bands of 100 paths are a little narrow.
    expected = {"R2": 0.987, "coverage50": 0.537, "coverage95": 0.965}
    assert ours["one_step"] == pytest.approx(expected, abs=0.02)
    assert ours["free_run"]["R2"] < 0.1


@pytest.mark.slow
def test_the_case_study_runs(tmp_path, monkeypatch):
    """It is also the test that pfilter and probe take the fitted model."""
    thakkar.folder(monkeypatch)
    monkeypatch.syspath_prepend(STUDIES)
    monkeypatch.setattr(sys, "argv", ["study", "--level", "1", "--out", str(tmp_path)])
    runpy.run_path(str(STUDIES / "dynamic_reporting.py"), run_name="__main__")
    made = {path.name for path in tmp_path.iterdir()}
    assert made | {"corrected.png"} == {p.name for p in (STUDIES / "dynamic-reporting").iterdir()}
    tables = {path.stem: pd.read_csv(path) for path in tmp_path.glob("*.csv")}
    assert tables["settings"]["low_1947"].tolist() == pytest.approx([0.369, 0.153], abs=1e-3)
    assert tables["smoothing"]["low_1947"].tolist() == pytest.approx([0.369, 0.494], abs=1e-3)
    annual, biennial = tables["cycles"].query("fit == 'paper'").itertuples()
    assert (annual.cycle, biennial.cycle) == (1, 2)
    assert annual.births_to < 14_676 < biennial.births_from
    assert tables["likelihood"]["loglik"].between(-5500, -4400).all()
    assert (tables["recovery"]["annual_rmse"] < 0.05).all()
    assert (tables["recovery"].filter(like="one_step") > 0.8).all(axis=None)


def test_the_regression_inverts_the_model_with_vaccination():
    path = epidemic(np.linspace(0, 3000, 598), 0.1 * np.isin(np.arange(598), [200, 400]))
    regression = RegressionData.of(xr.Dataset.from_dataframe(path.set_index("time")), 26, 1, False)
    exact = ((path["cases"] + 1) / (path["I"] + 1)).to_numpy()
    found = transmission(regression, 1.2e6, exact)
    np.testing.assert_allclose(found["susceptibles"], path["S"], rtol=1e-9)
    assert abs(found["alpha"] - 0.97) < 3 * found["alpha_sd"] < 0.02
    assert found["sigma_eps"] == pytest.approx(0.1, abs=0.01)
    assert (abs(found["beta"] - BETA) < 3 * found["beta_sd"]).all()


def test_a_changing_rate_is_recovered(fit):
    data = fit.estimates
    assert abs(data["annual_reporting"] - RATE.reshape(23, 26).mean(axis=1)).max() < 0.05
    assert np.sqrt(np.mean((data["reporting"] - RATE) ** 2)) < 0.04
    assert np.mean(abs(data["reporting"] - RATE) < 1.96 * data["reporting_sd"]) > 0.85
    assert 0.06 < data["sigma_eps"] < 0.12
    assert fit.annual().shape == (23, 5) and len(fit.to_dataframe()) == 598


@pytest.mark.slow
def test_gaps_and_zeros_are_fitted_without_compiling(cases, fit, compilations):
    before, gappy = compilations(), cases.drop([100, 101, 300])
    with pytest.warns(pomp.PompWarning, match="no report for 3 of"):
        again = tsir.fit(gappy, **TABLES)
    assert compilations() == before
    difference = abs(again.estimates["reporting"] - fit.estimates["reporting"])
    assert difference.median() < 0.002 and np.isnan(pomp.obs(again.model)[100]).all()

    sparse = cases.assign(
        cases=np.random.default_rng(1).binomial(cases["cases"].astype(int), 0.001)
    )
    data = tsir.fit(sparse, **TABLES).estimates
    assert (sparse["cases"] == 0).mean() > 0.1
    assert data["reporting"].mean() == pytest.approx(0.001 * RATE.mean(), rel=0.05)
    assert data["infections"].mean() == pytest.approx(10_000, rel=0.03)
    assert abs(data["alpha"] - 0.97) < 3 * data["alpha_sd"] and data["sigma_eps"] < 0.15


def test_a_joint_mode_that_collapses_is_refused(cases, fit):
    with pytest.raises(pomp.RunError, match="absorb all the noise.*'marginal'"):
        tsir.fit(cases, **TABLES, starts=1, paper=True, annual_smoothing=2)
    joint = {**fit.settings, "sigma_eps": "joint", "paper": True, "starts": 1}
    varied = tsir.sensitivity(tsir.TsirResult(fit.to_dataset(), settings=joint), annual_smoothing=2)
    assert varied.summary()["S0"].isna().tolist() == [False, True]
    assert varied.isel(set=0).summary()["status"].tolist() == ["ok"] != [varied.status[1].item()]


def test_a_fit_stored_by_the_first_release_carries_on():
    stored = pomp.load(Path(released.__file__).parent / "0.1.0/files/tsir.nc")
    own, varied = tsir.sensitivity(stored, [4.9], []).summary()["S0"]
    assert own == pytest.approx(varied, rel=1e-3)
    assert stored.to_model("annual").params["alpha"] == pytest.approx(0.97, abs=0.05)


@pytest.mark.slow
def test_results_are_saved_loaded_and_drawn(fit, tmp_path):
    prediction, scan = tsir.predict(fit, NSIM, seed=1), tsir.attractor(fit, np.arange(1, 11) * 3e3)
    for result in (prediction, scan, tsir.sensitivity(fit, [8]), fit):
        pomp.save(result, tmp_path / "saved.nc")
        loaded = pomp.load(tmp_path / "saved.nc")
        assert type(loaded) is type(result) and repr(loaded) == repr(result)
        pd.testing.assert_frame_equal(loaded.to_dataframe(), result.to_dataframe())
        loaded.plot(Figure().subplots(2))
    assert pomp.obs(pomp.simulate(loaded, seed=1)).equals(pomp.obs(pomp.simulate(fit, seed=1)))
    assert list(tsir.figures(loaded, prediction, scan)) == ["data", "annual", "fit", "inferences"]
    scores = prediction.summary()["R2"]
    assert scores["one_step"] > 0.95 > scores["free_run"]
    constant = pomp.covariates(loaded.to_model("constant")).sel(covariate="reporting")
    assert (constant == fit.estimates["constant_reporting"].item()).all()
    with pytest.raises(pomp.ArgumentError, match="from 0 to 0, not 1"):
        fit.optimum(1)


def test_the_command_takes_files_and_writes_its_results(cases, fit, tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    cases.to_csv("cases.csv", sep=";", decimal=",", index=False)
    TABLES["ages"].to_csv("ages.csv", index=False)
    command = f"tsir cases.csv --ages ages.csv --starts 1 --nsim {NSIM} --out".split()
    assert main([*command, "out", "--births", "260000"]) == 0
    assert "free_run" in capsys.readouterr().out and len(list(Path("out").glob("*.png"))) == 6
    rates = pd.read_csv("out/reporting.csv")["reporting"]
    np.testing.assert_allclose(rates, fit.estimates["reporting"], atol=1e-6)
    assert isinstance(pomp.load("out/fit.nc"), tsir.TsirResult)
    assert main([*command, "other", "--births", "260"]) == 1
    assert "births" in capsys.readouterr().err and not Path("other").exists()
    assert main([*command, "ages.csv/out"]) == 1
    assert "not a writable folder" in capsys.readouterr().err


def test_the_command_s_module_is_light():
    code = "import sys, pypomp_plugins.tsir.command; print(*sys.modules)"
    loaded = subprocess.check_output([sys.executable, "-c", code], text=True).split()
    assert not {"xarray", "scipy.optimize", "matplotlib"} & {*loaded}
