"""A component that isn't replaced keeps its meaning, whatever becomes of its globals."""

import copy
import pickle
import threading
from concurrent.futures import ThreadPoolExecutor

import cloudpickle
import jax
import jax.numpy as jnp
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import pypomp_core as pomp

DATA = {"time": [1, 2], "y": [0, 0]}
SIZE, DOUBLED, WEIGHTS = 3.0, False, np.array([1.0, 2.0, 4.0])
LOCK = threading.Lock()


class Settings:
    size = 3.0


def size():
    return SIZE * 2 if DOUBLED else SIZE


def rinit():
    return {"u": size(), "v": 1.0}


def step(X_):
    return {"u": X_["u"], "v": jnp.stack(list(X_.values()))[1] + Settings.size}


def dmeasure(u, b, y):
    return -u * (jnp.asarray(WEIGHTS)[: len(b)] @ b) - y


def built(**changes):
    """Its log likelihood is -2 * 3 * (1 + 2)."""
    parts = {
        "rinit": rinit,
        "rprocess": pomp.discrete_time(lambda u, v: {"u": u, "v": v + SIZE}),
        "dmeasure": dmeasure,
        "rmeasure": lambda v: v * SIZE,
        "params": {"b": [1, 1]},
    }
    return pomp.pomp(DATA, t0=0, **parts | changes)


@pytest.fixture
def spoil(monkeypatch):
    """Changes a number, a switch, an array in place, and an attribute of a class."""
    monkeypatch.setitem(globals(), "WEIGHTS", WEIGHTS.copy())

    def change():
        monkeypatch.setitem(globals(), "SIZE", 50.0)
        monkeypatch.setitem(globals(), "DOUBLED", True)
        monkeypatch.setattr(Settings, "size", 50.0)
        WEIGHTS[:] = 100

    return change


def loglik(model, **arguments):
    return pomp.logLik(pomp.pfilter(model, Np=2, seed=1, threads=1, **arguments)).item()


COPIES = {
    "plain": pomp.pomp,
    "window": lambda m: pomp.window(m, 1, 2),
    "values": lambda m: pomp.pomp(m, params={"b1": 1}),
    "a new parameter": lambda m: pomp.pomp(m, params={"c": 1}, rmeasure=lambda c: c),
    "covariates": lambda m: pomp.pomp(m, covar={"time": [0, 2], "rain": [1, 2]}),
    "data": lambda m: pomp.pomp(m, data={"time": [1, 2], "z": [1, 1], **DATA}, rmeasure=None),
    "the order of states": lambda m: pomp.pomp(m, statenames=["v", "u"]),
    "partrans": lambda m: pomp.pomp(m, partrans=pomp.parameter_trans(log="b")),
    "userdata": lambda m: pomp.pomp(m, userdata={"unread": 1}),
    "a panel": lambda m: pomp.panel([m, m], t0=0).isel(unit=1),
    "deepcopy": copy.deepcopy,
    "cloudpickle": lambda m: pickle.loads(cloudpickle.dumps(m)),
    "twice over": lambda m: pomp.window(pickle.loads(cloudpickle.dumps(pomp.pomp(m))), 1, 2),
}


@pytest.mark.parametrize("change", COPIES)
def test_a_copy_has_the_code_that_it_would_have_had_before_the_globals_changed(spoil, change):
    model, twin = built(), COPIES[change](built())
    spoil()
    assert COPIES[change](model)._traced == twin._traced
    assert built()._traced != model._traced


@pytest.mark.slow
def test_verbs_and_workers_keep_the_old_values_and_giving_a_function_again_does_not(spoil):
    model = built()
    spoil()
    assert loglik(model, partrans=pomp.parameter_trans(log="b"), statenames=["v", "u"]) == -18
    with ThreadPoolExecutor(1) as pool:
        assert loglik(model, executor=pool) == -18
    ahead = pomp.project(model, [3], Np=2, nsim=2, threads=1, t0=0)
    assert pomp.obs(ahead).values.ravel().tolist() == [30, 30]
    assert loglik(model, rinit=rinit) == -600
    assert loglik(model, dmeasure=dmeasure) == -1200


def test_the_standard_pickle_keeps_the_old_values(spoil):
    model = built(rprocess=None, rmeasure=None)
    spoil()
    assert pickle.loads(pickle.dumps(model))._traced == model._traced


def test_a_longer_vector_meets_the_old_values(spoil):
    model = built()
    spoil()
    assert loglik(model, params={"b3": 1}) == -2 * 3 * (1 + 2 + 4)


def test_a_jitted_function_keeps_the_old_values(spoil):
    density = jax.jit(lambda b: -SIZE * b.sum())
    model, waiting = built(dmeasure=density), built(dmeasure=density, params=None)
    spoil()
    assert loglik(model, params={"b3": 1}) == loglik(waiting, params={"b": [1, 1, 1]}) == -18
    assert loglik(pickle.loads(cloudpickle.dumps(model))) == -12


def test_a_loaded_result_takes_the_given_model_s_meaning(spoil, tmp_path):
    pomp.save(model := built(), tmp_path / "model.nc")
    spoil()
    assert pomp.load(tmp_path / "model.nc", model=model)._traced == model._traced


def test_a_model_that_waits_for_its_parameters_keeps_the_old_values(spoil):
    model = built(params=None)
    spoil()
    assert loglik(pomp.window(model, 1, 2), params={"b": [1, 1]}) == -18
    assert loglik(pickle.loads(cloudpickle.dumps(model)), params={"b": [1, 1]}) == -18


def test_each_gillespie_rate_keeps_its_values():
    models = []
    for rate in (0.0, 50.0):
        events = pomp.gillespie_hl(up=(lambda: rate, {"n": 1}), down=(lambda: 0.0, {"n": -1}))  # noqa: B023
        models.append(pomp.pomp(times=[1], t0=0, rprocess=events, params={"n_0": 0}))
    path = pomp.simulate(models[0], times=[1, 2], covar={"time": [0, 2], "z": [0, 0]}, threads=1)
    assert pomp.states(path).values.ravel().tolist() == [0, 0]


def test_moving_names_does_not_change_what_a_function_means_by_position(spoil):
    data = {"time": [1], "y": [0], "z": [0]}
    model = pomp.pomp(
        data, t0=0, rinit=rinit, rprocess=pomp.discrete_time(step), rmeasure=lambda u, v: (u, v)
    )
    spoil()
    moved = pomp.pomp(model, statenames=["v", "u"], obsnames=["z", "y"])
    row = pomp.simulate(moved, threads=1).to_dataframe().iloc[0].to_dict()
    assert row == {"time": 1, "z": 4, "y": 3, "v": 4, "u": 3}


def test_events_without_names_change_the_same_states_in_another_order():
    births = pomp.gillespie(lambda: [50.0], [[1], [0]])
    model = pomp.pomp(times=[1], t0=0, rprocess=births, params={"u_0": 0, "v_0": 0})
    path = pomp.simulate(model, statenames=["v", "u"], seed=1, threads=1)
    assert pomp.states(path, "v").item() == 0 < pomp.states(path, "u").item()


def locked(b):
    with LOCK:
        return -SIZE * b.sum()


@pytest.mark.parametrize("density", [lambda b: -Settings.size * b.sum(), locked])
def test_a_meaning_that_cannot_be_kept_is_an_error(spoil, density):
    model, waiting = built(dmeasure=density), built(dmeasure=density, params=None)
    pomp.pomp(model, params={"b3": 1})
    spoil()
    assert pomp.window(model, 1, 2)._traced == model._traced
    with pytest.raises(pomp.ModelError, match=r"dmeasure .* no longer computes"):
        pomp.pomp(model, params={"b3": 1})
    if density is not locked:
        with pytest.raises(pomp.ModelError, match=r"dmeasure .* no longer computes"):
            loglik(waiting, params={"b": [1, 1]})


def test_a_worker_refuses_a_meaning_that_it_cannot_keep(spoil):
    model = built(rprocess=pomp.discrete_time(step))
    spoil()
    arrived = pickle.loads(cloudpickle.dumps(model))
    with pytest.raises(pomp.ModelError, match=r"rprocess .* no longer computes"):
        loglik(arrived)


def test_new_userdata_reach_a_function_whose_globals_stay(spoil):
    model = built(dmeasure=lambda scale, b: -SIZE * scale + 0 * b[0], userdata={"scale": 1})
    spoil()
    assert loglik(model, userdata={"scale": 2}) == -12


@pytest.mark.parametrize("shape", [(), (1,), (100,)])
def test_an_array_that_changes_in_place_never_reaches_a_trace(shape):
    array = np.ones(shape)
    inner = jax.jit(lambda u: (u * array).mean())
    model = built(dmeasure=lambda u: -(u * array).mean() - jnp.asarray(array).mean() - inner(u))
    array[...] = 9
    assert loglik(pomp.pomp(model, statenames=["v", "u"])) == -14


@settings(max_examples=10, deadline=None)
@given(st.permutations("uvw"), st.permutations(["rain", "sun"]), st.booleans())
def test_a_kept_trace_is_the_one_that_a_new_model_has(states, covariates, sunny):
    def step(u, v, w, rain, key):
        pomp.stop_if(u < 0, "u is negative")
        return {"u": pomp.rpois(key, v * rain), "v": jnp.arange(9.0)[w.astype(int)], "w": u}

    parts = {
        "t0": 0,
        "rprocess": pomp.discrete_time(step),
        "rinit": lambda: dict.fromkeys("uvw", 1),
    }
    columns = {name: [1, 2] for name in covariates if sunny or name == "rain"}
    changes = {"statenames": states, "covar": {"time": [0, 2], **columns}}
    first = pomp.pomp(DATA, covar={"time": [0, 2], "rain": [1, 1]}, **parts)
    assert pomp.pomp(first, **changes)._traced == pomp.pomp(DATA, **parts, **changes)._traced
