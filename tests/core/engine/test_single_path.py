"""One path has its own route, and is the first of many with the same seed."""

import jax.numpy as jnp
import numpy as np
import pytest
from jax import lax

import pypomp_core as pomp
from pypomp_core.engine import single_path


def assert_is_the_first_of_many(model):
    one, many = pomp.simulate(model, seed=3), pomp.simulate(model, nsim=40, seed=3)
    assert np.isfinite(pomp.states(one)).all()
    for read in (pomp.states, pomp.obs):
        np.testing.assert_allclose(read(one), read(many).isel(sim=0), rtol=1e-12)


def growing(step):
    return pomp.pomp(
        times=np.arange(1, 8),
        t0=0,
        rprocess=pomp.euler(step, 0.3),
        rmeasure=lambda x, key: {"y": pomp.rpois(key, abs(x))},
        params={"x_0": 5, "a": 0.4},
    )


def test_london():
    london = pomp.window(pomp.load_model("measles"), end=1951.5)
    assert_is_the_first_of_many(london)
    assert len(single_path._split(london._traced).kept) >= 3  # season, noise and births


def test_a_loop_is_not_run_on_the_rows_that_pad_the_timeline():
    def step(x, a, t, dt, key):
        turns = lax.while_loop(lambda c: c[0] < 1, lambda c: (c[0] + dt, c[1] + 1), (0.0, 0.0))[1]
        return {"x": x + turns + jnp.where(t > 3, pomp.rnorm(key, a), t)}

    assert_is_the_first_of_many(growing(step))


def test_a_step_that_no_tape_holds():
    def step(x, a, t, key):
        return {"x": jnp.sort(jnp.array([x, 3.0, t]))[1] + pomp.rnorm(key, a * t)}

    assert_is_the_first_of_many(growing(step))


def test_a_stop_that_depends_on_time_alone_is_met_at_its_time():
    def step(x, t, key):
        pomp.stop_if(t > 4.2, "It is too late.")
        return {"x": x + pomp.rnorm(key)}

    with pytest.raises(pomp.RunError, match="time 5.*too late"):
        pomp.simulate(growing(step), seed=1)
