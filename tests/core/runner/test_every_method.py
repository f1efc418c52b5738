"""What the runner gives to every method, whether it is the core's or a plugin's."""

import inspect
import signal
import time
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass

import jax.numpy as jnp
import numpy as np
import pytest
from matplotlib import pyplot

import pypomp_core as pomp
from pypomp_compat import Csnippet
from pypomp_core import extend
from pypomp_core.runner import driver, options, runs
from support import bayes, models

MODEL = pomp.pomp(
    bayes.MODEL, emeasure=lambda x: {"y": x}, vmeasure=lambda r: jnp.full((1, 1), r * r)
)
WALK = {"rw_sd": {"a": 0.05}, "cooling_fraction_50": 0.5}
PROPOSAL = pomp.mvn_diag_rw(bayes.STEPS)
SETS = [{"a": 0.4}, {"a": 0.6}]
ONE_STEP = {
    "pfilter": {"Np": 50, "filter_mean": True, "filter_traj": True, "save_states": "prediction"},
    "wpfilter": {"Np": 50, "trigger": 0.5},
    "bpfilter": {"Np": 50, "blocks": [["x", "y"]]},
    "enkf": {"Np": 50},
    "bsmc2": {"Np": 50},
    "mop": {"Np": 50, "pars": ["a"]},
}
ITERATING = {
    "smooth": ("Nfilter", {"Np": 50}),
    "mif": ("Nmif", {"Np": 50, **WALK}),
    "pmcmc": ("Nmcmc", {"Np": 50, "proposal": PROPOSAL}),
}
CALLS = ONE_STEP | {name: how | {length: 4} for name, (length, how) in ITERATING.items()}
BY_UNIT = ("pfilter", "wpfilter", "bpfilter", "enkf", "smooth")


def call(name, model=MODEL, **changes):
    return getattr(pomp, name)(model, **{"seed": 1, "reps": 2, **CALLS[name], **changes})


def same(one, other):
    return one.to_dataset().identical(other.to_dataset())


def same_numbers(one, other):
    """Without the label of a set or unit that was picked."""
    one, other = (result.to_dataset().reset_coords(drop=True) for result in (one, other))
    return one.identical(other)


@pytest.fixture(scope="module")
def panel():
    return pomp.panel({"long": MODEL, "short": pomp.window(MODEL, end=6)}, shared=["a"])


@pytest.mark.parametrize("name", CALLS)
def test_threads_executors_and_checkpoints_change_no_bit(name, tmp_path, monkeypatch):
    whole = call(name, params=SETS, threads=1)
    assert whole.status.dims == ("set", "rep") and whole.method == name
    monkeypatch.setattr(driver, "SAVE_SECONDS", 0)
    with ThreadPoolExecutor(2) as pool:
        assert same(whole, call(name, params=SETS, executor=pool))

    made, advance = [], runs.Runs.advance

    def crashing(*given):
        made.append(None)
        if len(made) == 3:
            raise MemoryError
        advance(*given)

    monkeypatch.setattr(runs.Runs, "advance", crashing)
    with pytest.raises(MemoryError):
        call(name, params=SETS, threads=1, checkpoint=tmp_path)
    before = len(made)
    assert same(whole, call(name, params=SETS, threads=2, checkpoint=tmp_path, seed=None))
    assert 0 < len(made) - before <= 4 * (4 if name in ITERATING else 1) - 2  # two were kept
    with pytest.raises(pomp.FileError, match="Np was 50, and is now 60"):
        call(name, params=SETS, Np=60, checkpoint=tmp_path)


@pytest.mark.parametrize("name", CALLS)
def test_a_saved_result_is_resumed_as_if_the_first_call_had_been_longer(name, tmp_path):
    count = ITERATING[name][0] if name in ITERATING else "reps"
    pomp.save(call(name, params=SETS, **{count: 1}), tmp_path / "part.nc")
    part, whole = (
        pomp.load(tmp_path / "part.nc", model=MODEL),
        call(name, params=SETS, **{count: 3}),
    )
    resumed = pomp.resume(part, **{count: 2}, **{"seed": 1} if name in ITERATING else {})
    assert type(resumed) is type(whole) and same(resumed, whole)
    assert resumed.settings.keys() == whole.settings.keys()


def test_added_replicates_repeat_none_of_those_that_were_picked():
    five = pomp.pfilter(MODEL, 50, params=SETS, reps=5, seed=1)
    assert same(pomp.resume(five.sel(rep=[2, 3])), five.sel(rep=[2, 3, 4]))
    more = pomp.resume(five.sel(set=1, rep=3))
    np.testing.assert_array_equal(pomp.logLik(more), pomp.logLik(five)[1, 3:])
    with pytest.raises(pomp.ArgumentError, match="goes on with the Np that it has"):
        pomp.resume(five, Np=100)
    with pytest.raises(pomp.ArgumentError, match="from concat"):
        pomp.resume(pomp.concat(five, pomp.pfilter(MODEL, 50, params=SETS, reps=5, seed=2)))
    with pytest.raises(pomp.ArgumentError, match="can't carry on a result of simulate"):
        pomp.resume(pomp.simulate(MODEL))


@pytest.mark.parametrize("name", ["wpfilter", "enkf", "bsmc2"])
def test_a_picked_set_gets_the_replicates_that_it_would_have_had(name):
    short, long = (call(name, params=SETS, reps=reps).isel(set=1) for reps in (1, 2))
    assert same_numbers(pomp.resume(short, seed=None), long)


@pytest.mark.parametrize("name", ["pfilter", "enkf"])
def test_a_picked_unit_gets_the_replicates_that_it_would_have_had(name, panel, tmp_path):
    short, long = (call(name, panel, params=SETS, reps=reps) for reps in (1, 2))
    for picks in ({"unit": "short"}, {"unit": "short", "set": 1}):
        pomp.save(short.sel(**picks), tmp_path / "unit.nc")
        loaded = pomp.load(tmp_path / "unit.nc", model=panel.units["short"])
        assert same_numbers(pomp.resume(loaded), long.sel(**picks))
    assert same(pomp.concat(long.isel(rep=0), long.isel(rep=1)), long)


def test_a_picked_unit_s_filter_is_repeated_for_a_projection(panel):
    unit = call("pfilter", panel, save_states="no").sel(unit="short")
    np.testing.assert_array_equal(pomp.logLik(pomp.project(unit, [7], nsim=5)), pomp.logLik(unit))


def test_a_set_that_lacks_a_value_gets_no_new_replicates():
    def step(x, s, key):
        return {"x": x + jnp.where(pomp.runif(key) < s, 1.0, 0.0)}

    model = pomp.pomp(MODEL, rprocess=pomp.discrete_time(step), params={"s": np.nan})
    with pytest.warns(pomp.PompWarning, match="no value for s"):
        more = pomp.resume(pomp.pfilter(model, 20, params=[{"s": 0.5}, {"s": np.nan}], seed=1))
    assert np.isnan(pomp.logLik(more)).values.tolist() == [[False, False], [True, True]]


def test_no_count_means_that_of_the_fit():
    assert pomp.resume(call("mif"), Nmif=None).settings["Nmif"] == 8


def test_too_many_particles_are_refused_before_any_is_made():
    with pytest.raises(pomp.LimitError, match="bsmc2 with Np=100,000,000,000"):
        call("bsmc2", Np=10**11)


def test_ctrl_c_stops_a_method_that_runs_no_filter(gaussian):
    made = []

    def step(self, run, state):
        made.append(run.iteration)
        if run.iteration == 10:  # by when the caller has started its threads
            signal.raise_signal(signal.SIGINT)
        time.sleep(0.01)
        state["traces"][run.iteration + 1] = 0.0

    arrays = {"traces": ("iteration", "parameter")}
    verb = method(step, arrays, length="n", steps=300)
    before = signal.signal(signal.SIGINT, signal.default_int_handler)
    try:
        with pytest.raises(KeyboardInterrupt):
            verb(gaussian)
    finally:
        signal.signal(signal.SIGINT, before)
    assert len(made) < 300


@pytest.mark.parametrize("name", BY_UNIT)
def test_a_panel_is_run_unit_by_unit(name, panel, tmp_path):
    both = call(name, panel)
    alone = call(name, panel.sel(unit=["short"])).sel(unit="short")
    assert same(both.sel(unit="short"), alone) and type(alone) is type(call(name))
    pomp.save(both, tmp_path / "both.nc")
    loaded = pomp.load(tmp_path / "both.nc", model=panel)
    assert same(loaded, both) and len(loaded.summary()) and "unit" in loaded.to_dataframe()
    assert len(loaded.plot()) and repr(loaded)
    pyplot.close("all")
    longer = {"Nfilter": 5} if name == "smooth" else {"reps": 3}
    assert same(
        pomp.resume(loaded, **{"seed": 1} if name == "smooth" else {}), call(name, panel, **longer)
    )


def test_simulations_and_trajectories_run_on_executors_and_from_checkpoints(tmp_path):
    model = pomp.load_model("gompertz")
    sets = [{"r": r} for r in np.linspace(0.1, 0.3, 70)]
    for verb, how in ((pomp.simulate, {"nsim": 20}), (pomp.trajectory, {})):
        here, how = (
            verb(model, params=sets, seed=1, **how),
            how | {"checkpoint": tmp_path / verb.__name__},
        )
        with ThreadPoolExecutor(2) as pool:
            assert same(here, verb(model, params=sets, seed=1, executor=pool, **how))
        files = {file: file.stat().st_mtime_ns for file in how["checkpoint"].glob("*.npz")}
        assert same(here, verb(model, params=sets, **how)) and len(files) == 2
        assert files == {file: file.stat().st_mtime_ns for file in how["checkpoint"].glob("*.npz")}


def method(step, arrays=None, steps=5, **about):
    """A verb whose algorithm has this step."""
    own = {"step": step, **about} | ({"arrays": lambda self, problem: arrays} if arrays else {})
    own = {"result": extend.MethodResult} | own if arrays else own
    base = dataclass(frozen=True, kw_only=True)(
        type("Base", (extend.ParticleAlgorithm,), {"__annotations__": {"n": int}, "n": steps})
    )

    @extend.verb(type("Trial", (base,), own))
    def trial(model, /, Np=200, **options):
        return extend.run_method(trial, model, {"Np": Np}, options)

    return trial


def _guided(context, particles):
    """The optimal proposal of the linear Gaussian model, which makes the weights nearly equal."""
    mean, y = 0.7 * particles.states["x"], context.observed["y"]
    x = mean + (y - mean) / 1.64 + np.sqrt(0.64 / 1.64) * context.normals(1)[0]
    return particles._replace(
        states={"x": x}, extra={"w": pomp.dnorm(y, mean, 1.64**0.5, log=True)}
    )


def test_a_guided_proposal_gives_the_exact_likelihood_with_less_noise(gaussian):
    step = extend.FilterStep(propagate=_guided, weigh=lambda context, p: p.extra["w"])
    guided = method(lambda self, run, state: run.filter(step, extra={"w": np.zeros(200)}).rows)
    logliks = pomp.logLik(guided(gaussian, reps=40, seed=1))
    est, se = pomp.logmeanexp(logliks, se=True)
    assert abs(est - models.kalman(gaussian)["cond_loglik"].sum()) < 4 * se
    assert logliks.std() < 0.6 * pomp.logLik(pomp.pfilter(gaussian, 200, reps=40, seed=1)).std()


def test_a_run_may_stop_early_and_estimates_are_not_made_unit_by_unit(gaussian, panel):
    def halve(self, run, state):
        state["traces"][run.iteration + 1] = state["traces"][run.iteration] / 2

    def done(self, state):
        return np.nanmin(state["traces"][:, 0]) < 0.2

    traces = {"traces": ("iteration", "parameter")}
    halving = method(halve, traces, length="n", done=done)
    found = halving(gaussian).to_dataset()
    assert found["traces"].sel(parameter="a").values.tolist() == [0.7, 0.35, *[0.175] * 4]
    assert found["coef"].sel(parameter="a") == 0.175
    with pytest.raises(pomp.ArgumentError, match="trial doesn't take a panel"):
        halving(panel)


@pytest.mark.parametrize(
    ("made", "arrays", "message"),
    [
        ({"cond_logLik": np.zeros(25)}, None, "made 'cond_logLik'.*Did you mean 'cond_loglik'"),
        ({"ess": np.zeros(3)}, None, r"'ess' with the shape \(3,\).*\(25,\)"),
        (None, None, "did not fill in any array"),
        ([1.0], None, "must return a dictionary, not a list"),
        ({}, {"u": "time"}, "dimensions as tuples"),
        ({}, {"done": ()}, "named done, which the runner keeps"),
        ({}, {"traces": ("iteration", "parameter")}, "did not fill in the next row of traces"),
        ({}, {"u": ("lag",)}, "over lag, and its coords lack that"),
    ],
)
def test_an_author_s_mistake_is_named(gaussian, made, arrays, message):
    with pytest.raises(pomp.PluginError, match=message):
        method(lambda self, run, state: made, arrays)(gaussian)


def test_a_checkpoint_is_refused_once_the_method_s_code_has_changed(gaussian, tmp_path):
    def recording(value):
        return method(lambda self, run, state: {"ess": np.full(25, value)})

    for _ in range(2):
        assert (pomp.eff_sample_size(recording(1.0)(gaussian, checkpoint=tmp_path)) == 1).all()
    with pytest.raises(pomp.FileError, match="the method's code was"):
        recording(2.0)(gaussian, checkpoint=tmp_path)


def test_a_verb_that_no_plugin_offers_still_splits_a_panel_s_result(panel):
    class Own(pomp.Result):
        kind, summary, to_dataframe, plot = "own", None, None, None

    own = method(lambda self, run, state: {"u": 1.0}, {"u": ()}, result=Own)
    short = own(panel).sel(unit="short")
    assert type(short) is Own and short.to_dataset()["u"] == 1


def test_the_typed_options_have_each_argument_of_pomp():
    names = inspect.signature(pomp.pomp).parameters.keys() - {"source", "params", "unknown"}
    assert options.ModelArgs.__annotations__.keys() == names


@pytest.mark.parametrize("name", ["pfilter", "enkf"])
def test_a_result_holds_nothing_that_its_saved_copy_lacks(name, tmp_path):
    """Or `bake` would take them for different inputs."""
    model = pomp.load_model("gompertz")
    for source in (model, pomp.panel([model, model])):
        pomp.save(made := getattr(pomp, name)(source, 20, seed=1), tmp_path / "made.nc")
        assert vars(pomp.load(tmp_path / "made.nc")).keys() == vars(made).keys()


def test_a_checkpoint_serves_only_a_call_that_would_fill_it_in_alike(tmp_path):
    call("pfilter", checkpoint=tmp_path / "a")
    with pytest.raises(pomp.FileError, match="what is kept was"):
        call("pfilter", save_states="filter", checkpoint=tmp_path / "a")

    def follow(delta_t):
        skeleton = pomp.map(lambda x: {"x": x + 1}, delta_t)
        return pomp.trajectory(MODEL, skeleton=skeleton, checkpoint=tmp_path / "b")

    follow(1)
    with pytest.raises(pomp.FileError, match="delta_t was 1.0, and is now 0.5"):
        follow(0.5)


def test_a_run_that_fails_keeps_nothing_that_it_had_half_made(gaussian):
    def step(self, run, state):
        state["u"][...] = run.params[0]
        if run.params[0] > 0.5:
            raise extend.RunError("Too large.")

    with pytest.warns(pomp.PompWarning, match="1 of 2 runs failed.*Too large"):
        found = method(step, {"u": ()})(gaussian, params=SETS).to_dataset()["u"]
    np.testing.assert_array_equal(found, [0.4, np.nan])


def test_a_step_keeps_the_collectors_that_it_was_given(gaussian):
    collect = {}

    def record(value):
        collect["u"] = lambda context, seen: jnp.float64(value)
        step = extend.FilterStep(collect=collect)
        made = method(lambda self, run, state: {"u": run.filter(step).rows["u"]}, {"u": ("time",)})
        return step, made(gaussian).to_dataset()["u"].values[0]

    (first, one), (second, two) = record(1), record(2)
    assert first != second and (one, two) == (1, 2)


def test_bake_sees_a_file_that_an_installed_method_reads(gaussian, tmp_path, offer):
    scope, file = {"__name__": "stranger"}, tmp_path / "number.txt"
    source = "def step(self, run, state): return {'u': float(self.file.read_text())}"
    exec(compile(source, "/lib/site-packages/stranger.py", "exec"), scope)
    offer(methods={"trial": method(scope["step"], {"u": ()}, file=file)})
    for number in (1, 22):
        file.write_text(str(number))
        found = pomp.bake(tmp_path / "cache", lambda: pomp.trial(gaussian).to_dataset()["u"].item())
        assert found == number


def _auxiliary(context, particles, log_weights):
    """Pitt and Shephard's (1999) filter: choose by a look ahead, and then divide that out."""
    weights = context.normalise(particles.extra["w"] + log_weights)
    guess = jnp.logaddexp(context.look_ahead(particles), -1.0)  # the floor bounds the weights
    ahead = context.normalise(weights.logs + guess)
    carried = ahead.log_mean - weights.log_mean - guess
    return particles._replace(extra={"w": carried}), weights, context.resample(ahead.scaled)


def test_an_auxiliary_filter_is_unbiased_and_sees_no_time_beyond_the_data(gaussian):
    seen = {
        "guess": lambda context, seen: context.look_ahead(seen.predicted).mean(),
        "ta": lambda context, seen: (v := context.variables(seen.predicted))["t"] * v["a"],
    }
    step = extend.FilterStep(select=_auxiliary, collect=seen)
    arrays = dict.fromkeys(["cond_loglik", "ess", *seen], ("time",))
    apf = method(lambda self, run, _: run.filter(step, extra={"w": np.zeros(200)}).rows, arrays)
    filters = apf(gaussian, reps=200, seed=1)
    est, se = pomp.logmeanexp(pomp.logLik(filters), se=True)
    assert abs(est - models.kalman(gaussian)["cond_loglik"].sum()) < 4 * se < 0.3
    table = filters.isel(rep=0).to_dataframe()
    assert (table["guess"] == 0).tolist() == [False] * 24 + [True]
    np.testing.assert_allclose(table["ta"], 0.7 * gaussian.times)


def _selecting(choose):
    return {"select": lambda c, p, logs: (p, c.normalise(logs), choose(c, logs))}


@pytest.mark.parametrize(
    ("parts", "how", "message"),
    [
        (_selecting(lambda c, logs: c.resample(logs)), {}, "resampled by negative weights"),
        (_selecting(lambda c, logs: jnp.arange(1, 201)), {}, "chose no particle as an ancestor"),
        (_selecting(lambda c, logs: jnp.arange(5)), {}, "select must give the particles"),
        ({"propagate": lambda c, p: c.rprocess(p).states}, {}, "propagate was given"),
        ({"weigh": lambda c, p: c.emeasure(p)[0]}, {}, "needs emeasure, which the model lacks"),
        ({"weigh": lambda c, p: c.dmeasure(p)[None], "blocks": (("z",),)}, {}, "hold each state"),
        ({"collect": {"ess": None}}, {}, "records 'ess' itself"),
        ({}, {"extra": {"w": 0.0}}, "needs 200 values of 'w'"),
        ({}, {"swarm": {"aa": np.zeros(200)}}, "'aa'"),
    ],
)
def test_a_mistake_in_a_filter_s_parts_is_named(gaussian, parts, how, message):
    with pytest.raises(pomp.PompError, match=message):
        method(lambda self, run, _: run.filter(extend.FilterStep(**parts), **how).rows)(gaussian)


@pytest.mark.parametrize(
    ("about", "message"),
    [
        ({"__annotations__": {"mix": float}}, "needs the decorator @dataclass"),
        ({"length": "m"}, "names none of its fields"),
        ({"needs": "rprocess"}, "tuple of components"),
        ({"result": type("Own", (pomp.Result,), {"kind": "own"})}, "lacks summary"),
        ({"result": type("Own", (pomp.PfilterResult,), {})}, "no kind of its own"),
        ({"checked": lambda self, problem: None}, "checked must return the algorithm"),
        ({"estimated": lambda self, problem: ["z"]}, "can't estimate 'z'"),
        ({"arrays": {"u": ()}, "result": pomp.PfilterResult}, "lacks cond_loglik"),
    ],
)
def test_a_mistake_in_an_algorithm_s_declaration_is_named(gaussian, about, message):
    with pytest.raises(pomp.PompError, match=message):
        method(lambda self, run, state: None, **about)(gaussian)


def test_a_method_with_no_result_of_its_own_prints_plots_joins_and_loads(gaussian, tmp_path):
    def step(self, run, state):
        run.params[0] = run.est[0] = 9  # which must not reach the other replicates
        state["traces"][run.iteration + 1] = run.params * run.est[0]
        state["last"] = run.rng().random()  # an assignment counts as writing in place does

    walk = method(step, {"traces": ("iteration", "parameter"), "last": ()}, length="n")
    both = pomp.concat(walk(gaussian, reps=2, seed=1), walk(gaussian, reps=1, seed=2))
    pomp.save(both, tmp_path / "walk.nc")
    both = pomp.load(tmp_path / "walk.nc", model=gaussian)
    np.testing.assert_allclose(both.summary()["a"], [0.49] * 3)
    assert both.summary()["last"].nunique() == 3 and "method=trial" in repr(both)
    assert both.to_dataframe()["a"].tolist() == pomp.traces(both, "a").values.ravel().tolist()
    assert len(both.plot()) == 4
    pyplot.close("all")


def test_another_verb_s_setting_of_the_same_name_is_not_inherited(gaussian):
    @dataclass(frozen=True, kw_only=True)
    class Aimed(extend.ParticleAlgorithm):
        target: float = 9

        def step(self, run, state):
            return run.filter(extend.FilterStep()).rows

    @extend.verb(Aimed)
    def aimed(model, /, *, target=None, **options):
        return extend.run_method(aimed, model, {"Np": None, "target": target}, options)

    first = pomp.wpfilter(gaussian, 50, target=0.3)
    assert (aimed(first).settings["Np"], aimed(first).settings["target"]) == (50, 9)
    assert aimed(aimed(first, target=2)).settings["target"] == 2


def test_a_warning_about_the_data_names_each_unit():
    code = {
        "rinit": Csnippet("x = 3;"),
        "rprocess": pomp.discrete_time(Csnippet("x = rpois(a);")),
        "dmeasure": Csnippet("lik = dpois(y, x + 1, give_log);"),
    }
    unit = pomp.pomp(
        {"t": [1, 2], "y": [2, 2.5]}, times="t", t0=0, statenames=["x"], params={"a": 3}, **code
    )
    with pytest.warns(pomp.PompWarning) as caught:
        pomp.pfilter(pomp.panel({"a": unit, "b": unit}), 20, seed=1)
    assert {str(one.message)[:15] for one in caught} == {"In the unit 'a'", "In the unit 'b'"}
    with pytest.raises(pomp.ArgumentError, match=r"^Np"):
        pomp.pfilter(pomp.panel({"a": unit, "b": unit}), -1)


def test_a_loaded_chain_that_walked_a_loop_s_bound_is_carried_on(tmp_path):
    step = "int i; double v[50]; for (i = 0; i < n; i++) v[i] = rnorm(1, 1);"
    step += "for (i = 0; i < n; i++) x += v[i];"
    code = {
        "rinit": Csnippet("x = 0;"),
        "rprocess": pomp.discrete_time(Csnippet(step)),
        "dmeasure": Csnippet("lik = dnorm(y, x, tau, give_log);"),
        "params": {"n": 6, "tau": 9},
    }
    model = pomp.pomp({"t": [1, 2], "y": [5, 11]}, times="t", t0=0, statenames=["x"], **code)
    chain = pomp.pmcmc(model, 20, 10, proposal=pomp.mvn_diag_rw({"n": 0.5}), seed=1)
    pomp.save(chain, tmp_path / "chain.nc")
    how = {"proposal": pomp.mvn_diag_rw({"tau": 0.1}), "seed": 1}
    assert same(pomp.resume(pomp.load(tmp_path / "chain.nc"), **how), pomp.resume(chain, **how))
