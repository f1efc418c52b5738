"""Results of wpfilter and eakf that R saves as the tests run."""

import numpy as np
import pytest

import pypomp_core as pomp
from pypomp_compat import read_rds
from support import live_r


@pytest.fixture(scope="module")
def saved(tmp_path_factory):
    live_r.run("filters.R", folder := tmp_path_factory.mktemp("r"))
    return read_rds(folder / "filters.rda")


def test_a_weighted_filter(saved):
    found, expected = saved["weighted"], saved["expected"]
    assert isinstance(found, pomp.WpfilterResult) and pomp.logLik(found) == expected["logliks"][0]
    assert [found.settings[name] for name in ("Np", "trigger", "target")] == [200, 0.4, 0.2]
    np.testing.assert_array_equal(pomp.eff_sample_size(found), expected["ess"])


def test_an_ensemble_filter(saved):
    found, expected = saved["ensemble"], saved["expected"]
    assert found.summary().loc[0, ["loglik", "bend"]].tolist() == [expected["logliks"][1], 0.3]
    np.testing.assert_array_equal(pomp.filter_mean(found).T, expected["filter_mean"])
    np.testing.assert_array_equal(pomp.forecast(found).T, expected["forecast"])


def test_the_forecast_of_a_particle_filter_is_r_s(saved):
    np.testing.assert_allclose(pomp.forecast(saved["plain"]).T, saved["expected"]["plain"], 1e-13)
