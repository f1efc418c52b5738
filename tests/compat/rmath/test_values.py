"""The functions that draw nothing, against R's and glibc's numbers."""

import inspect
import itertools
import math

import jax
import numpy as np
import pytest
from numpy.testing import assert_allclose

import pypomp_core as pomp
from pypomp_compat import rmath
from pypomp_compat.rmath._types import Doubles, Key

FLAGS = {"give_log", "lower_tail", "log_p"}
EXACT = {"floor", "ceil", "trunc", "round", "rint", "nearbyint", "fmod", "remainder", "fma"}
EXACT |= {"ldexp", "fround", "sqrt"}
# R's own answers have about seven digits.
ROUGH = {"nchisq", "nbeta", "nf", "nt", "tukey"}
HOSTILE = [np.nan, np.inf, -np.inf, -1.0, 0.0, 1e-300, 0.5, 3.0, 1e15, 1e300]


def takes(name, kind):
    parameters = inspect.signature(getattr(rmath, name)).parameters.values()
    return any(parameter.annotation is kind for parameter in parameters)


OWN = [n for n in rmath.__all__ if getattr(rmath, n).__name__ == n and not takes(n, Key)]
VECTOR = [n for n in OWN if takes(n, Doubles) or "spline" in n]
SCALAR = [n for n in OWN if n not in VECTOR]


def evaluate(name, rows, flags):
    """Under vmap, in batches of one size, so that the functions share their compiled parts.

    Hostile rows fill the last batch, so a function that could hang would hang here.
    """
    size = 4 if name == "qtukey" else 16 if name[0] == "q" and name[1:] in ROUGH else 32
    rows = np.array(rows, dtype=float)
    filling = np.random.default_rng(flags).choice(HOSTILE, (size - len(rows) % size, rows.shape[1]))
    batches = np.concatenate([rows, filling]).reshape(-1, size, rows.shape[1])
    function = jax.vmap(lambda *args: getattr(rmath, name)(*args, *flags))
    return np.concatenate([function(*batch.T) for batch in batches])[: len(rows)].astype(float)


def compare(name, rows, count, rtol):
    rows = np.array(rows, dtype=float)
    for flags in itertools.product((0, 1), repeat=count):
        chosen = rows[(rows[:, -1 - count : -1] == flags).all(axis=1)]
        if len(chosen):
            ours = evaluate(name, chosen[:, : -1 - count], flags)
            assert_allclose(ours, chosen[:, -1], rtol=rtol, atol=1e-300, err_msg=str(flags))


@pytest.mark.slow
@pytest.mark.parametrize("name", SCALAR)
def test_a_scalar_function_matches_r_and_ends_on_any_input(name, r, kinds):
    count = len(FLAGS & set(kinds(getattr(rmath, name))))
    compare(
        name, r["scalar"][name], count, 0 if name in EXACT else 1e-7 if name[1:] in ROUGH else 2e-11
    )


@pytest.mark.parametrize("name", ["pnchisq", "pnbeta", "pnf", "pnt"])
def test_noncentral_tails_hold_beyond_the_reach_of_r(name, r):
    compare(name, r["far_tails"][name], 2, 1e-10)


@pytest.mark.slow
@pytest.mark.parametrize("name", VECTOR)
def test_a_vector_function_matches_pomp(name, r):
    for number, (*args, expected) in enumerate(r["vector"][name]):
        if number % 2:
            args = [np.array(arg) if isinstance(arg, list) else arg for arg in args]
        assert_allclose(getattr(rmath, name)(*args), expected, rtol=1e-11, atol=1e-11)


@pytest.mark.slow
@pytest.mark.parametrize("lower_tail", [0, 1])
@pytest.mark.parametrize(
    ("law", "params"),
    [("norm", [1, 2]), ("t", [30]), ("f", [30, 70]), ("nchisq", [30, 4])],
)
def test_a_far_quantile_inverts_its_tail(law, params, lower_tail):
    logs = [-5000.0, -701.0, -40.0, -1e-15]
    x = evaluate(f"q{law}", [[log, *params] for log in logs], (lower_tail, 1))
    back = evaluate(f"p{law}", [[value, *params] for value in x], (lower_tail, 1))
    assert_allclose(back, logs, rtol=1e-11)


@pytest.mark.slow
@pytest.mark.parametrize("flags", list(itertools.product((0, 1), repeat=2)))
@pytest.mark.parametrize(
    ("law", "params"),
    [("pois", [6.5]), ("binom", [20, 0.4]), ("geom", [0.2]), ("hyper", [30, 40, 20])],
)
def test_the_quantile_of_a_counts_own_probability_is_that_count(law, params, flags):
    p = evaluate(f"p{law}", [[k, *params] for k in range(16)], flags)
    assert list(evaluate(f"q{law}", [[value, *params] for value in p], flags)) == list(range(16))


def test_whole_answers_are_exact_in_compiled_code():
    def whole(x):
        return (
            rmath.log10(1000 * x),
            rmath.log2(2**29 * x),
            rmath.exp2(10 * x),
            rmath.gammafn(11 * x),
            rmath.lgamma(x),
            rmath.choose(50 * x, 25),
            rmath.sinpi(3 * x),
            rmath.fround(0.349 * x, 2),
        )

    expected = [3, 29, 1024, math.factorial(10), 0, math.comb(50, 25), 0, 0.35]
    assert [float(value) for value in jax.jit(whole)(1.0)] == expected


@pytest.mark.slow
def test_gradients_pass_through_the_special_cases():
    def function(v):
        densities = rmath.dt(0.3, 2 * v, 1) + rmath.dlnorm(2, v, v, 1) + rmath.dbeta(0.3, v, 2, 1)
        return densities + rmath.lgamma(v) + rmath.gammafn(v) + rmath.log10(v)

    value_and_slope = jax.jit(jax.value_and_grad(function))
    (low, _), (_, slope), (high, _) = (value_and_slope(1 + step) for step in (-1e-5, 0.0, 1e-5))
    assert_allclose(slope, (high - low) / 2e-5, rtol=1e-6)


def test_a_searched_quantile_refuses_to_give_a_zero_gradient():
    with pytest.raises(pomp.ModelError, match="no derivative"):
        jax.eval_shape(jax.grad(lambda shape: rmath.qgamma(0.3, shape, 1, 1, 0)), 2.0)


def test_a_spline_basis_says_what_it_lacks():
    with pytest.raises(pomp.ArgumentError, match="need 8 knots, not 3"):
        rmath.bspline_basis_eval_deriv(0.5, [0, 1, 2], 3, 4, 0)
    with pytest.raises(pomp.ArgumentError, match="nbasis >= 3"):
        rmath.periodic_bspline_basis_eval_deriv(0.5, 1, 3, 2, 0)
    with pytest.raises(pomp.ArgumentError, match="deriv >= 0"):
        rmath.periodic_bspline_basis_eval_deriv(0.5, 1, 3, 6, -1)
