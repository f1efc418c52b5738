import json

import jax
import jax.numpy as jnp
import numpy as np
import pandas as pd
import pytest
from jax import lax
from numpy.testing import assert_allclose, assert_array_equal

import pypomp_core as pomp
from pypomp_core.methods.deterministic import paths, plans
from support import R_NUMBERS

R = json.loads((R_NUMBERS / "skeletons.json").read_text())  # made by support/skeletons.R
NEAR = 1e-6  # ten times the solver's default tolerance for one step


def path(model, **given):
    return pomp.states(pomp.trajectory(model, **given)).values


@pytest.fixture(scope="module")
def clocked():
    def step(X, C, r, z, t):
        pomp.stop_if(r > 5, "r is too large.")
        return {"X": jnp.sqrt(r) ** 2 * X + t * z, "C": C + X}

    return pomp.pomp(
        times=[0, 0.3, 0.7, 1.5, 1.5, 3.2, 3.4, 4.2],
        t0=0,
        accumvars=["C"],
        covar=pomp.covariate_table(times=[0, 1, 5], z=[2, -1, 3]),
        params={"r": 0.9, "X_0": 1, "C_0": 4},
        skeleton=pomp.map(step, delta_t=0.5),
    )


@pytest.fixture(scope="module")
def relaxing():
    """x relaxes to cos t at the rate k, and y' = c y^2 blows up at t = 1 / c."""

    def field(x, y, k, c, t):
        return {"x": k * (jnp.cos(t) - x), "y": jnp.sqrt(c) ** 2 * y * y}

    values = {"k": 1, "c": 0.01, "x_0": 0, "y_0": 1}
    return pomp.pomp(times=[1, 2, 10], t0=0, skeleton=pomp.vectorfield(field), params=values)


def test_a_vector_field_is_r_s(outbreak):
    assert_allclose(path(outbreak).ravel(), R["outbreak"], rtol=NEAR)


def test_a_map_has_r_s_clock_and_accumulators(clocked):
    assert_allclose(path(clocked).ravel(), R["clocked"], rtol=1e-11)


@pytest.mark.slow
def test_london_s_skeleton_is_r_s():
    exact = json.loads((R_NUMBERS / "exact.json").read_text())["london_skeleton"]
    states = pomp.states(pomp.trajectory(pomp.load_model("measles")))
    for name in "SIC":
        ours = states.sel(state=name).sel(time=exact["time"], method="nearest")
        assert_allclose(ours, exact[name], rtol=NEAR)


def test_stiff_and_gentle_sets_meet_the_exact_solution(relaxing):
    k, t = np.array([[1], [1e7], [3]]), relaxing.times
    made = path(relaxing, params=pd.DataFrame({"k": k[:, 0]}), threads=1)
    exact = k * (k * np.cos(t) + np.sin(t) - k * np.exp(-k * t)) / (1 + k * k)
    assert_allclose(made[..., 0], exact, atol=NEAR)
    assert_allclose(made[..., 1] * (1 - 0.01 * t), 1, rtol=NEAR)
    with pytest.raises(pomp.RunError, match="5,000 steps.*stiff"):
        path(relaxing, params={"k": 1e7}, ode_control={"method": "ode45", "maxsteps": 5000})


def test_no_pulse_is_stepped_over():
    def field(z, t):
        return {
            "holiday": 1.0 * ((t % 1 > 0.4) & (t % 1 < 0.401)),
            "near": jnp.where(jnp.abs(t - 7.77) < 1e-3, 1.0, 0.0),
            "crest": 1.0 * (jnp.sin(t) > np.cos(1e-3)),
            "table": z,
        }

    made = path(
        None,
        times=[10],
        t0=0,
        covar=pomp.covariate_table(times=[0, 3, 3.001, 10], z=[0, 5, 0, 0], order="constant"),
        rinit=lambda: dict.fromkeys(["holiday", "near", "crest", "table"], 0.0),
        skeleton=pomp.vectorfield(field),
    )
    assert_allclose(made[0], [0.01, 0.002, 0.004, 0.005], rtol=1e-8)


@pytest.mark.slow
def test_nor_is_a_smooth_pulse_or_one_inside_a_branch_or_loop():
    def holiday(k, total, t):
        return total + ((t > 2 + k) & (t < 2.001 + k))

    fields = {
        "bell": lambda t, x: pomp.dnorm(t, 3.3, 1e-3),
        "in_c": lambda t, x: jnp.exp(-(t - 4.4) * (t - 4.4) * 1e6) * 1e3 / np.sqrt(np.pi),
        "ramps": lambda t, x: 50 * (jnp.tanh((t - 6.1) * 1e4) - jnp.tanh((t - 6.11) * 1e4)),
        "branch": lambda t, x: lax.cond(x > -1, lambda: 1e3 * holiday(6.5, 0.0, t), lambda: 0.0),
        "checkpoint": jax.checkpoint(lambda t, x: 1e3 * holiday(7.5, 0.0, t)),
        "scan": lambda t, x: 500 * lax.fori_loop(0, 2, lambda k, s: holiday(k, s, t), 0 * x),
        "wrap": lambda t, x: 500.0 * (lax.while_loop(lambda s: s > 4, lambda s: s - 4, t) > 3.999),
    }
    made = path(
        None,
        times=[10],
        t0=0,
        rinit=lambda: dict.fromkeys(fields, 0.0),
        skeleton=pomp.vectorfield(lambda t, X_: {n: f(t, X_[n]) for n, f in fields.items()}),
        ode_control={"atol": 1e-9},
    )
    assert_allclose(made[0], 1, rtol=1e-5)


def test_a_set_that_fails_has_its_reason(relaxing, clocked):
    sets = [{"c": 0.2}, {"c": 0.01}, {"c": -1}, {"x_0": np.inf}]
    with pytest.warns(pomp.PompWarning, match="3 of 4 trajectories failed"):
        made = pomp.trajectory(relaxing, params=sets)
    assert_array_equal(pomp.states(made)[1], path(relaxing))
    assert pomp.states(made)[[0, 2, 3]].isnull().all()
    reasons = ["shrank to nothing", "ok", "NaN for y at time 0", "rinit gave no finite value for x"]
    assert all(part in whole for part, whole in zip(reasons, made.status.values, strict=True))

    with pytest.warns(pomp.PompWarning, match="2 of 3"):
        made = pomp.trajectory(clocked, params=[{"r": -1}, {"r": 0.9}, {"r": 6}])
    assert_allclose(pomp.states(made)[1], path(clocked), rtol=1e-14)
    assert "NaN for X at time 0" in made.status.values[0]
    assert "r is too large" in made.status.values[2]


def test_neither_chunks_nor_threads_change_a_bit(outbreak, clocked, monkeypatch):
    for model, name in ((outbreak, "beta"), (clocked, "r")):
        sets = pd.DataFrame({name: np.linspace(0.5, 2, 70)})
        whole = path(model, params=sets, threads=1)
        with monkeypatch.context() as patch:
            patch.setattr(paths, "_CHUNK_WORK", 40)
            assert_array_equal(path(model, params=sets, threads=3), whole)
        assert len(np.unique(whole[:, -1, 0])) == 70


def test_sets_of_a_map_in_the_native_kernel_are_those_of_xla(clocked, monkeypatch, caplog):
    def step(X, C, r, z, t):
        pomp.stop_if((r > 5) & (t > 1), "r is too large.")
        return {"X": r**0.7 * X + t * z, "C": C + X}

    model = pomp.pomp(clocked, skeleton=pomp.map(step, delta_t=0.5))
    assert plans.plan(model._program("trajectory"), "map", (), 1, True).as_particles
    sets = pd.DataFrame({"r": [-1, 6, *np.linspace(0.5, 2, 68)]})

    def made(**options):
        with pytest.warns(pomp.PompWarning, match="2 of 70"):
            return pomp.trajectory(model, params=sets, **options)

    with caplog.at_level("INFO", "pypomp_core"):
        native, xla = made(threads=1), made(sampler="portable")
    assert "compiled by XLA" not in caplog.text
    assert_allclose(pomp.states(native), pomp.states(xla), rtol=1e-13)
    assert_array_equal(native.status, xla.status)
    assert "NaN for X at time 0" in native.status.values[0]
    assert "at time 1.5. r is too large" in native.status.values[1]
    monkeypatch.setattr(paths, "_CHUNK_WORK", 40)
    assert_array_equal(pomp.states(made(threads=3)), pomp.states(native))


def test_new_values_need_no_compilation(outbreak, compilations):
    path(outbreak)
    before = compilations()
    path(outbreak, params=[{"tau": 2}, {"beta": 3}], ode_control={"rtol": 1e-4, "hmax": 0.1})
    path(outbreak, times=[2, 3])
    assert compilations() == before


def test_flow_goes_on_from_any_states(relaxing):
    whole = pomp.states(pomp.trajectory(relaxing))
    rest = pomp.flow(relaxing, whole.isel(time=0, drop=True), t0=1, times=[2, 10])
    assert_allclose(rest, whole[1:], rtol=NEAR)
    many = pomp.flow(relaxing, {"x": 0, "y": [1, 2, 4]}, params=[{"c": 0.01}, {"c": 0.02}])
    assert many.dims == ("set", "sim", "time", "state")
    assert_allclose(many[:, :, -1, 1], 1 / (1 / np.array([1, 2, 4]) - [[0.1], [0.2]]), rtol=NEAR)


def test_the_result(outbreak, tmp_path):
    from matplotlib import pyplot

    made = pomp.trajectory(outbreak, params=[{"beta": 1}, {"beta": 2}], ode_control={"rtol": 1e-4})
    pomp.save(made, tmp_path / "paths.nc")
    back = pomp.load(tmp_path / "paths.nc")
    assert back.to_dataset().equals(made.to_dataset()) and back.settings == made.settings
    assert_array_equal(path(back.isel(set=1)), pomp.states(made)[1])
    assert list(made.to_dataframe()) == ["set", "time", "S", "I", "C"]
    assert made.summary().loc[(1, "I"), "max"] == pomp.states(made, "I")[1].max()
    assert [axis.get_ylabel() for axis in made.plot(vars=["I", "C"])] == ["I", "C"]
    pyplot.close("all")


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda m: pomp.trajectory(m, skeleton=None), "needs skeleton"),
        (lambda m: pomp.trajectory(m, ode_control={"rtoll": 1}), "Did you mean 'rtol'"),
        (lambda m: pomp.trajectory(m, ode_control={"rtol": 0}), "rtol must be"),
        (lambda m: pomp.trajectory(m, ode_control={"method": "euler"}), "method must be"),
        (lambda m: pomp.trajectory(m, ode_control={"hmax": 1e-12}), "hmax=1e-12"),
        (lambda m: pomp.flow(m, {"x": 1}), "lacks the state y"),
        (lambda m: pomp.flow(m, {"x": 1, "y": 1}, t0=5), "after the first time"),
    ],
)
def test_bad_input(relaxing, call, message):
    with pytest.raises(pomp.PompError, match=message):
        call(relaxing)


def test_sets_that_step_together_meet_their_own_switches():
    def field(x, on, t):
        return {"x": -x, "C": jnp.where((t > on) & (t < on + 1e-3), x, 0.0)}

    on = np.linspace(0.1, 0.9, 70)
    found = path(
        None,
        times=[1, 2],
        t0=0,
        skeleton=pomp.vectorfield(field),
        accumvars="C",
        params=pd.DataFrame({"on": on, "x_0": 1 + on, "C_0": 0}),
    )
    assert_allclose(found[:, :, 0], np.outer(1 + on, np.exp([-1, -2])), rtol=NEAR)
    assert_allclose(found[:, :, 1], np.outer((1 + on) * np.exp(-on), [-np.expm1(-1e-3), 0]), NEAR)


def test_a_stiff_or_failing_set_leaves_its_block_unharmed(relaxing):
    sets = pd.DataFrame({"k": np.linspace(1, 2, 130), "c": 0.01})
    sets.loc[3, "k"], sets.loc[70, "c"] = 1e7, 0.5
    with pytest.warns(pomp.PompWarning, match="1 of 130 trajectories failed"):
        one, two = (path(relaxing, params=sets, threads=threads) for threads in (1, 2))
    assert_array_equal(one, two)
    k, t = sets["k"].to_numpy()[:, None], relaxing.times
    exact = k / (1 + k * k) * (k * np.cos(t) + np.sin(t) - k * np.exp(-k * t))
    exact[70] = np.nan
    assert_allclose(one[:, :, 0], exact, atol=NEAR)


def test_a_skeleton_that_reads_nothing():
    found = path(
        None,
        times=[1, 3],
        t0=0,
        rinit=lambda: {"x": 0},
        skeleton=pomp.vectorfield(lambda: {"x": 2}),
    )
    assert_allclose(found.ravel(), [2, 6])
