"""Gillespie rates that vary with time, against exact answers."""

import logging
import math

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from jax import lax
from scipy import integrate, stats

import pypomp_core as pomp
from pypomp_compat import Csnippet, translate
from pypomp_core.tracing.interval_rules import Range, as_range
from pypomp_core.tracing.intervals import bounds

PATHS = 4000
DAILY = np.where(np.arange(200) == 130, 900.0, 0.0)


def arrivals(rates, hmax=math.inf, **more):
    """A Poisson process for each rate, counted by the state of its name."""
    events = {name: (rate, {name: 1}) for name, rate in rates.items()}
    settings = {"times": [0.7, 2], "t0": 0} | more
    starts = {f"{name}_0": 0 for name in rates}
    return pomp.pomp(rprocess=pomp.gillespie_hl(**events, hmax=hmax), params=starts, **settings)


def check_counts(model, means, paths=PATHS, **how):
    last = pomp.states(pomp.simulate(model, paths, seed=1, **how)).isel(time=-1)
    for name, mean in means.items():
        counts = last.sel(state=name).values
        assert abs(counts.mean() - mean) < 4 * math.sqrt(mean / paths), name
        assert abs(counts.var() / mean - 1) < 4 * math.sqrt((2 + 1 / mean) / paths), name


OF_TIME = {
    "seasonal": (lambda t: 10 * jnp.sin(jnp.pi * t) ** 2, 10),
    "late": (lambda t: jnp.maximum(t - 1.5, 0) * 40, 5),
    "terms": (lambda t: jnp.where((t % 1 > 0.2) & (t % 1 < 0.25), 80, 0), 8),
    "spike": (lambda t: 7 * pomp.dnorm(t, 1.2345, 1e-6), 7),
    "table": (lambda t: jnp.asarray(DAILY)[(t * 100).astype(int)], 9),
    "weibull": (lambda t: 2 / jnp.sqrt(t), 4 * math.sqrt(2)),
    "with_state": (lambda t, late: jnp.where(abs(t - 0.5) < 1e-4 * (1 + late), 3e4, 0), 6),
}


@pytest.mark.parametrize(("hmax", "paths"), [(math.inf, PATHS), (0.3, PATHS), (math.inf, 31)])
def test_rates_that_read_the_time(hmax, paths, caplog):
    model = arrivals({name: rate for name, (rate, _) in OF_TIME.items()}, hmax)
    with caplog.at_level(logging.INFO, "pypomp_core"):
        check_counts(model, {name: mean for name, (_, mean) in OF_TIME.items()}, paths)
    assert "compiled by XLA" not in caplog.text


def test_rates_that_read_covariates(compilations):
    def model(order, height):
        knots = 1950 + np.array([0, 0.7, 1.3, 1.301, 1.302, 1.5, 1.5, 2])
        pulse, ramp = [0, 0, 0, height, 0, 0, 0, 0], [0, 0, 0, 0, 0, 0, 8, 16]
        covar = pomp.covariate_table(c=pulse, d=ramp, times=knots, order=order)
        rates = {"X": lambda c: c, "Y": lambda d: d}
        return arrivals(rates, covar=covar, t0=1950, times=[1950.7, 1952])

    check_counts(model("linear", 5000), {"X": 5, "Y": 6})
    before = compilations()
    check_counts(model("constant", 9000), {"X": 9, "Y": 4})
    assert compilations() == before


@pytest.mark.slow
def test_the_likelihood_of_a_seasonal_epidemic_is_the_forward_algorithms():
    def rates(I, t, xp=jnp):
        return [(2 + 2 * xp.cos(5 * t)) * (I + 0.1) * (4 - I) / 4, I * (t > 0.8)]

    def master(t, mass):
        up, down = rates(np.arange(5.0), t, np)
        return mass @ (np.diag(up[:-1], 1) + np.diag(down[1:], -1) - np.diag(up + down))

    mass, data = np.eye(5)[1], {"time": [1, 2, 3], "y": [3, 0, 4]}
    for time, y in zip(*data.values(), strict=True):
        mass = integrate.solve_ivp(master, (time - 1, time), mass, rtol=1e-9, atol=1e-12).y[:, -1]
        mass = mass * stats.poisson.pmf(y, np.arange(5) + 0.1)

    def error(hold):
        model = pomp.pomp(
            data,
            times="time",
            t0=0,
            rprocess=pomp.gillespie(rates, [{"I": 1}, {"I": -1}], hold=hold),
            dmeasure=lambda y, I: pomp.dpois(y, I + 0.1, log=True),
            params={"I_0": 1},
        )
        filters = pomp.pfilter(model, 4000, reps=20, seed=1)
        estimate, se = pomp.logmeanexp(pomp.logLik(filters), se=True)
        return abs(estimate - np.log(mass.sum())) / se

    assert error(hold=False) < 4 < error(hold=True)


@pytest.mark.slow
def test_snippets_with_loops_and_splines():
    seasons = "double b[4]; periodic_bspline_basis_eval(t, 1, 3, 4, b); rate = 12 * b[1];"
    terms = "double day = 365 * t; while (day > 365) day -= 365; rate = day > 360 ? 365 : 0;"
    check_counts(arrivals({"X": seasons, "Y": terms}, statenames=["X", "Y"]), {"X": 6, "Y": 10})


def test_held_rates_stay_held_in_files(tmp_path):
    stepper = pomp.gillespie(Csnippet("rate = 1e3 * (t > 0);"), [{"X": 1}], hold=True)
    held = pomp.pomp(times=[1], t0=0, rprocess=stepper, statenames="X", params={"X_0": 0})
    pomp.save(held, tmp_path / "held.nc")
    exec(translate(held), scope := {})
    for model in (held, scope["model"], pomp.load(tmp_path / "held.nc")):
        assert pomp.rprocess(model, seed=1).item() == 0
    for model in (held, scope["model"]):
        exact = pomp.pomp(model, rprocess=pomp.gillespie(model.rprocess.step_fun, [{"X": 1}]))
        assert 850 < pomp.rprocess(exact, seed=1).item() < 1150


def test_a_rate_that_turns_invalid_is_named():
    stepper = pomp.gillespie_hl(born=(lambda t, a: a + jnp.cos(t), {"X": 1}))
    model = pomp.pomp(times=[6], t0=0, rprocess=stepper, params={"a": 1, "X_0": 0})
    check_counts(model, {"X": 6 + math.sin(6)})
    for a in (0.9, math.inf):
        with pytest.raises(pomp.RunError, match="event 'born' is negative, infinite or NaN"):
            pomp.simulate(model, PATHS, params={"a": a}, seed=1)


FUNCTIONS = [
    lambda t: jnp.cos(3 * t) * jnp.sin(t) - jnp.tan(t) / (t - 1),
    lambda t: (t % 0.7) ** 2.0 - jnp.fmod(t, 1.3) + (t - 1) ** -3 + 2.0**-t,
    lambda t: jnp.fmax(jnp.cosh(t), 2) * jnp.round(t) + lax.lgamma(t * t + 0.1),
    lambda t: jnp.interp(t, jnp.array([-2.0, 0, 0.1, 3]), jnp.array([1.0, -4, 6, 0])),
    lambda t: jnp.array([2.0, -3]) @ jnp.exp(-((t - jnp.array([0, 1])) ** 2)),
    lambda t: lax.switch(t.astype(int), [jnp.sin, lambda t: 9 - t, jnp.abs], t),
    lambda t: lax.fori_loop(0, 3, lambda i, x: jnp.where(t > i, -x, x + t), t),
    lambda t: lax.while_loop(lambda x: x > 0.5, lambda x: x - 0.5, t),
    lambda t: jnp.array([t, -t, 5, 1])[jnp.floor(t).astype(int) % 4] + (jnp.floor(t) == 1),
    lambda t: jnp.zeros(3).at[jnp.abs(t).astype(int)].add(t)[1] + jnp.arccos(jnp.tanh(t)),
    lambda t: lax.while_loop(
        lambda c: abs(c[0] - c[1]) > 1e-11, lambda c: (c[1], c[1] / 8 + t), (9.0, 0.0)
    )[0],
    lambda t: jnp.linalg.solve(jnp.array([[4 + t, 1], [1, 9]]), jnp.ones(2))[0],
]


@pytest.mark.slow
@pytest.mark.parametrize("f", FUNCTIONS)
def test_bounds_hold_and_close_in(f):
    program, rng = jax.make_jaxpr(f)(0.0), np.random.default_rng(1)
    low, width = rng.uniform(-3, 3, 600), 10 ** rng.uniform(-9, 0.5, 600)
    width[:300] = rng.uniform(0, 3, 300)

    def one(low, width):
        (made,), lost = bounds(program, [Range(low, low + width)])
        return *as_range(made), lost, jax.vmap(f)(low + width * jnp.linspace(0, 1, 50))

    least, most, lost, values = map(np.asarray, jax.jit(jax.vmap(one))(low, width))
    slack = 1e-9 * (1 + abs(values).max(1))
    assert (lost | ((least < values.min(1) + slack) & (most > values.max(1) - slack))).all()
    assert (~lost & (most - least < 1e5 * slack))[width < 1e-7].all()
