"""What the translator and translated models rely on."""

import inspect

import jax
import numpy as np
import pandas as pd
import pytest

import pypomp_core as pomp
from pypomp_compat import rmath
from pypomp_core.tracing import jaxprs

ALIASES = {
    "abs": ["labs"],
    "dnorm": ["dnorm4"],
    "pnorm": ["pnorm5"],
    "qnorm": ["qnorm5"],
    "trunc": ["ftrunc"],
    "log1p": ["Rlog1p"],
    "tanpi": ["Rtanpi"],
    "lgamma": ["lgammafn"],
    "isnan": ["ISNA", "ISNAN", "R_IsNA", "R_IsNaN", "R_isnancpp"],
    "isfinite": ["R_FINITE", "R_finite"],
}
OWN = [name for name in rmath.__all__ if getattr(rmath, name).__name__ == name]


def test_every_name_is_exported_and_has_a_case(r, kinds):
    aliases = {alias: name for name, others in ALIASES.items() for alias in others}
    assert all(getattr(rmath, alias) is getattr(rmath, name) for alias, name in aliases.items())
    drawing = {name for name in OWN if "key" in kinds(getattr(rmath, name))}  # in test_draws
    assert {*aliases, *drawing, *r["scalar"], *r["vector"]} == set(rmath.__all__)


def test_every_function_traces_to_its_declared_type_without_float32(kinds):
    samples = {"double": 1, "int": 1, "key": jax.random.key(1), "doubles": [0, 1, 2.0]}
    for name in OWN:
        function = getattr(rmath, name)
        args = [samples[kind] for kind in kinds(function).values()]
        program = jax.make_jaxpr(lambda function=function, args=args: function(*args))()
        (result,) = program.out_avals
        declared = inspect.signature(function).return_annotation.__metadata__[0]
        assert result.ndim == (declared == "doubles"), name
        assert str(result.dtype) in (("bool", "int32") if declared == "int" else ("float64",)), name
        made = (v.aval.dtype for eqn in jaxprs.all_equations(program) for v in eqn.outvars)
        assert "float32" not in map(str, set(made)), name


def test_a_traced_flag_chooses_as_a_constant_one_does():
    flags = np.array([[0, 0], [0, 2], [-1, 0], [1, 1]], np.int32)
    traced = jax.jit(jax.vmap(lambda *flags: rmath.pexp(0.7, 2, *flags)))(*flags.T)
    np.testing.assert_allclose(traced, [rmath.pexp(0.7, 2, *pair) for pair in flags], rtol=1e-15)


def test_a_constant_flag_traces_one_branch():
    assert "= exp" not in str(jax.make_jaxpr(lambda x: rmath.dnorm(x, 0, 1, 1))(0.5))


def test_two_traces_of_a_callback_compare_equal():
    def callbacks():
        program = jax.make_jaxpr(lambda x: rmath.bessel_j(x, 1) + rmath.dsignrank(x, 5, 1))(2.0)
        return [eqn.params["callback"] for eqn in program.eqns if "callback" in eqn.params]

    assert callbacks() == callbacks() != []


def test_the_cores_audit_accepts_our_draws_and_sees_a_forgotten_give_log():
    def step(X, key):
        first, second, third = pomp.split(key, 3)
        return {"X": rmath.rhyper(first, 5, 5, 3) + rmath.rbeta(second, 1, 2) + rmath.rt(third, 3)}

    def filtered(give_log):
        model = pomp.pomp(
            pd.DataFrame({"t": [1.0], "y": [2.0]}),
            times="t",
            t0=0,
            rprocess=pomp.onestep(step),
            dmeasure=lambda y, X: rmath.dlogis(y, X, 1, give_log),
            params={"X_0": 0.0},
        )
        return pomp.pfilter(model, Np=10, seed=1)

    filtered(1)
    with pytest.raises(pomp.ModelError, match="must return the log density"):
        filtered(0)


def test_rank_laws_beyond_their_limits_give_nan():
    both = jax.jit(lambda n: [rmath.pwilcox(5, n, 40, 1, 0), rmath.dsignrank(5, n, 0)])
    assert np.isnan(both(1001.0)).all()
