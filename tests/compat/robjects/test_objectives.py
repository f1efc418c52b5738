"""Probes, spectra and objective functions that R saves as the tests run."""

import json

import numpy as np
import pytest

import pypomp_core as pomp
from pypomp_compat import read_rds
from support import R_NUMBERS, live_r


@pytest.fixture(scope="module")
def saved(made_by_r):
    live_r.run("skeletons.R", made_by_r, ".")
    with pytest.warns(pomp.PompWarning, match="left as R's slots|taken for a total") as caught:
        return read_rds(made_by_r / "objectives.rda"), " ".join(str(w.message) for w in caught)


def test_probes_keep_their_numbers(saved, tmp_path):
    probed = saved[0]["probed"]
    assert probed.datvals["probe"].values.tolist() == ["probe (1)", "acf[1]", "acf[2]"]
    assert probed.datvals[0] == pytest.approx(float(pomp.obs(probed, "u").mean()))
    np.testing.assert_allclose(probed.quantiles, (probed.simvals < probed.datvals).mean("sim"))
    pomp.save(probed, tmp_path / "probed.nc")
    assert pomp.load(tmp_path / "probed.nc").summary().equals(probed.summary())


def test_the_advice_for_a_refused_probe_objfun_works(saved):
    found, warned = saved
    assert 'saveRDS(probe(x), "probed.rds")' in warned and "probes=[...], est=['a'])" in warned
    probed = found["reprobed"]
    probes = [pomp.probe_mean("u"), pomp.probe_acf("v", lags=[1, 2])]
    objective = pomp.probe_objfun(probed, probes=probes, est=["a"], seed=1)
    assert objective.est == ("a",) and objective.start == [probed.model.params["a"]]
    assert np.isfinite(objective(objective.start))


def test_spectra_hand_on_their_settings(saved):
    spectra, rooted = saved[0]["spectra"], saved[0]["rooted"]
    assert not spectra.settings["transformed"] and rooted.settings["transformed"]
    assert rooted._code is np.abs
    again = pomp.spect(spectra, seed=1)
    np.testing.assert_allclose(again.datspec, spectra.datspec, atol=1e-10)
    assert again.simspec.shape == spectra.simspec.shape


def test_objective_functions_start_where_r_left_them(saved):
    found, expected = saved[0]["objectives"], json.loads((R_NUMBERS / "skeletons.json").read_text())
    fit, forecasts = found["fit"], found["intercept"]
    np.testing.assert_allclose(fit.start, [0.3, -0.2, 5.5, 1])
    assert fit(fit.start) == pytest.approx(expected["traj_objfun"][0])
    assert forecasts(forecasts.start) == pytest.approx(expected["nlf"]["intercept"][0])
    assert (found["spectra"].est, found["spectra"].seed) == (("a",), 7)
    assert "transform.data of this nlf_objfun" in saved[1]
