import numpy as np
import pytest
from scipy import stats

import pypomp_core as pomp
from pypomp_compat import Csnippet


@pytest.fixture(scope="module")
def counting():
    """Each step adds the whole part of n, which the snippet at first takes for a constant."""
    step = Csnippet("double v[(int) n]; for (int i = 0; i < (int) n; i++) { v[i] = 1; x += v[i]; }")
    return pomp.pomp(
        {"time": [1, 2], "y": [5, 10]},
        times="time",
        t0=0,
        statenames=["x"],
        rprocess=pomp.discrete_time(step),
        dmeasure=lambda y, x: pomp.dnorm(y, x, 0.5, log=True),
        params={"n": 4, "x_0": 0},
    )


def test_a_search_moves_what_a_snippet_took_for_a_constant(counting):
    found = pomp.search(counting, Np=50, Nmif=4, rw_sd={"n": 0.5}, eval_reps=2, seed=1)
    assert 5 <= pomp.coef(found, "n").item() < 6
    np.testing.assert_allclose(pomp.logLik(found), 2 * stats.norm.logpdf(0, scale=0.5))
