"""An index out of range is an error, unless the user asked for it or its value is discarded."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from jax import lax

import pypomp_core as pomp
from pypomp_core.tracing import index_guards

TABLE = jnp.array([1.0, 10.0, 100.0])


def model(value, times=(1, 2, 3, 4), **more):
    """The state x is `value(b, i)`, where i is the time at the start of the step: 0, 1, 2, 3."""
    return pomp.pomp(
        times=times,
        t0=0,
        params={"b": [1, 10, 100], "x_0": 0},
        rprocess=pomp.discrete_time(lambda b, t: {"x": value(b, t.astype(int))}),
        **more,
    )


def step_at(value, times):
    """The step's result and its stop code at each time."""
    step = model(value)._traced.rprocess
    given = {"b1": 1.0, "b2": 10.0, "b3": 100.0, "t": jnp.asarray(times, float)}
    made, code = jax.jit(step.checked)(given)
    return [np.broadcast_to(v, len(times)).tolist() for v in (made["x"], code)]


def total(b, count):
    return lax.fori_loop(0, count, lambda j, x: x + b[j], 0.0)


@pytest.mark.parametrize(
    ("value", "index"),
    [
        (lambda b, i: b[1] + b[2] + b[3], 3),
        (lambda b, i: b[-4], -4),
        (lambda b, i: b[7] * i, 7),
        (lambda b, i: TABLE[3], 3),
        (lambda b, i: b.at[3].get(), 3),
        (lambda b, i: b.at[3].set(1.0).sum(), 3),
        (lambda b, i: b.at[-5].add(i).sum(), -5),
        (lambda b, i: b[np.array([1, 2, 3])].sum(), 3),
        (lambda b, i: b[jnp.arange(3) + 1].sum(), 3),
        (lambda b, i: b.at[jnp.array([0, 4])].mul(2.0).sum(), 4),
        (lambda b, i: jnp.outer(b, b)[0, 3], 3),
        (lambda b, i: jnp.outer(b, b)[:, 3].sum(), 3),
        (lambda b, i: jnp.take(b, 3), 3),
        (lambda b, i: b.take(jnp.array([3]))[0], 3),
        (lambda b, i: jnp.take_along_axis(b, jnp.array([3]), 0)[0], 3),
        (lambda b, i: lax.dynamic_slice(b, [2], [2]).sum(), 3),
        (lambda b, i: jnp.where(i > 100, b[3], 0), 3),
        (lambda b, i: lax.cond(i > 100, lambda: b[3], lambda: 0.0), 3),
        (lambda b, i: total(b, 4), 3),
        (lambda b, i: lax.map(lambda j: b[j], jnp.arange(4)).sum(), 3),
        (lambda b, i: jax.vmap(lambda j: b[j + 1])(jnp.arange(3)).sum(), 3),
        (lambda b, i: jax.jit(lambda v: v[3])(b), 3),
    ],
)
def test_a_constant_index_is_refused_when_the_model_is_built(value, index):
    words = f"rprocess uses the index {index} on an axis of length 3, in line .* of test_indices.py"
    with pytest.raises(pomp.ModelError, match=words):
        model(value)


def test_keys_and_userdata_are_arrays_like_any_other():
    with pytest.raises(pomp.ModelError, match="rmeasure uses the index 3"):
        model(lambda b, i: i, rmeasure=lambda key: {"y": pomp.rnorm(pomp.split(key, 3)[3])})
    for rinit in (lambda u: {"x": u[2]}, lambda u, b: {"x": b[u.astype(int)].sum()}):
        with pytest.raises(pomp.ModelError, match="rinit uses the index"):
            model(lambda b, i: i, rinit=rinit, userdata={"u": [1, 3]})


def search(b, i, last):
    return lax.while_loop(lambda j: (b[j] < 9.0**i) & (j < last), lambda j: j + 1, 0)


@pytest.mark.slow
@pytest.mark.parametrize(
    "value",
    [
        lambda b, i: TABLE[i],
        lambda b, i: b[-1 - i],
        lambda b, i: b.at[i].set(0.0).sum(),
        lambda b, i: jnp.take(b, i),
        lambda b, i: b[jnp.array([0, i])][1],
        lambda b, i: jnp.where(b[i] > 5, 1.0, 2.0),
        lambda b, i: jnp.where(i > 1, b[i], 0),
        lambda b, i: jnp.cumsum(jnp.array([b[i], 0, 0]))[2],
        lambda b, i: jax.nn.relu(b[i]),
        lambda b, i: jax.checkpoint(lambda v: v[i])(b),
        lambda b, i: total(b, i + 1),
        lambda b, i: lax.fori_loop(0, 2, lambda j, x: x + b[i - j], 0.0),
        lambda b, i: lax.cond(i > 0, lambda: b[i], lambda: 0.0),
        lambda b, i: jax.vmap(lambda j: total(b, j))(jnp.array([1, i + 1])).sum(),
        lambda b, i: search(b, i, 5),
    ],
)
def test_a_varying_index_stops_just_when_it_is_out_of_range(value):
    results, codes = step_at(value, [0, 1, 2, 3])
    assert codes == [0, 0, 0, 1]
    assert results[:3] == [float(value(TABLE, jnp.asarray(i))) for i in range(3)]


@pytest.mark.slow
@pytest.mark.parametrize(
    "value",
    [
        lambda b, i: jnp.where(i < 3, b[i], 0),
        lambda b, i: jnp.where(i < 3, jnp.exp(-b[i]) + b[0], 0),
        lambda b, i: b[i] * (i < 3),
        lambda b, i: jnp.select([i < 3], [b[i]], 5.0),
        lambda b, i: lax.cond(i < 3, lambda: b[i], lambda: 0.0),
        lambda b, i: jnp.where(i < 3, b.at[i].set(0.0), b).sum(),
        lambda b, i: b.at[i].add(jnp.where(i < 3, 1.0, 0.0)).sum(),
        lambda b, i: jnp.where(i + jnp.arange(2) < 3, b[i + jnp.arange(2)], 0).sum(),
        lambda b, i: jnp.array([b[i], 5.0])[jnp.where(i < 3, 0, 1)],
        lambda b, i: b[i % 3] + b[jnp.minimum(i, 2)],
        lambda b, i: lax.fori_loop(0, 3, lambda j, x: x + jnp.where(j + i < 3, b[j + i], 0), 0.0),
        lambda b, i: search(b, i, 3),
    ],
)
def test_a_value_that_is_discarded_is_no_error(value):
    results, codes = step_at(value, [0, 2, 3, 5])
    assert codes == [0] * 4
    assert results == pytest.approx([float(value(TABLE, jnp.asarray(i))) for i in (0, 2, 3, 5)])


@pytest.mark.parametrize(
    "value",
    [
        lambda b, i: b[-3] + b[np.array([0, 2])].sum() + b.at[2].set(1.0)[1:5].sum() + total(b, 3),
        lambda b, i: jnp.where(jnp.arange(3) < 2, b[jnp.arange(3) + 1], 0).sum(),
        lambda b, i: sum(jnp.where(j < 3, b[j], 0) for j in range(4)),
        lambda b, i: lax.fori_loop(0, 3, lambda j, x: x + jnp.where(j < 2, b[j + 1], 0), 0.0),
        lambda b, i: b.at[i].get(mode="clip") + b.at[5].get(mode="fill", fill_value=0),
        lambda b, i: b.at[i].set(0.0, mode="drop").sum() + b.at[i].add(1.0, mode="clip").sum(),
        lambda b, i: jnp.take(b, i, mode="wrap") + jnp.take(b, i, fill_value=0.0),
        lambda b, i: jnp.interp(i, TABLE, b) + jnp.searchsorted(b, i) + jnp.median(b),
        lambda b, i: jnp.bincount(i[None], length=2)[0] + jnp.roll(b, i)[0] + jnp.diag(b).trace(),
        lambda b, i: jnp.repeat(b, jnp.array([i, 1, 1]), total_repeat_length=4).sum(),
        lambda b, i: jax.ops.segment_sum(b, jnp.array([0, 1, i]), 2).sum(),
    ],
)
def test_a_model_with_no_doubtful_index_is_left_as_it_was(value):
    step = model(value)._traced.rprocess
    assert not step.index_codes and not step.stops


def test_a_check_is_no_part_of_what_files_record_but_is_part_of_the_compiled_code():
    checked = model(lambda b, i: b.at[i].set(0.0).sum())._traced
    waived = model(lambda b, i: b.at[i].set(0.0, mode="drop").sum())._traced
    assert checked.fingerprints == waived.fingerprints and checked != waived


@pytest.mark.slow
@pytest.mark.parametrize("sampler", ["native", "portable"])
def test_the_verbs_name_the_component_and_the_time(sampler, caplog):
    how = {"sampler": sampler, "seed": 1, "threads": 1}

    def step(t, key):
        return {"x": pomp.rpois(key, TABLE[t.astype(int)])}

    caplog.set_level("INFO", "pypomp_core")
    with pytest.raises(pomp.RunError, match="rprocess stopped on the way to time 4.*length 3"):
        pomp.simulate(model(lambda b, i: i), rprocess=pomp.discrete_time(step), **how)
    assert "compiled by XLA" not in caplog.text
    with pytest.raises(pomp.RunError, match="dmeasure stopped at time 3. An index is out of range"):
        pomp.pfilter(
            model(lambda b, i: i),
            Np=5,
            data={"time": [1, 2, 3], "y": [0, 0, 0]},
            dmeasure=lambda y, t: pomp.dnorm(y, TABLE[t.astype(int)], log=True),
            **how,
        )


def test_a_gradient_passes_through_a_checked_index():
    fitted = model(
        lambda b, i: b[i],
        times="time",
        data={"time": [1, 2, 3], "y": [2, 12, 103]},
        dmeasure=lambda y, x: pomp.dnorm(y, x, log=True),
    )
    found = pomp.mop(fitted, Np=2, pars=["b"], seed=1, threads=1)
    np.testing.assert_allclose(pomp.gradient(found), [1, 2, 3])


def test_random_indexings_stop_just_where_numpy_raises():
    rng = np.random.default_rng(1)
    grid = np.arange(12.0).reshape(3, 4)
    for _ in range(6):
        rows, columns = rng.integers(-2, 2, (2, 3))
        used = rng.random(3) < 0.6

        def value(b, i, rows=rows, columns=columns, used=used):
            return jnp.where(used, jnp.asarray(grid)[rows + i, columns - i], 0).sum()

        times = range(-4, 5)
        for i, result, code in zip(times, *step_at(value, times), strict=True):
            try:
                assert (result, code) == (grid[(rows + i)[used], (columns - i)[used]].sum(), 0)
            except IndexError:
                assert code == 1


def test_a_vector_field_may_use_a_table_up_to_its_very_end():
    weekly = model(lambda b, i: i, skeleton=pomp.vectorfield(lambda b, t: {"x": b[t.astype(int)]}))
    np.testing.assert_allclose(pomp.states(pomp.trajectory(weekly, times=[3])).item(), 111)
    with pytest.raises(pomp.RunError, match="skeleton stopped at time 3. An index is out of range"):
        pomp.trajectory(weekly, times=[4])


def test_the_checks_are_written_into_a_component_only_once(monkeypatch):
    step = model(lambda b, i: b[i])._traced.rprocess
    given = {"b1": 1.0, "b2": 10.0, "b3": 100.0, "t": jnp.array([2.0, 3.0])}
    step.checked(given)
    monkeypatch.setattr(index_guards, "_Guard", None)
    assert step.checked(given)[1].tolist() == [0, 1]
