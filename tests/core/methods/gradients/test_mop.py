import jax
import jax.numpy as jnp
import numpy as np
import pytest
from scipy import special

import pypomp_core as pomp
from pypomp_compat import Csnippet
from pypomp_core.methods.gradients import backward_pass
from support import models

NP = 500  # test_ifad.py shares the compilations


def slopes(function, params, h=1e-6):
    ends = ([function({**params, n: v + s * h}) for n, v in params.items()] for s in (1, -1))
    return np.subtract(*ends) / (2 * h)


@pytest.fixture(scope="module")
def gappy(gaussian):
    """In JAX's own reverse mode, the unused side of dmeasure's `where` gives NaN at a gap."""
    y = pomp.obs(gaussian, "y").values.copy()
    y[[3, 4, 17]] = np.nan
    data = {"time": gaussian.times, "y": y}
    return pomp.pomp(gaussian, data=data, times="time", params={"a": 0.5, "q": 1.3, "x_0": 3.0})


def test_with_alpha_1_the_gradient_is_the_kalman_filter_s_score(gappy):
    score = slopes(lambda at: models.kalman(gappy, **at)["cond_loglik"].sum(), gappy.params)

    def z(alpha):
        found = pomp.gradient(pomp.mop(gappy, NP, alpha=alpha, reps=200, seed=1))
        return ((found.mean("rep") - score) / found.std("rep") * 200**0.5).values

    assert np.abs(z(1)).max() < 3.5
    assert np.abs(z(0)).max() > 8  # a filter that forgets its weights is biased, and it shows


def test_it_is_pfilter_s_likelihood_and_the_derivative_of_the_weighted_one(gappy):
    """MOP's weights in full, at nearby parameters, on pfilter's noise and ancestors."""
    runs = [pomp.pfilter(gappy, NP, seed=2, save_states=s) for s in ("prediction", "filter")]
    predicted, filtered = (run.to_dataset()["saved_states"].values[..., 0] for run in runs)
    a, q, r, x_0 = gappy.params.values()
    noise = (predicted - a * np.vstack([np.full(NP, x_0), filtered[:-1]])) / q

    def log_density(y, x, sd):
        return 0 * x if np.isnan(y) else -0.5 * ((y - x) / sd) ** 2 - np.log(sd)

    def mop(at):
        x, log_w, loglik = at["x_0"], np.zeros(NP), 0
        for n, y in enumerate(pomp.obs(gappy, "y").values):
            x, log_w = at["a"] * x + at["q"] * noise[n], 0.6 * log_w
            log_g = log_density(y, x, at["r"])
            loglik += special.logsumexp(log_w + log_g) - special.logsumexp(log_w)
            ancestors = (filtered[n][:, None] == predicted[n]).argmax(axis=1)
            x, log_w = x[ancestors], (log_w + log_g - log_density(y, predicted[n], r))[ancestors]
        return loglik

    found = pomp.mop(gappy, NP, alpha=0.6, seed=2)
    assert pomp.cond_logLik(found).equals(pomp.cond_logLik(runs[0]))
    np.testing.assert_allclose(pomp.gradient(found), slopes(mop, gappy.params), atol=1e-6)
    on_logs = pomp.gradient(found) * [1, q, r, 1]
    np.testing.assert_allclose(pomp.gradient(found, transform=True), on_logs, rtol=1e-12)


def test_sets_reps_threads_and_files(gaussian, compilations, tmp_path):
    sets = [{"a": 0.3}, {"r": -1.0}, {"r": 0.5}]
    pomp.mop(gaussian, NP, seed=0)
    before = compilations()
    good = pomp.mop(gaussian, NP, params=sets[::2], alpha=0.5, reps=2, seed=3, threads=1)
    again = pomp.mop(good, reps=2, seed=3, threads=2)
    assert compilations() == before
    assert again.to_dataset().equals(good.to_dataset())
    assert pomp.gradient(good).dims == ("set", "rep", "parameter")
    assert pomp.gradient(good, "q").shape == (2, 2)
    table = good.to_dataframe()
    assert list(table) == ["set", "rep", "parameter", "gradient", "gradient_est"]
    assert "natural scale: a " in repr(good.isel(set=0))
    pomp.save(good, tmp_path / "mop.nc")
    assert pomp.load(tmp_path / "mop.nc").to_dataframe().equals(table)

    with pytest.warns(pomp.PompWarning, match="1 of 3 runs failed.*dmeasure gave NaN at time 1"):
        some = pomp.mop(gaussian, NP, params=sets, seed=3)
    assert np.isnan(pomp.gradient(some)).all("parameter").values.tolist() == [False, True, False]
    with pytest.warns(pomp.PompWarning, match="weight of zero"):
        assert np.isnan(pomp.gradient(pomp.mop(gaussian, NP, params={"r": 0.0}, seed=3))).all()


STEP = """
double flow = rate * X * runif(0, 2 * dt), noise = sqrt(fmax(X - 6, 0)) * rnorm(0, sqrt(dt));
X += (inflow + (t > 1 ? 1 : 0)) * dt - flow + noise;
if (X < 5.5) X = 5.5;
C += flow;
whole = nearbyint(C);
"""


@pytest.mark.slow
def test_one_particle_s_gradient_is_the_slope_of_its_likelihood(monkeypatch):
    """Snippets, clamps, a tie in time, a long interval, and a tape in stretches."""
    model = pomp.pomp(
        {"time": [0.3, 0.3, 4, 4.2, 4.9, 5], "y": [3, 0, 25, np.nan, 4, 1]},
        times="time",
        t0=0,
        rinit=Csnippet("X = 30 * u; C = 0; whole = 0;"),
        rprocess=pomp.euler(Csnippet(STEP), delta_t=0.1),
        dmeasure=Csnippet("lik = ISNA(y) ? 0 : dnorm(y, C, 4 * v, give_log);"),
        statenames=["X", "C", "whole"],
        accumvars=["C"],
        params={"rate": 1.0, "inflow": 4.0, "u": 0.3, "v": 0.7},
        partrans=pomp.parameter_trans(log="rate", barycentric=["u", "v"]),
    )
    monkeypatch.setattr(backward_pass, "RECORD_BYTES", 0)
    found = pomp.mop(model, 1, seed=4)

    def loglik(at):
        return float(pomp.logLik(pomp.mop(model, 1, params=at, seed=4)))

    np.testing.assert_allclose(pomp.gradient(found), slopes(loglik, model.params), rtol=1e-5)
    rate, inflow, u, v = pomp.gradient(found).values
    expected = [rate, inflow, 0.21 * (u - v), 0.21 * (v - u)]
    np.testing.assert_allclose(pomp.gradient(found, transform=True), expected, rtol=1e-12)


def stepping(gaussian, move):
    step = pomp.discrete_time(lambda x, a, key: {"x": 1.0 * move(x, a, key)})
    return pomp.pomp(gaussian, rprocess=step)


def looping(x, a, key):
    return jax.lax.while_loop(lambda x: x > 1, lambda x: a * x, x)


def scanning(x, a, key):
    return jax.lax.fori_loop(0, 3, lambda _, x: jnp.ceil(a * x), x)


@pytest.mark.parametrize(
    ("move", "cause"),
    [
        (
            lambda x, a, key: pomp.rpois(key, a),
            r"discrete draw \(poisson\) whose law depends on a\.",
        ),
        (lambda x, a, key: pomp.rbinom(key, 9, a), r"discrete draw \(binomial\)"),
        (lambda x, a, key: pomp.rnbinom(key, 2, mu=x), r"discrete draw \(poisson\).* on x_0\."),
        (lambda x, a, key: jax.random.bernoulli(key, a), r"\(jax.random.bernoulli\)"),
        (lambda x, a, key: jax.random.poisson(key, a), r"\(poisson\)"),
        (lambda x, a, key: jnp.round(a * x), r"rounds \(round\) a value that depends on a, x_0"),
        (lambda x, a, key: a.astype(int), "makes an integer"),
        (lambda x, a, key: jax.lax.cond(x > 0, jnp.floor, jnp.sin, a), r"rounds \(floor\)"),
        (scanning, r"rounds \(ceil\)"),
        (looping, "loop of unknown length"),
    ],
)
def test_what_has_no_derivative_is_refused(gaussian, move, cause):
    with pytest.raises(pomp.ModelError, match=f"no sound gradient: rprocess .*{cause}"):
        pomp.mop(stepping(gaussian, move), NP)


def test_refusals_in_other_kinds_of_model(gaussian, sir, compilations):
    dacca = pomp.load_model("dacca")
    in_c = pomp.discrete_time(Csnippet("x = rbinom(10, a);"))
    events = pomp.gillespie_hl(birth=(lambda a: a, {"x": 1}))
    before = compilations()
    with pytest.raises(pomp.ModelError, match=r"rprocess .*\(binomial\).* Beta, gamma, N\."):
        pomp.mop(sir, NP)
    with pytest.raises(pomp.ModelError, match=r"rinit rounds .* S_0, I_0, Y_0, R1_0, R2_0, R3_0\."):
        pomp.ifad(dacca, NP, 5, 5, rw_sd={"S_0": 0.1}, cooling_fraction_50=0.5)
    assert compilations() == before
    with pytest.raises(pomp.ModelError, match=r"rprocess makes a discrete draw \(binomial\)"):
        pomp.mop(gaussian, NP, rprocess=in_c, statenames=["x"])
    with pytest.raises(pomp.ModelError, match="rprocess is a Gillespie simulator"):
        pomp.mop(gaussian, NP, rprocess=events)


@pytest.mark.slow
def test_a_jump_is_refused_where_particles_meet_it(gaussian):
    def step(x, cap, chance, size, power, floor, key):
        k1, k2, k3 = pomp.split(key, 3)
        x = x / 2 + pomp.rnorm(k1) + pomp.rpois(k2, 0.1) + size * (pomp.runif(k3) < chance)
        x = jnp.where(x > cap, 0.0, x) * jnp.where(power == 1, 1.0, 2 ** (power - 1))
        return {"x": x + jnp.sqrt(floor)}

    params = {"cap": 50.0, "chance": 1e-9, "size": 0.0, "power": 1.1, "floor": 0.01}
    model = pomp.pomp(gaussian, rprocess=pomp.discrete_time(step), params=params)
    assert np.isfinite(pomp.gradient(pomp.mop(model, 20, seed=1))).all()
    for change, cause in [
        ({"cap": 1.0}, r"rprocess jumps at a threshold, in a value made of x, cap.* is 0\.1\."),
        ({"size": 3.0}, "rprocess makes a discrete draw, by comparing .* depends on chance"),
        ({"power": 1.0}, "rprocess tests power for the very value"),
        ({"floor": 0.0}, "The gradient in floor is not finite"),
    ]:
        with pytest.raises(pomp.RunError, match=cause):
            pomp.mop(model, 20, params=change, seed=1)
    accepted = pomp.mop(model, 20, params={"cap": 1.0}, max_jumps=np.inf, seed=1)
    assert pomp.gradient(accepted, "cap") == 0


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"alpha": 1.5}, "alpha must be from 0 to 1"),
        ({"max_jumps": -1}, "max_jumps must be 0 or more"),
        ({"pars": "x0"}, "Did you mean 'x_0'"),
        ({"pars": []}, "no parameter to differentiate in"),
        ({"Np": 1e10}, "GB of memory"),
    ],
)
def test_bad_arguments(gaussian, changes, message):
    with pytest.raises(pomp.PompError, match=message):
        pomp.mop(gaussian, **{"Np": NP} | changes)


def test_the_densities_have_the_right_slopes_where_their_branches_meet():
    """A mean of half the cases, or a size of 10, is just where people start."""
    for density, at in [
        (lambda mean: pomp.dpois(5, mean, log=True), 5.0),
        (lambda size: pomp.dnbinom(5, size, mu=4, log=True), 10.0),
        (lambda mean: pomp.pnorm(5, mean, log_p=True), 5.0),
    ]:
        on, beside = jax.jit(jax.vmap(jax.grad(density)))(np.array([at, at + 1e-9])).tolist()
        assert on == pytest.approx(beside, abs=1e-8)


def test_models_that_differ_only_in_a_derivative_s_rule_share_no_kernel():
    def program(slope):
        same = jax.custom_jvp(lambda x: x)
        same.defjvps(lambda tangent, *_: slope * tangent)
        return models.counter([1], 0, pomp.onestep(lambda x: {"x": same(x)}))._traced

    assert program(1.0) == program(1.0) != program(2.0)
