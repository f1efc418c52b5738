import jax.numpy as jnp
import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import linalg, stats

import pypomp_core as pomp
from pypomp_core.backend import cache

TIMES = np.array([0.5, 1, 3])


def ring(size):
    """Each state flows to the next at its own rate, exp(k)."""

    def field(X, k):
        out = jnp.exp(k) * X
        return {"X": jnp.roll(out, 1) - out}

    return pomp.pomp(
        {"time": TIMES, "y": [1.0, 2, 3]},
        times="time",
        t0=0,
        statenames=[f"X{i + 1}" for i in range(size)],
        rinit=lambda: {"X": jnp.arange(1.0, size + 1)},
        skeleton=pomp.vectorfield(field),
        dmeasure=lambda y, X: pomp.dnorm(y, X[:3].sum(), 9, log=True),
        params={f"k{i + 1}": np.cos(i) for i in range(size)},
    )


def exact(k):
    flows = np.diag(np.exp(k))
    rates = np.roll(flows, 1, axis=0) - flows
    return np.array([linalg.expm(rates * t) @ np.arange(1.0, len(k) + 1) for t in TIMES])


@pytest.fixture
def lowered(monkeypatch):
    """The text of each program that is compiled."""
    texts, load = [], cache.load_or_compile

    def watched(program, *args):
        texts.append(program.as_text())
        return load(program, *args)

    monkeypatch.setattr(cache, "load_or_compile", watched)
    return texts


def test_the_code_does_not_grow_with_the_states(lowered):
    lines = []
    for size in (70, 280):
        model = ring(size)
        lowered.clear()
        found = pomp.states(pomp.trajectory(model))
        assert_allclose(found, exact(np.cos(range(size))), rtol=1e-6)
        lines.append(sum(text.count("\n") for text in lowered))
        # The skeleton is there for the stages and the test for stiffness, beside the step's size.
        assert sum(text.count("stablehlo.exponential") for text in lowered) <= 3
    assert 0 < lines[1] < 1.1 * lines[0]


@pytest.mark.slow
@pytest.mark.parametrize(("method", "sets"), [("stiff", 1), ("auto", 40)])
def test_each_route_solves_a_large_model(method, sets):
    k = np.tile(np.cos(range(30)), (sets, 1))
    k[:, 0] = np.linspace(0, 1, sets)
    given = {"params": pd.DataFrame({"k1": k[:, 0]}), "ode_control": {"method": method}}
    found = pomp.states(pomp.trajectory(ring(30), **given)).values.reshape(sets, 3, 30)
    assert_allclose(found, [*map(exact, k)], rtol=1e-6)


@pytest.mark.slow
def test_a_large_model_has_the_exact_gradient():
    def value(k):
        return -stats.norm.logpdf([1, 2, 3], exact(k)[:, :3].sum(axis=1), 9).sum()

    f, k = pomp.traj_objfun(ring(70), est=["k70", "k2"]), np.cos(range(70))
    assert_allclose(f(f.start), value(k), rtol=1e-6)
    slopes = [(value(k + step) - value(k - step)) / 2e-5 for step in 1e-5 * np.eye(70)[[69, 1]]]
    assert_allclose(f.grad(f.start), slopes, rtol=1e-5)
