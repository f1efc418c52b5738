import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.interpolate import BSpline

import pypomp_core as pomp
from pypomp_core.model.data.splines import bspline_basis, periodic_bspline_basis
from support import EXACT

X = np.linspace(-1.03, 3.02, 37)  # on no knot, where a derivative may jump


def test_the_basis_and_its_slope_are_rs():
    case = EXACT["bspline"]
    given = case["x"], case["nbasis"], case["degree"]
    assert_allclose(bspline_basis(*given), case["basis"], atol=1e-13)
    assert_allclose(bspline_basis(*given, deriv=1), case["deriv1"], atol=1e-13)


@pytest.mark.parametrize("case", EXACT["periodic_bspline"])
def test_the_periodic_basis_is_rs(case):
    basis = periodic_bspline_basis(case["x"], case["nbasis"], case["degree"], case["period"])
    assert_allclose(basis, case["basis"], atol=1e-13)


@pytest.mark.parametrize("degree", range(5))
def test_every_derivative_is_scipys_inside_and_outside_the_range(degree):
    knots = 2 / (6 - degree) * np.arange(-degree, 7)
    splines = [BSpline.basis_element(knots[k : k + degree + 2], False) for k in range(6)]
    for deriv in range(degree + 1):
        expected = np.nan_to_num([spline(X, deriv) for spline in splines]).T
        assert_allclose(bspline_basis(X, 6, degree, deriv, rg=(0, 2)), expected, atol=1e-11)
    assert not bspline_basis(X, 6, degree, degree + 1).any()


@pytest.mark.parametrize("degree", range(5))
def test_a_periodic_basis_sums_to_one_repeats_and_has_its_slope(degree):
    def basis(x, deriv=0):
        return periodic_bspline_basis(x, 4, degree, period=0.7, deriv=deriv)

    assert_allclose(basis([*X, -1e-17, 0, 0.7]).sum(axis=1), 1)
    assert_allclose(basis(X + 7), basis(X), atol=1e-12)
    assert_allclose(basis(X, 1), (basis(X + 1e-6) - basis(X - 1e-6)) / 2e-6, atol=1e-7)


@pytest.mark.parametrize(
    ("names", "last"), [("xi", "xi.4"), ("xi%d", "xi4"), ("a%02d", "a04"), (list("abcd"), "d")]
)
def test_names_are_rs(names, last):
    assert bspline_basis(X, 4, names=names).columns[-1] == last


def test_a_basis_is_a_covariate():
    basis = periodic_bspline_basis(X, 3)
    for table in (
        pomp.covariate_table(times=X, xi=basis),
        pomp.covariate_table(periodic_bspline_basis(X, 3, names="xi%d"), times=X),
    ):
        assert table.names == ("xi1", "xi2", "xi3")
        assert_allclose(pomp.lookup(table, X), basis)


@pytest.mark.parametrize(
    ("function", "changes", "message"),
    [
        (bspline_basis, {"nbasis": 3}, "more than the degree"),
        (bspline_basis, {"x": [1, 1]}, "rg, by default"),
        (bspline_basis, {"rg": (1, 0)}, "increasing"),
        (bspline_basis, {"x": [0, np.nan]}, "finite"),
        (bspline_basis, {"deriv": -1}, "deriv must be"),
        (bspline_basis, {"names": ["a", "b"]}, "2 names for 4"),
        (bspline_basis, {"names": "%d%d"}, "one place"),
        (periodic_bspline_basis, {"nbasis": 2}, "at least the degree"),
        (periodic_bspline_basis, {"degree": 1.5}, "degree must be"),
        (periodic_bspline_basis, {"period": 0}, "period must be positive"),
    ],
)
def test_bad_arguments_are_named(function, changes, message):
    with pytest.raises(pomp.ArgumentError, match=message):
        function(**{"x": X, "nbasis": 4} | changes)
