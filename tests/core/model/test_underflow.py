"""Logs of subnormal numbers. NumPy and SciPy keep those as R does, and so give the answers."""

import logging
import math

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from jax import lax
from scipy import special, stats

import pypomp_core as pomp
from pypomp_compat import Csnippet, read_rds
from pypomp_core.base.jax_internals import CPU_OPTIONS
from pypomp_core.tracing.underflow import without_underflow
from support import R_FILES

# Through the normal numbers, the subnormal ones, and those that underflow in R too.
X = np.array([1.5, 300, 690, 707, 709, 720, 735, 744, 745, 746, 800])


def compiled(f):
    return jax.jit(f, compiler_options=CPU_OPTIONS)


def rescued(f):
    program = without_underflow(jax.make_jaxpr(f)(0.0))
    return lambda x: jax.core.eval_jaxpr(program.jaxpr, program.consts, x)[0]


ARITHMETIC = {
    "exp": lambda xp, x: xp.exp(-x),
    "product": lambda xp, x: xp.exp(-x / 3) * xp.exp(-2 * x / 3),
    "quotient": lambda xp, x: xp.exp(-x / 2) / xp.exp(x / 2),
    "back to normal": lambda xp, x: xp.exp(-x) * 1e300 + 1e-17,
    "ratio": lambda xp, x: xp.exp(-x) / xp.exp(-x - 1 / x) + 1e-18,
    "constant": lambda xp, x: xp.exp(-x / 2 - 350) / xp.exp(-715.0),
    "large": lambda xp, x: 3 / xp.exp(xp.minimum(x, 700.0)),
    "tolerance": lambda xp, x: xp.exp(-x) + 1e-320,
    "floor": lambda xp, x: xp.fmax(xp.exp(-x), 1e-315),
    "floors": lambda xp, x: (xp.exp(-x) + 1e-160) * (xp.exp(-x) + 1e-155),
    "mixture": lambda xp, x: xp.array([1.0, 3.0]) @ xp.exp(-xp.array([x, x - 3])),
    "difference": lambda xp, x: xp.exp(1 - x) - xp.exp(-x),
    "power": lambda xp, x: 0.37**x,
    "whole power": lambda xp, x: xp.exp(-x / 4) ** 4,
    "roots": lambda xp, x: xp.sqrt(xp.exp(-x)) * xp.exp(-x) ** 0.25,
    "prod": lambda xp, x: xp.prod(xp.exp(-x * xp.array([0.5, 0.2, 0.3]))),
    "guard": lambda xp, x: xp.where(xp.exp(-x) > 0, xp.exp(-x), 1e-5),
}


@pytest.mark.parametrize("name", ARITHMETIC)
def test_logs_are_those_of_gradual_underflow(name):
    f = ARITHMETIC[name]
    with np.errstate(all="ignore"):
        exact = [np.log(f(np, x)) for x in X]
    ours = compiled(jax.vmap(rescued(lambda x: jnp.log(f(jnp, x)))))(X)
    np.testing.assert_allclose(ours, exact, rtol=1e-12, atol=1e-13)


LOOPS = {
    "checkpoint": jax.checkpoint(lambda x: jnp.exp(-x)),
    "cond": lambda x: lax.cond(x > 2, lambda: jnp.exp(-x), lambda: math.exp(-1.5)),
    "scan": lambda x: lax.fori_loop(0, 40, lambda _, p: p * jnp.exp(-x / 40), 1.0),
    "while": lambda x: lax.while_loop(
        lambda c: c[0] < 2, lambda c: (c[0] + 1, c[1] * jnp.exp(-x / 2)), (0, 1.0)
    )[1],
}


@pytest.mark.parametrize("name", LOOPS)
def test_through_branches_and_loops(name):
    ours = compiled(jax.vmap(rescued(lambda x: jnp.log(LOOPS[name](x)))))(X[:6])
    np.testing.assert_allclose(ours, -X[:6], rtol=1e-12)


def test_other_values_keep_their_bits_and_all_have_slopes():
    def f(x):
        return jnp.log(0.3 * jnp.exp(-x) ** 1.0001 / (1 + jnp.exp(-x)))

    values, slopes = compiled(jax.vmap(jax.value_and_grad(rescued(f))))(X[:6])
    np.testing.assert_array_equal(values[:3], compiled(jax.vmap(f))(X[:3]))
    np.testing.assert_allclose(slopes[1:], -1.0001, rtol=1e-8)


def model(dmeasure):
    return pomp.pomp(
        {"time": [1, 2, 3], "y": [1, 1, 1]},
        times="time",
        t0=0,
        rprocess=pomp.onestep(lambda x: {"x": x}),
        dmeasure=dmeasure,
        statenames="x",
        params={"x_0": 39, "tol": 1e-320},
    )


NORMAL, TAIL = stats.norm.logpdf(38), special.log_ndtr(-38)
DENSITIES = [
    (Csnippet("lik = dnorm(y, x, 1, 0); lik = give_log ? log(lik) : lik;"), NORMAL),
    (Csnippet("lik = pnorm(y, x, 1, 1, 0); if (give_log) lik = lik > 0 ? log(lik) : -1;"), TAIL),
    (lambda y, x, tol: jnp.log(pomp.dpois(y, 100 * x) + tol), math.log(1e-320)),
]


@pytest.mark.slow
@pytest.mark.parametrize(("dmeasure", "exact"), DENSITIES)
def test_in_a_model(dmeasure, exact, caplog):
    far = model(dmeasure)
    with caplog.at_level(logging.INFO, "pypomp_core"):
        for sampler in (None, "portable"):
            filtered = pomp.pfilter(far, 100, sampler=sampler, seed=1)
            assert pomp.logLik(filtered) == pytest.approx(3 * exact, abs=1e-6)
    assert "compiled by XLA" not in caplog.text
    np.testing.assert_allclose(pomp.dmeasure(far, x={"x": 39}, log=True), exact, atol=1e-6)


def test_london_is_left_as_it_is():
    for london in (read_rds(R_FILES / "london.rds"), pomp.load_model("measles")):
        for part in filter(None, london._traced.parts.values()):
            assert without_underflow(part.program) is part.program
