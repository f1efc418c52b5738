"""The polio case study at its quick level, and the tables of its page."""

import runpy
import sys
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import pypomp_core as pomp
from support import R_NUMBERS, polio

STUDIES = Path(__file__).parents[1] / "docs/case-studies"
# R pomp 6.4 at the guess: the mean of 2,000 simulations, and its standard error.
R_SIMULATIONS = {
    "reports": (5706.3, 20.1),
    "blank_months": (51.66, 0.14),
    "faded_months": (0.743, 0.019),
    "ever_faded": (0.5265, 0.0112),
}


def read(folder):
    return {path.stem: pd.read_csv(path, index_col=0) for path in folder.glob("*.csv")}


def run_study(_, folder):
    arguments = ["--level", "1", "--out", str(folder / "out"), "--checkpoints", str(folder / "ck")]
    with pytest.MonkeyPatch.context() as patch:
        patch.syspath_prepend(STUDIES)
        patch.setattr(sys, "argv", ["polio.py", *arguments])
        runpy.run_path(str(STUDIES / "polio.py"), run_name="__main__")


def check_against_r(tables):
    guess = tables["guess"]
    theirs = pomp.logmeanexp(pd.read_csv(R_NUMBERS / "polio_logliks.csv")["logLik"], se=True)
    ours = guess.loc["guess"]
    assert abs(ours["loglik"] - theirs.est) < 3 * np.hypot(ours["loglik_se"], theirs.se)
    assert guess.loc["the course's estimate", "loglik"] == pytest.approx(-794.72, abs=1)
    assert tables["benchmarks"].loc["iid", "loglik"] == pytest.approx(-1036.2, abs=0.05)
    means, errors = (tables["persistence"].loc[row] for row in ("guess", "guess: se"))
    for name, (mean, se) in R_SIMULATIONS.items():
        assert abs(means[name] - mean) < 3 * np.hypot(errors[name], se), name


def test_the_published_tables_agree_with_r():
    check_against_r(read(STUDIES / "polio"))


# A profile of two iterations at each value is too rough for an interval.
@pytest.mark.slow
@pytest.mark.filterwarnings("ignore:The (interval|profile):pypomp_core.PompWarning")
def test_the_quick_level(tmp_path):
    polio.load(run_study, folder=tmp_path)
    made = {path.name for path in (tmp_path / "out").iterdir()}
    assert made == {path.name for path in (STUDIES / "polio").iterdir()}
    tables = read(tmp_path / "out")
    check_against_r(tables)

    searches = tables["searches"]
    assert (searches["failed"] == 0).all()
    assert searches.loc["refined", "best"] > tables["guess"].loc["guess", "loglik"] + 5
    # The estimate is that end after `polish`, which may climb as far as the published peak.
    peak = read(STUDIES / "polio")["estimate"].index[0]
    assert searches.loc["refined", "best"] - 3 < tables["estimate"].index[0] < peak + 3

    gone = tables["persistence"]["gone_in_last_year"]
    assert gone["estimate"] < 0.05 < 0.95 < gone["estimate, no imports"]

    curve = tables["profile"]
    np.testing.assert_allclose(curve["rho"], [*np.geomspace(0.008, 0.04, 8), 0.05, 0.1], rtol=1e-5)
    assert 0.008 < curve["rho"].iloc[curve.index.argmax()] < 0.05

    fall = tables["slices"].groupby("slice")["loglik"].agg(np.ptp)
    assert fall["SO_0"] > 3 * fall["IO_0"]
    start = tables["initial_values"]
    assert start["df"].tolist() == [13, 12, 12, 12]
    assert 0.2 < abs(start["first_year_loglik"].diff().iloc[1]) < 3
    first = tables["starting_values"]["median_first_pass"]
    assert first["screened"] > first["global"]
