import runpy
import sys
from pathlib import Path
from types import SimpleNamespace

import numpy as np
import pandas as pd
import pytest

import pypomp_core as pomp

STUDIES = Path(__file__).parent.parent / "docs/case-studies"


@pytest.fixture(autouse=True)
def importable(monkeypatch, tmp_path):
    monkeypatch.syspath_prepend(STUDIES)
    monkeypatch.chdir(tmp_path)


def test_the_first_level_makes_every_table_and_figure(tmp_path, monkeypatch):
    monkeypatch.setattr(sys, "argv", ["study", "--out", "made"])
    runpy.run_path(str(STUDIES / "measles.py"), run_name="__main__")
    made = {path.name for path in (tmp_path / "made").iterdir()} | {"profiles-Hastings.png"}
    assert made == {path.name for path in (STUDIES / "measles").iterdir()}

    tables = {path.stem: pd.read_csv(path, index_col=0) for path in tmp_path.glob("made/*.csv")}
    spearman = tables["sizes"]["spearman"][["IP", "iota", "psi"]]
    assert spearman.round(2).tolist() == [0.95, 0.93, -0.93]  # as in the lessons
    assert tables["reporting"].corr().iloc[0, 1] > 0.95
    assert (tables["fadeouts"][["30000", "300000"]].iloc[0].round(2) == [0.5, 0.07]).all()
    assert tables["reformulated"]["simulated_cases"].nunique() == 1
    assert tables["towns"]["paper_form"].between(-4000, -3800).all()
    profiles = tables["profiles"].set_index("profile")
    for name in ("R0", "cohort", "iota", "sigmaSE", "alpha"):
        assert profiles[name][name].tolist() == pytest.approx(profiles["value"][name].tolist())


def test_polishing_finds_an_exact_maximum_and_its_curvature(tmp_path):
    from measles_parts.surface import Peak, nudged, polished

    y = np.random.default_rng(1).normal(3, 2, 200)
    model = pomp.pomp(
        {"time": np.arange(1, 201), "y": y},
        times="time",
        t0=0,
        rprocess=pomp.discrete_time(lambda x: {"x": x}),
        dmeasure=lambda y, mean, sd: pomp.dnorm(y, mean, sd, log=True),
        partrans=pomp.parameter_trans(log="sd"),
        params={"mean": 2.5, "sd": 2.4, "x_0": 0},
    )
    study = SimpleNamespace(checkpoints=tmp_path, executor=None, effort=lambda *levels: levels[1])
    guess = pd.DataFrame(np.eye(2) * 0.01, ["mean", "sd"], ["mean", "sd"])
    peak = polished(study, "peak", model, Peak(dict(model.params), guess), rounds=6)
    assert peak.params == pytest.approx({"mean": y.mean(), "sd": y.std(), "x_0": 0}, abs=0.02)
    assert np.diag(peak.covariance) == pytest.approx([y.var() / 200, 1 / 400], rel=0.15)

    start = peak.holding("mean")._replace(params=peak.params | {"mean": 2.0})
    end = nudged(study, "point", model, start, rounds=5).params
    assert (end["mean"], end["sd"]) == pytest.approx((2, np.sqrt(np.mean((y - 2) ** 2))), abs=0.03)
