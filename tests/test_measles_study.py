import runpy
import sys
from pathlib import Path

import pandas as pd
import pytest

STUDIES = Path(__file__).parent.parent / "docs/case-studies"


@pytest.fixture(autouse=True)
def importable(monkeypatch, tmp_path):
    monkeypatch.syspath_prepend(STUDIES)
    monkeypatch.chdir(tmp_path)


@pytest.mark.slow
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
