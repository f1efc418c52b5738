"""Chains and samples that R saves as the tests run."""

import numpy as np
import pytest

import pypomp_core as pomp
from pypomp_compat import read_rds
from support import live_r


@pytest.fixture(scope="module")
def saved(tmp_path_factory):
    live_r.run("bayes.R", folder := tmp_path_factory.mktemp("r"))
    return read_rds(folder / "bayes.rda")


def test_a_pmcmc_chain_is_read_and_carried_on(saved):
    chain, expected = saved["chain"], saved["expected"]
    np.testing.assert_array_equal(pomp.traces(chain), expected["traces"])
    np.testing.assert_array_equal(pomp.filter_traj(chain, "x")[1:], expected["path"])
    with pytest.raises(pomp.ArgumentError, match="none of R's proposals"):
        pomp.resume(chain, 5)
    longer = pomp.resume(chain, 5, proposal=pomp.mvn_diag_rw({"a": 0.1}), seed=1)
    np.testing.assert_array_equal(pomp.traces(longer)[:13], expected["traces"])
    assert longer.settings["Nmcmc"] == 17 and np.isfinite(pomp.filter_traj(longer)[1:]).all()


def test_lists_of_chains_and_their_covariances(saved):
    expected = saved["expected"]
    np.testing.assert_allclose(pomp.covmat(saved["chains"]), expected["pooled"])
    np.testing.assert_allclose(pomp.covmat(saved["match"], 11, expand=2), expected["thinned"])
    assert saved["match"].acceptance_rate == pytest.approx(expected["rate"][0])
    assert dict(saved["matches"].to_arviz().sizes) == {"chain": 2, "draw": 20}


def test_bsmc2_s_samples(saved):
    swarm, expected = saved["swarm"], saved["expected"]
    np.testing.assert_array_equal(swarm.post.sel(parameter="q"), expected["post"])
    np.testing.assert_array_equal(pomp.coef(swarm), expected["coef"])
    assert pomp.logLik(swarm) == expected["evidence"][0] and swarm.est == ("a", "q")
