import numpy as np
import pytest
import xarray as xr
from hypothesis import given
from hypothesis import strategies as st
from scipy.special import logsumexp

import pypomp_core as pomp
from support import EXACT


def test_matches_r():
    case = EXACT["logmeanexp"]
    found = pomp.logmeanexp(case["x"], se=True, ess=True)
    np.testing.assert_allclose(list(found), [case["est"], case["se"], case["ess"]], rtol=1e-11)
    assert pomp.logmeanexp(case["x"]) == found.est


@given(st.lists(st.floats(-2000, 2000), min_size=2, max_size=9))
def test_the_error_is_the_jackknife_s(x):
    n = len(x)
    without = [logsumexp(np.delete(x, i)) for i in range(n)]
    est, se = pomp.logmeanexp(x, se=True)
    assert est == pytest.approx(logsumexp(x) - np.log(n), abs=1e-9)
    assert se == pytest.approx((n - 1) * np.std(without, ddof=1) / np.sqrt(n), abs=1e-9)


def test_edges():
    assert pomp.logmeanexp([-np.inf] * 3) == -np.inf
    assert pomp.logmeanexp([-np.inf, 0]) == np.log(0.5)
    assert np.isnan(pomp.logmeanexp([np.nan, 0]))
    one = pomp.logmeanexp([-3.0], se=True)
    assert one.est == -3 and np.isnan(one.se)
    assert pomp.logmeanexp(xr.DataArray(-3.0)) == -3
    with pytest.raises(pomp.ArgumentError, match="at least one"):
        pomp.logmeanexp([])


def test_sets_are_never_averaged_by_accident():
    x = xr.DataArray(np.log([[1, 10], [3, 30]]), {"rep": [0, 1], "set": ["a", "b"]})
    pooled = pomp.logmeanexp(x, se=True)
    assert pooled.se.dims == ("set",) and pooled.est.sel(set="b") == pytest.approx(np.log(20))
    assert pomp.logmeanexp(x, dim=["set", "rep"]) == pytest.approx(np.log(11))
    with pytest.raises(pomp.ArgumentError, match="dim="):
        pomp.logmeanexp(x.isel(rep=0))
