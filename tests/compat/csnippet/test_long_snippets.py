"""Long snippets run as operations on arrays, and give what their scalar code gives."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest

import pypomp_core as pomp
from pypomp_compat import Csnippet, translate
from pypomp_compat.csnippet import arrays, batches, snippet, translation
from pypomp_core.tracing import jaxprs
from support.snippets import model_of, run, stepped, under_gcc

ROWS = np.random.default_rng(1).integers(1, 25, (6, 3)) / 4
STEP = """
double *x = &X1, force[A], out[A][2]; const double *C = &c1;
for (int i = 0; i < A; i++) {
  force[i] = 0;
  for (int j = 0; j < A; j++) force[i] += C[i * A + j] * x[A + j] / (x[j] + x[A + j] + 1);
  if (x[i] < 0) error("a count is negative");
}
for (int i = 0; i < A; i++) {
  double rate[2] = {force[i] * rgammawn(0.1, dt) / dt, 0.01 * (i + 1)};
  reulermultinom(2, x[i], rate, dt, out[i]);
  x[i] -= out[i][0] + out[i][1];
  x[A + i] += out[i][0] - rbinom(x[A + i], t > 1 ? 0.2 : 0.1);
}
"""
SKELETON = """
double *x = &X1, *d = &DX1; const double *C = &c1;
for (int i = 0; i < A; i++) {
  double force = 0;
  for (int j = 0; j < A; j++) force += C[i * A + j] * x[A + j] / 1000;
  d[i] = -force * x[i]; d[A + i] = force * x[i] - sqrt(x[A + i]);
}
"""


def ages(count):
    contacts = np.random.default_rng(2).uniform(0, 2 / count, count * count)
    return pomp.pomp(
        times=[1, 2],
        t0=0,
        rinit=Csnippet("for (int i = 0; i < 2 * A; i++) (&X1)[i] = i < A ? 1000 : 10 + i;"),
        rprocess=pomp.euler(Csnippet(STEP), 0.5),
        skeleton=pomp.vectorfield(Csnippet(SKELETON)),
        statenames=[f"X{k + 1}" for k in range(2 * count)],
        params={"c": contacts},
        globals=f"#define A {count}",
    )


@pytest.fixture
def route(monkeypatch):
    """Chooses whether every snippet runs on arrays, or none."""

    def choose(on_arrays, narrowest=arrays._NARROWEST):
        snippet._translations.cache_clear()
        monkeypatch.setattr(translation, "_LONGEST_ON_SCALARS", -1 if on_arrays else np.inf)
        monkeypatch.setattr(arrays, "_NARROWEST", narrowest)

    yield choose
    snippet._translations.cache_clear()


def length(traced):
    return sum(1 for _ in jaxprs.all_equations(traced.program))


def test_the_trace_does_not_grow_with_the_model():
    small, large = (ages(count)._traced for count in (33, 48))
    assert length(large.rprocess) <= length(small.rprocess) < 250
    assert length(large.skeleton) <= length(small.skeleton) < 60


def test_arrays_draw_what_scalars_draw(route, caplog):
    made = []
    for on_arrays in (True, False):
        route(on_arrays)
        with caplog.at_level("INFO", "pypomp_core"):
            made.append(pomp.states(pomp.simulate(ages(5), nsim=3, seed=1)))
    np.testing.assert_array_equal(*made)
    assert np.ptp(made[0].values, axis=0).any()
    assert "compiled by XLA" not in caplog.text


def test_each_result_depends_on_what_it_did_as_a_scalar(route):
    programs = []
    for on_arrays in (True, False):
        route(on_arrays)
        programs.append(ages(7)._traced)
    assert length(programs[0].skeleton) < length(programs[1].skeleton) / 4
    for role in ("rprocess", "skeleton"):
        assert getattr(programs[0], role).depends == getattr(programs[1], role).depends


def over_particles(function):
    return lambda moved: jax.vmap(function)(jnp.stack([moved, 2 * moved, moved + 1]))


@pytest.mark.parametrize("derivative", [jax.jacfwd, jax.jacrev, over_particles])
def test_derivatives_and_batches_are_those_of_the_scalar_code(route, derivative):
    made = []
    for on_arrays in (True, False):
        route(on_arrays)
        model = ages(6)

        def slopes(moved, model=model):
            values = dict.fromkeys(model.statenames, jnp.float64(30)) | dict(model.params)
            values |= {"X2": moved[0], "X9": moved[1], "c3": moved[2]}
            return jnp.stack([*model._traced.skeleton(values).values()])

        made.append(jax.jit(derivative(slopes))(jnp.array([5.0, 7.0, 0.3])))
    np.testing.assert_allclose(*made, rtol=1e-13)


def test_a_fault_on_arrays_names_its_line(route):
    route(True)
    model = ages(5)
    start = dict.fromkeys(model.statenames, 10.0) | {"X4": -1.0}
    with pytest.raises(pomp.RunError, match="Line 6 .*a count is negative"):
        pomp.rprocess(model, start, seed=1)


@pytest.mark.parametrize(
    "text",
    [
        "double v[40], s = 0; for (int i = 0; i < 40; i++) v[i] = x / (i + 3) + y;"
        "for (int i = 0; i < 40; i++) s += v[i] / 7; z = s;",
        "int k[6]; unsigned u = 5; for (int i = 0; i < 6; i++) k[i] = (int) (x * i) % (i + 2);"
        "for (int i = 0; i < 6; i++) { u = u * 31 + k[i]; y += k[i] > 1 ? 2 : k[i]; } z = u;",
        "double v[5] = {x, y, z, 1, 2}; static const double w[3] = {4, 5, 6};"
        "for (int i = 0; i < 5; i++) v[i] += w[(int) (v[i] + i) % 3];"
        "v[(int) x % 5] = a; z = v[(int) y % 5] + v[0];",
        "double v[4] = {x, y, z, a}; while (v[0] < 50) { for (int i = 0; i < 4; i++)"
        "v[i] += v[3 - i] / 4 + fabs(b2); if (v[1] > 40) break; } x = v[0]; y = v[1] + v[2];",
    ],
    ids=["a long sum", "integers", "unknown indices", "a loop"],
)
def test_arrays_give_the_values_of_c(route, text):
    route(True, narrowest=2)
    np.testing.assert_array_equal(run(text, ROWS), under_gcc(text, ROWS))


def test_draws_in_a_loop_keep_their_keys(route):
    text = (
        "y = rnorm(0, 1); while (x < 9) for (int i = 0; i < 4; i++) x += rpois(i + 0.5);"
        "for (int i = 0; i < 4; i++) z += rhyper(10 + i, 8, 5);"
    )
    made = []
    for on_arrays in (True, False):
        route(on_arrays)
        made.append(stepped(model_of(text), ROWS))
    np.testing.assert_array_equal(*made)


def test_a_log_on_arrays_sees_subnormal_numbers(route):
    route(True)
    text = "for (int i = 0; i < 4; i++) y += log(dnorm(x + i / 8., 39, 1, 0));"
    expected = sum(-((38 - i / 8) ** 2) / 2 - np.log(2 * np.pi) / 2 for i in range(4))
    assert run(text, (1, 0, 0))[0, 1] == pytest.approx(expected, rel=1e-9)


def test_a_long_walk_along_an_array_is_written_out():
    walk = "double v[300]; for (int i = 0; i < 300; i++) v[i] = x * i; y = v[299];"
    assert "c99.loop" not in translate(model_of(walk))
    assert "c99.loop" in translate(model_of("for (int i = 0; i < 300; i++) x = x / 2 + y;"))


def test_a_sum_whose_partial_result_is_read_keeps_it(route):
    route(True)
    terms = " + ".join(f"x / {k + 3}" for k in range(batches._SHORTEST_CHAIN))
    text = f"y = {terms}; z = y + {terms};"
    np.testing.assert_array_equal(run(text, ROWS), under_gcc(text, ROWS))


def test_units_that_share_their_code_are_translated_and_traced_once(monkeypatch):
    calls, real = [], translation.translate
    monkeypatch.setattr(translation, "translate", lambda *a: calls.append(a[0]) or real(*a))
    snippet._translations.cache_clear()
    text = "double v[(int) n]; v[0] = a; x += v[0];"
    units = [model_of(text, times=[k], params={"a": k, "n": 3}) for k in (1, 2, 3)]
    assert calls == ["rprocess"]
    assert all(unit._traced.rprocess is units[0]._traced.rprocess for unit in units)
    assert model_of(text, params={"a": 1, "n": 4})._traced.fixed == {"n": 4}
    assert not model_of(text, params={"a": 1, "n": 4.5})._traced.fixed


def test_mop_tells_apart_the_values_of_one_batch(route):
    """The rates of the discrete draws are computed beside a mean that has a derivative."""
    text = (
        "double v[4]; for (int i = 0; i < 4; i++) v[i] = 2 * (&a)[i];"
        "x = rnorm(v[0], 1) + rpois(v[1]) + rpois(v[3]); z = v[2];"
    )
    made = []
    for on_arrays in (True, False):
        route(on_arrays)
        model = model_of(
            text,
            data={"seen": [9.0]},
            rinit=Csnippet("x = y = z = 0;"),
            dmeasure=Csnippet("lik = dnorm(seen, x, 3, give_log);"),
        )
        made.append(pomp.gradient(pomp.mop(model, Np=4, pars=["a"], seed=1)).item())
    assert made[0] == made[1] != 0
