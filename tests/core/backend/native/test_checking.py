"""A wrong tape is noticed when it is built, and XLA takes its place."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from jax import lax
from scipy import stats

import pypomp_core as pomp
from pypomp_core.backend import compiler
from pypomp_core.backend.native import checking, indexing, scalars

WEEKLY = np.round(50 + 40 * np.sin(np.arange(104) / 8))
DAYS = np.arange(1, 366)
DAILY = np.repeat(WEEKLY, 7)[DAYS - 1]
EXACT = pytest.approx(stats.poisson.logpmf(DAILY, DAILY).sum())


def seasonal(rate=lambda t, weekly: jnp.repeat(weekly, 7)[t.astype(int)]):
    return pomp.pomp(
        {"time": DAYS, "y": DAILY},
        times="time",
        t0=0,
        userdata={"weekly": WEEKLY},
        rprocess=pomp.discrete_time(lambda t, weekly: {"x": rate(t, weekly)}),
        dmeasure=lambda y, x: pomp.dpois(y, x, log=True),
        params={"x_0": 0},
    )


def loglik(model):
    return pomp.logLik(pomp.pfilter(model, Np=40, seed=1, sampler="native")).item()


@pytest.fixture(autouse=True)
def forgetful(backend):
    compiler._memory.cache_clear()
    yield
    compiler._memory.cache_clear()


def test_a_repeated_table_is_read_at_the_right_cells():
    assert loglik(seasonal()) == EXACT


@pytest.mark.parametrize(
    "change",
    [
        lambda a: jnp.repeat(a, 3),
        lambda a: a.reshape(8, 13).T.ravel(),
        lambda a: a.reshape(8, 13)[:, 2:].ravel(),
        lambda a: a[::-1][::2].reshape(13, 4)[:, 1],
        lambda a: jnp.tile(a, 2),
    ],
)
def test_so_is_any_rearranged_table(fused, change):
    table = jnp.arange(104.0)
    right = change(table)
    np.testing.assert_array_equal(fused(lambda i: change(table)[i], np.arange(len(right))), right)


def test_an_unsigned_index_past_the_end_is_not_negative(fused):
    last = fused(lambda i: lax.dynamic_slice(WEEKLY, [i], [1])[0], np.array([2**63], np.uint64))
    assert last == WEEKLY[-1]


def test_a_product_of_boolean_vectors_asks_whether_any_pair_is_true(fused):
    both = fused(lambda x: jnp.array([x, x]) @ jnp.array([True, True]), np.array([True, False]))
    assert both.tolist() == [True, False]


def test_a_tape_that_is_wrong_only_late_in_the_series_is_replaced(monkeypatch):
    def rate(t, weekly):
        return weekly[t.astype(int) // 7] * jnp.where(t < 300, 1.0, jnp.abs(jnp.sign(-t)))

    monkeypatch.setitem(scalars._REAL, "sign", lambda g, x: g.real(2))
    with pytest.warns(pomp.PompWarning, match="native kernel failed its check.*It gave"):
        assert loglik(seasonal(rate)) == EXACT


@pytest.mark.slow
def test_a_read_outside_a_table_is_a_failure(monkeypatch, fused):
    monkeypatch.setattr(indexing, "even_spacing", lambda places: [1000] * places.ndim)
    with pytest.raises(jax.errors.JaxRuntimeError, match="read outside a table"):
        fused(lambda i: jnp.asarray(WEEKLY)[i], np.array([0, 1]))
    with pytest.warns(pomp.PompWarning, match="It read outside a table"):
        assert loglik(seasonal()) == EXACT
    compiler._memory.cache_clear()
    monkeypatch.setattr(checking, "find_fault", lambda *_: "")
    with pytest.raises(pomp.RunError, match="read outside a table.*portable"):
        loglik(seasonal())


def test_the_verdict_is_kept_with_the_code(monkeypatch, tmp_path, compilations):
    monkeypatch.setenv("PYPOMP_COMPILE_CACHE", str(tmp_path / "cache"))
    monkeypatch.setitem(scalars._REAL, "lgamma", lambda g, x: x)
    model = seasonal()
    with pytest.warns(pomp.PompWarning, match="failed its check"):
        loglik(model)
    compiler._memory.cache_clear()
    monkeypatch.setattr(checking, "find_fault", None)
    before = compilations()
    with pytest.warns(pomp.PompWarning, match="failed its check"):
        assert loglik(model) == EXACT
    assert compilations() == before


def test_a_verdict_is_not_taken_for_another_model_with_the_same_tape(monkeypatch, tmp_path):
    def scaled_by(function):
        return seasonal(lambda t, weekly: weekly[t.astype(int) // 7] * (1 + function(0 * t)))

    monkeypatch.setenv("PYPOMP_COMPILE_CACHE", str(tmp_path / "cache"))
    monkeypatch.setitem(scalars._REAL, "cos", scalars._REAL["sin"])
    assert loglik(scaled_by(lax.sin)) == EXACT
    with pytest.warns(pomp.PompWarning, match="failed its check"):
        doubled = loglik(scaled_by(lax.cos))
    assert doubled == pytest.approx(stats.poisson.logpmf(DAILY, 2 * DAILY).sum())


@pytest.mark.parametrize(
    "function",
    [
        lambda x: jnp.floor(jnp.exp(jnp.log(jnp.ceil(50 * x)))),
        lambda x: lax.lgamma(1e9 * x + 3) - lax.lgamma(1e9 * x),
        lambda x: jnp.log(jnp.exp(-720 - x)),
        lambda x: lax.fori_loop(0, 200, lambda i, n: 44.7 * n * jnp.exp(-n), x),
        lambda x: jnp.expm1(jnp.log1p(x)) - x,
    ],
)
def test_rounding_raises_no_alarm(backend, function):
    values, log = np.random.default_rng(1).random(50), checking.TapeLog()
    with checking.recording(log):
        code = jax.jit(lambda x: backend.map_as_tape(np.int64(1), 50, function, x)).lower(values)
    code = code.compile()
    assert len(log.built) == 1
    assert not checking.find_fault(log, [lambda: code(values)] * 20)
