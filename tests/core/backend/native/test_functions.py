"""The machine's vector functions, against the C library's, on each instruction set."""

import copy
import math

import numpy as np
import pytest
from jax import lax
from scipy import special

RNG = np.random.default_rng(2)
EDGES = [0.0, -0.0, 1.0, -1.0, 2.0, 0.5, -3.0, 1e-300, 1e308, 709.7, 710.0, -708.0, -800.0, 27.0]
EDGES += [np.inf, -np.inf, np.nan]
WIDE = np.exp(RNG.uniform(-700, 700, 5000))
X = np.concatenate([EDGES, WIDE, -WIDE, *(RNG.normal(0, sd, 5000) for sd in (0.3, 3, 10, 200))])


@pytest.fixture(params=["baseline", "avx2", "avx512"])
def on(request, fused, backend):
    isa = ["baseline", "avx2", "avx512"].index(request.param)
    if isa > backend.isa:
        pytest.skip(f"This processor lacks {request.param}.")
    narrower = copy.copy(backend)
    narrower.isa = isa
    return lambda function, *args: fused(function, *args, backend=narrower)


def within(ours, exact, ulps, least=0.0):
    """Subnormal results are 0, as in XLA."""
    exact = np.where(np.abs(exact) < 2.3e-308, 0, exact)
    usual = np.isfinite(exact) & (np.abs(exact) < 1e308) & (exact != 0)
    np.testing.assert_allclose(ours[~usual], exact[~usual].astype(float), rtol=1e-15, atol=2.3e-308)
    unit = np.spacing(np.maximum(np.abs(exact[usual].astype(float)), least))
    assert (np.abs(ours[usual] - exact[usual]) / unit).max() <= ulps


@np.errstate(all="ignore")
def test_accuracy_over_the_whole_range(on):
    names = "exp", "log", "expm1", "log1p", "erf", "erfc", "lgamma"
    ours = on(lambda x: {name: getattr(lax, name)(x) for name in names}, X)
    for name, ulps in {"exp": 1, "log": 1, "expm1": 3, "log1p": 3}.items():
        within(ours[name], getattr(np, name)(X.astype(np.longdouble)), ulps)
    for name in ("erf", "erfc"):
        within(ours[name], np.vectorize(getattr(math, name))(X), 6)
    above = X > 0
    within(ours["lgamma"][above], special.gammaln(X[above]), 4, least=16)
    np.testing.assert_allclose(ours["lgamma"][6], np.inf)
    assert ours["lgamma"][[2, 4]].tolist() == [0, 0]


@np.errstate(all="ignore")
def test_powers(on):
    grids = np.meshgrid(EDGES, EDGES), np.meshgrid(np.arange(1.0, 90), np.arange(9.0))
    (edge_x, edge_y), (base, power) = ([axis.ravel() for axis in grid] for grid in grids)
    x = np.concatenate([base, base**2, edge_x, np.abs(X)])
    y = np.concatenate([power, power / 2, edge_y, RNG.uniform(-10, 10, len(X))])
    ours = on(lax.pow, x, y)
    within(ours, np.power(x.astype(np.longdouble), y), 1)
    whole = [int(b) ** int(p) for b, p in zip(base, power, strict=True)]
    assert ours[: 2 * len(base)].tolist() == 2 * whole  # floor() must find them whole


def test_a_lane_does_not_depend_on_its_neighbours(on):
    def function(x):
        return [lax.lgamma(x), lax.log(x), lax.pow(x, x), lax.expm1(x), lax.sin(x)]

    order = RNG.permutation(len(X))
    np.testing.assert_array_equal(np.array(on(function, X))[:, order], on(function, X[order]))


def test_the_inverse_of_erf(fused):
    near = np.logspace(-16, 0, 300)
    x = np.concatenate([[0, 1, -1, 1e-200, 2, np.nan], near, near - 1, RNG.uniform(-1, 1, 500)])
    np.testing.assert_allclose(fused(lax.erf_inv, x), special.erfinv(x), rtol=2e-15)
