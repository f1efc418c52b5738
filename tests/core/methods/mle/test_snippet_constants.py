import numpy as np
import pytest
from scipy import stats

import pypomp_core as pomp
from support import models


@pytest.fixture(scope="module")
def counting():
    return models.counting([5, 10], n=4)


def test_a_search_moves_what_a_snippet_took_for_a_constant(counting):
    found = pomp.search(counting, Np=50, Nmif=4, rw_sd={"n": 0.5}, eval_reps=2, seed=1)
    assert 5 <= pomp.coef(found, "n").item() < 6
    np.testing.assert_allclose(pomp.logLik(found), 2 * stats.norm.logpdf(0, scale=0.5))
