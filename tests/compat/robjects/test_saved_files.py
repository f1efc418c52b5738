"""The files in tests/support/r/files that hold R's models and results."""

import numpy as np
import pandas as pd
import pytest

import pypomp_core as pomp
from pypomp_compat import Csnippet, crosscheck, read_params, read_rds
from pypomp_compat.rfiles.values import load_values
from pypomp_compat.robjects import read
from support import EXACT, R_FILES, R_NUMBERS, SHARED, stages
from support.models import z_score


@pytest.fixture(scope="module")
def london():
    return read_rds(R_FILES / "london.rds")


def test_london_has_the_built_in_model_s_inputs(london):
    built_in = pomp.load_model("measles", town="London")
    assert dict(london.params) == EXACT["partrans"]["natural"]
    assert (london.statenames, london.accumvars) == (built_in.statenames, ("C", "W"))
    assert london.t0 == pytest.approx(built_in.t0, rel=1e-15)
    assert london.rprocess.delta_t == 1 / 365.25 and london.partrans == built_in.partrans
    np.testing.assert_array_equal(pomp.obs(london), pomp.obs(built_in))
    np.testing.assert_allclose(pomp.covariates(london), pomp.covariates(built_in), rtol=1e-9)


@pytest.mark.slow
def test_london_has_r_s_likelihood(london):
    check = crosscheck(london, logliks=R_NUMBERS / "logliks.csv", row="London", reps=12, seed=1)
    assert check.verdict == "agree" and check.summary()["Np"].item() == 2000


@pytest.mark.slow
def test_the_built_in_model_is_r_s_piece_by_piece(london):
    check = crosscheck(london, pomp.load_model("measles"), Np=256, reps=4, seed=1)
    assert check.findings["outcome"].tolist() == ["same"] * 11


@pytest.mark.slow
def test_polio_has_r_s_likelihood():
    folder = SHARED / "r-reference"
    if not folder.is_dir():
        pytest.skip("the polio data can't be shipped, and ../shared is absent")
    table = pd.read_csv(folder / "polio" / "logliks_at_guess.csv").query("Np == Np.min()")
    ours = pomp.pfilter(
        read_rds(folder / "files" / "polio.rds"), table["Np"].min(), reps=40, seed=1
    )
    assert abs(z_score(pomp.logLik(ours), table["logLik"])) < 3


@pytest.mark.slow
def test_snippets_of_our_own_have_r_s_likelihood():
    theirs = pd.read_csv(R_NUMBERS / "stages_logliks.csv")["logLik"]
    ours = pomp.pfilter(
        stages.model(), 200, params=[{}, {"stages": 3, "rho": 0.42}], reps=400, seed=1
    )
    assert (
        abs(z_score(pomp.logLik(ours)[0], theirs)) < 3 < abs(z_score(pomp.logLik(ours)[1], theirs))
    )


def test_a_list_of_filters_becomes_replicates():
    path = R_FILES / "hastings_pfilter_list.rds"
    result, members = read_rds(path), load_values(path).slots[".Data"]
    assert isinstance(result, pomp.PfilterResult) and result.settings["Np"] == 2000
    assert pomp.logLik(result).dims == ("rep",) and result.seed is None
    assert pomp.logLik(result).values.tolist() == [m.slots["loglik"][0] for m in members]
    np.testing.assert_allclose(pomp.cond_logLik(result).sum("time"), pomp.logLik(result))
    assert pomp.coef(result, "R0") == 34.2


def test_resume_carries_on_r_s_search():
    path = R_FILES / "halesworth_mif2.rds"
    fit, slots = read_rds(path), load_values(path).slots
    np.testing.assert_array_equal(pomp.traces(fit), slots["traces"])
    np.testing.assert_array_equal(pomp.coef(fit), slots["params"])
    swarm = fit.to_dataset()["swarm"]
    np.testing.assert_allclose(np.exp(swarm.sel(walker="R0")), slots["paramMatrix"][0])

    more = pomp.resume(fit, 2, seed=1)
    traces = pomp.traces(more)
    assert traces.sizes["iteration"] == 6 and (traces.sel(parameter="gamma") == 210).values[0]
    np.testing.assert_array_equal(traces[:4, 1:], slots["traces"][:, 1:])
    assert np.abs(traces.sel(parameter="loglik")[3:5] + 326).max() < 25
    assert more.settings["resumed"][0]["Nmif"] == 3


def test_r_s_result_is_saved_with_its_snippets(tmp_path):
    fit = read_rds(R_FILES / "halesworth_mif2.rds")
    pomp.save(fit, tmp_path / "fit.nc")
    back = pomp.load(tmp_path / "fit.nc")
    assert back.versions == {"made by": "R pomp"}
    assert pomp.coef(pomp.resume(back, seed=1)).equals(pomp.coef(pomp.resume(fit, seed=1)))


def test_r_functions_are_named_and_can_be_replaced(tmp_path):
    with pytest.warns(
        pomp.PompWarning, match="without its (rprocess|dmeasure). It is an R function"
    ):
        model = read_rds(R_FILES / "r_functions.rds")
    pomp.save(model, tmp_path / "model.nc")
    model = pomp.pomp(
        pomp.load(tmp_path / "model.nc"), rprocess=pomp.discrete_time(Csnippet("x += s;"))
    )
    with pytest.raises(pomp.ModelError, match="pfilter needs dmeasure. It is an R function"):
        pomp.pfilter(model, 10)
    done = pomp.pfilter(model, 10, dmeasure=lambda x, y: x * y, seed=1)
    assert pomp.logLik(done) == pytest.approx(pomp.obs(model, "y").values @ [1, 2, 3])


def test_a_workspace_and_a_baked_table(london):
    workspace = read_rds(R_FILES / "workspace.rda")
    assert set(workspace) == {"mles", "covar", "london"}
    assert workspace["london"].params == london.params
    assert read_rds(R_FILES / "baked.rds")["R0"].tolist() == [24.7, 43.4, 32.1]
    estimates = read_params(R_FILES / "mles_write_csv2.csv", row="London", model=london)
    assert pomp.pomp(london, params=estimates).params == london.params


@pytest.mark.parametrize(
    ("spoil", "message"),
    [
        (lambda slots: slots.update(zeronames=[]), "before pomp 2.0"),
        (lambda slots: slots.pop("covar"), "damaged"),
    ],
)
def test_a_model_of_another_layout(monkeypatch, spoil, message):
    saved = load_values(R_FILES / "london.rds")
    spoil(saved.slots)
    monkeypatch.setattr(read, "load_values", lambda path: saved)
    with pytest.raises(pomp.FileError, match=message):
        read_rds("london.rds")
