import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy.stats import norm

import pypomp_compat as compat
import pypomp_core as pomp
from pypomp_core.model.data.splines import periodic_bspline_basis
from support import R_NUMBERS, SHARED, polio
from support.models import z_score

R_LOGLIKS = R_NUMBERS / "polio_logliks.csv"
R_MODEL = SHARED / "r-reference/files/polio.rds"


@pytest.fixture(scope="module")
def model():
    return polio.load(pomp.load_model)


def test_the_dataset_has_every_month_and_its_credit():
    data = polio.load(pomp.load_dataset)
    assert_allclose(data["time"], 1931 + np.arange(1, 289) / 12, rtol=1e-13)
    assert_allclose(data["seasonality"], periodic_bspline_basis(data["time"], 6), atol=1e-9)
    assert_allclose(data["smooth_pop"], data["pop"], rtol=0.06)
    assert "Martinez-Bakker" in data.attrs["notice"]


@pytest.mark.slow
def test_the_likelihood_at_the_guess_is_rs(model):
    ours = pomp.logLik(pomp.pfilter(model, Np=5000, reps=20, seed=2)).values
    assert abs(z_score(ours, pd.read_csv(R_LOGLIKS)["logLik"].to_numpy())) < 3


@pytest.mark.slow
@pytest.mark.skipif(not R_MODEL.exists(), reason=f"R's model is not at {R_MODEL}.")
def test_each_piece_is_that_of_rs_model(model):
    theirs = compat.read_rds(R_MODEL)
    assert list(model.params.items()) == list(theirs.params.items())
    assert model.statenames == theirs.statenames
    assert_allclose(pomp.coef(model, transform=True), pomp.coef(theirs, transform=True))
    check = compat.crosscheck(theirs, model, logliks=R_LOGLIKS, reps=5, max_se=3, seed=2)
    assert check.verdict == "agree"


@pytest.mark.parametrize("ageing", ["in_place", "monthly"])
def test_a_month_without_noise(ageing):
    model = polio.load(pomp.load_model, ageing=ageing)
    p = {**model.params, "sigma_dem": 0, "sigma_env": 0}
    B, *xi, P = pomp.lookup(model.covar, model.t0).values[0]
    SB, SO = np.array([p[f"SB{k}_0"] for k in range(1, 7)]), p["SO_0"] * P
    force = np.exp(np.dot(xi, [p[f"b{k}"] for k in range(1, 7)])) * p["IO_0"] + p["psi"]
    stay = np.exp(-(force + p["delta"]) / 12)
    infect = (1 - stay) * force / (force + p["delta"])
    if ageing == "monthly":
        expected = [B, *SB[:5] * stay, SB.sum() * infect, (SO + SB[5]) * stay, SO * infect]
    else:
        SB = B * stay ** np.arange(6)
        SO = (SO + SB[5]) * stay
        expected = [*SB, SB.sum() * infect, SO, SO * infect]
    found = pomp.rprocess(model, times=model.times[:1], params=p, seed=1)
    assert_allclose(found.values.ravel(), expected, rtol=1e-10)


@pytest.mark.parametrize("extra", [0, 1])
def test_the_reports_variance(extra):
    model = polio.load(pomp.load_model, extra_variance=extra)
    x = dict.fromkeys(model.statenames, 200.0)
    cdf = norm(2, np.sqrt(2 + 0.2**2 + extra)).cdf
    for cases, expected in [(0, cdf(0.5)), (3, cdf(3.5) - cdf(2.5)), (np.nan, 1)]:
        found = pomp.dmeasure(model, {"cases": cases}, x, model.times[:1])
        assert found.item() == pytest.approx(expected)


def test_with_no_infection_and_no_import_there_are_no_cases(model):
    paths = pomp.simulate(model, params={"psi": 0, "IO_0": 0}, seed=1)
    assert not pomp.obs(paths).any()


@pytest.mark.parametrize("options", [{"ageing": "aged"}, {"extra_variance": -1}])
def test_a_bad_option_is_named(options, tmp_path, monkeypatch):
    monkeypatch.setenv("PYPOMP_DATA", str(tmp_path))
    with pytest.raises(pomp.ArgumentError, match=next(iter(options))):
        pomp.load_model("polio", **options)
