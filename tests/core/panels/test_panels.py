"""One file, so that one worker makes the few compilations that all these tests share.

R's numbers in panel_runs.csv are from support/panel_numbers.R: panelPomp 1.2.0, pomp 6.4.
"""

import json
import pickle
from concurrent.futures import ThreadPoolExecutor

import jax.numpy as jnp
import numpy as np
import pandas as pd
import pytest
from matplotlib import pyplot
from scipy import optimize, stats

import pypomp_core as pomp
from pypomp_compat import crosscheck, translate
from pypomp_core.cli.main import main
from pypomp_core.methods.mle.panel_if2 import PanelIF2
from pypomp_core.runner import driver
from support import R_NUMBERS
from support.models import kalman, linear_gaussian, z_score
from support.panels import LENGTHS, NOISE, exact, gaussian_panel, series

NP = 400
UNITS = list(LENGTHS)
FREE = ["a", "r[A]", "r[B]", "r[C]"]
START = {"a": 0.2, "r": {unit: 2 * sd for unit, sd in NOISE.items()}}
WALK = {"Np": NP, "rw_sd": {"a": 0.02, "r": 0.05}, "cooling_fraction_50": 0.2}
YS = {unit: series(unit)["y"].tolist() for unit in UNITS}
IN_R = pd.read_csv(R_NUMBERS / "panel_runs.csv", index_col="job")


@pytest.fixture(scope="module")
def panel():
    return gaussian_panel()


@pytest.fixture(scope="module")
def filtered(panel):
    return pomp.pfilter(panel, NP, reps=100, seed=1)


@pytest.fixture(scope="module")
def fit(panel):
    return pomp.mif(panel, Nmif=3, params=START, reps=2, seed=1, threads=1, **WALK)


@pytest.fixture(scope="module")
def found(panel):
    starts = pomp.runif_design({"a": 0.1, "r": 1}, {"a": 0.9, "r": 3}, 3, seed=1)
    stages = [{}, {"block": True, "rw_sd": {"r[B]": 0.01}}]
    return pomp.search(panel, starts, Nmif=2, stages=stages, eval_reps=3, seed=1, **WALK)


def joint(values):
    a, *noise = values
    return sum(exact(YS[unit], a, r) for unit, r in zip(UNITS, noise, strict=True))


def maximum(**held):
    """Of the exact likelihood, with some of `FREE` held."""
    bounds = [(held[name],) * 2 if name in held else (0.01, 5) for name in FREE]
    return -optimize.minimize(lambda x: -joint(x), [0.7, *NOISE.values()], bounds=bounds).fun


def same(a, b):
    return a.to_dataset().identical(b.to_dataset())


# The object


def test_parameters_are_shared_or_specific(panel):
    assert panel.paramnames[:5] == ("a", "q", "r[A]", "x_0[A]", "r[B]")
    assert panel.shared.to_dict() == {"a": 0.7, "q": 1.0}
    assert panel.specific.loc["r"].to_dict() == NOISE
    assert panel.sel(unit="B").params == {"a": 0.7, "q": 1.0, "r": 1.5, "x_0": 1.0}
    assert list(panel.isel(unit=[2, 0]).units) == ["C", "A"]
    assert list(pomp.panel([panel.units["A"]] * 10).units)[::9] == ["unit01", "unit10"]
    assert pomp.coef(panel, "r").to_series().to_dict() == NOISE
    assert pomp.coef(panel, ["a", "r"])["parameter"].values.tolist() == FREE
    assert "30 to 40" in repr(panel) and "a=0.7" in repr(panel)
    with pytest.raises(AttributeError):
        panel._shared = ()


def test_changed_copies(panel):
    copy = pomp.panel(panel, {"x_0": 2}, {"a": [0.1, 0.2, 0.3]}, params={"r[B]": 4, "r": 3})
    assert copy.shared.to_dict() == {"q": 1, "x_0": 2}
    assert copy.specific.values.tolist() == [[0.1, 0.2, 0.3], [3, 4, 3]]
    for table in (copy.specific, copy.specific.T):
        assert pomp.panel(panel, copy.shared, table).params == copy.params
    assert pomp.timezero(pomp.panel(panel, t0=-1)).values.tolist() == [-1] * 3
    assert panel.params["r[B]"] == 1.5 and panel.units["A"].t0 == 0


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda p: pomp.panel({}), "at least one unit"),
        (lambda p: pomp.panel({"A": 3}), "'A' is a int, not a model"),
        (lambda p: pomp.panel(p, shared=["r"]), r"differ in r \(A=0.8, B=1.5"),
        (lambda p: pomp.panel(p, shared=["x0"]), "Did you mean 'x_0'"),
        (lambda p: pomp.panel(p, shared={"r[A]": 1}), "has one value"),
        (lambda p: pomp.panel(p, ["a"], ["a"]), "both shared and specific"),
        (lambda p: pomp.panel(p, specific={"r": [1, 2]}), "2 values of 'r', for 3 units"),
        (lambda p: p.sel(unit="b"), "Did you mean 'B'"),
        (lambda p: p.isel(unit=3), "3 units, and none at 3"),
        (lambda p: pomp.pfilter(p, NP, params={"a[A]": 1}), "a is shared"),
        (lambda p: pomp.pfilter(p, NP, params={"r[D]": 1}), "the unit 'D'"),
        (lambda p: pomp.pfilter(p, NP, params={"x0": 1}), "Did you mean 'x_0'"),
        (lambda p: pomp.pfilter(p, NP, params={"r[B]": np.nan}), "unit 'B': There is no value"),
        (lambda p: pomp.mif(p, params={"r[C]": 0}, **WALK), r"The start r\[C\]=0"),
        (lambda p: pomp.mif(p, **WALK | {"rw_sd": {"a": np.ones(40)}}), "unit 'B'.*with 30 times"),
        (lambda p: pomp.mif(p, block="yes", **WALK), "block must be True or False"),
        (lambda p: pomp.mif(p.units["A"], block=True, **WALK), "is for a panel"),
        (lambda p: pomp.profile(p, {"r": [1, 2]}, Nmif=1, **WALK), r"single.*r\[A\], r\[B\]"),
        (lambda p: pomp.slice(p, {"a": [0.5]}, Np=NP), "slice doesn't take a panel"),
        (lambda p: pomp.rinit(p), "rinit doesn't take a panel"),
    ],
)
def test_bad_input(panel, call, message):
    with pytest.raises(pomp.PompError, match=message):
        call(panel)


def test_a_shared_parameter_has_one_scale(panel):
    logged = pomp.pomp(panel.units["B"], partrans=pomp.parameter_trans(log="a"))
    mixed = pomp.panel({**panel.units, "B": logged}, shared=["a"])
    with pytest.raises(pomp.ArgumentError, match="transform it differently"):
        pomp.mif(mixed, **WALK)
    tied = pomp.panel(panel.sel(unit=["A"]), partrans=pomp.parameter_trans(barycentric=["q", "r"]))
    with pytest.raises(pomp.ArgumentError, match="q is shared and r is specific"):
        pomp.mif(tied, **WALK)


def test_arrays_cover_all_the_times():
    times = {"A": [1, 2, 2], "B": [2, 3, 5]}
    units = {u: linear_gaussian(data={"time": t, "y": [7, 8, 9]}) for u, t in times.items()}
    seen = pomp.obs(pomp.panel(units), "y")
    assert seen["time"].values.tolist() == [1, 2, 2, 3, 5]
    nan = np.nan
    np.testing.assert_equal(seen.values, [[7, 8, 9, nan, nan], [nan, 7, nan, 8, 9]])


# Filtering and simulating


def test_the_filter_is_exact_and_agrees_with_r(panel, filtered):
    each = pomp.logLik(filtered, by_unit=True)
    est, se = pomp.panel_logmeanexp(each, se=True)
    assert abs(est - joint([0.7, *NOISE.values()])) < 4 * se < 0.25
    assert filtered.summary().loc[0, ["loglik", "loglik_se"]].tolist() == [est, se]
    terms = pomp.cond_logLik(filtered)
    np.testing.assert_allclose(terms.sum(["unit", "time"]), pomp.logLik(filtered))
    for unit in UNITS:
        assert abs(z_score(each.sel(unit=unit), IN_R.loc["pfilter", unit])) < 4
        own = terms.sel(unit=unit).mean("rep").dropna("time")
        np.testing.assert_allclose(own, kalman(panel.units[unit])["cond_loglik"], atol=0.08)


def test_a_unit_s_draws_are_its_own(panel, filtered):
    alone = pomp.pfilter(panel.sel(unit=["C"]), NP, reps=2, seed=1, threads=1).sel(unit="C")
    assert type(alone) is pomp.PfilterResult and alone.model.params == panel.units["C"].params
    assert same(alone, filtered.isel(unit=2, rep=[0, 1]))
    twins = pomp.pfilter(pomp.panel([panel.units["A"]] * 2), NP, seed=1)
    assert np.ptp(pomp.logLik(twins, by_unit=True).values) > 0


def test_panel_logmeanexp():
    x = np.log([[1, 3], [2, 6], [5, 5]])
    est, se = pomp.panel_logmeanexp(x, 1, se=True)
    assert est == pytest.approx(np.log(2 * 4 * 5)) and se == pytest.approx(np.log(3) / 2 * 2**0.5)
    assert pomp.panel_logmeanexp(x.T, MARGIN=2) == est
    assert np.isnan(pomp.panel_logmeanexp([[1, np.nan], [2, 3]], 1))
    with pytest.raises(pomp.ArgumentError, match="MARGIN=1 if"):
        pomp.panel_logmeanexp(x)


def test_totals_are_not_taken_for_units(filtered):
    for wrong in (filtered, pomp.logLik(filtered)):
        with pytest.raises(pomp.ArgumentError, match="by_unit=True"):
            pomp.panel_logmeanexp(wrong)


def test_a_failure_or_a_warning_names_its_unit(panel):
    with pytest.warns(pomp.PompWarning, match="1 of 2 runs failed.*In the unit 'B': dmeasure"):
        result = pomp.pfilter(panel, NP, params=[{}, {"r[B]": -1}], seed=1)
    assert np.isnan(pomp.logLik(result, by_unit=True)).values.tolist() == [[0, 0, 0], [0, 1, 0]]
    assert result.summary()["loglik"].isna().tolist() == [False, True]
    assert (result.sel(unit="A").status == "ok").all()
    with pytest.warns(pomp.PompWarning, match="In the unit 'C': Every particle had a weight of"):
        assert pomp.logLik(pomp.pfilter(panel, NP, params={"r[C]": 1e-200})) == -np.inf


def test_units_share_a_compilation_and_values_need_none(panel, filtered, fit, compilations):
    backwards = dict(reversed(panel.units["A"].params.items()))
    other = pomp.panel({"X": linear_gaussian(9), "Y": linear_gaussian(70, params=backwards)})
    before = compilations()
    pomp.pfilter(other, NP, params={"r": 2})
    pomp.mif(other, NP, 2, rw_sd={"a[X]": 0.1, "r": 0.1}, cooling_fraction_50=0.9, block=True)
    assert compilations() == before
    pomp.pfilter(pomp.panel([linear_gaussian(9), linear_gaussian(300)]), NP)
    assert compilations() == before + 2  # the start and the chunk, at the longer unit's size


def test_simulations_have_the_exact_moments_and_feed_a_filter(panel):
    paths = pomp.simulate(panel, nsim=500, seed=1, threads=1)
    assert same(paths, pomp.simulate(panel, nsim=500, seed=1, threads=4))
    errors = pomp.obs(paths, "y") - pomp.states(paths, "x")
    np.testing.assert_allclose(errors.std(["sim", "time"]), [*NOISE.values()], rtol=0.025)
    first = pomp.states(paths, "x").sel(time=1).values
    assert stats.kstest(first.ravel() - 0.7, "norm").pvalue > 1e-3
    assert np.abs(np.corrcoef(first.T) - np.eye(3)).max() < 0.18
    one = paths.isel(sim=3)
    np.testing.assert_equal(pomp.obs(pomp.pfilter(one, NP)).values, pomp.obs(one).values)
    assert one.to_dataframe()["unit"].value_counts().to_dict() == LENGTHS
    with pytest.raises(pomp.ArgumentError, match="many simulated data sets"):
        pomp.pfilter(paths, NP)
    axes = paths.plot(envelope=True, vars="y", units=["C", "A"])
    assert [axis.get_title("left") for axis in axes[:, 0]] == ["C", "A"]
    pyplot.close("all")


# Iterated filtering


@pytest.mark.parametrize("block", [False, True])
def test_mif_finds_the_exact_joint_maximum(panel, block):
    how = WALK | {"cooling_fraction_50": 0.1, "reps": 3}
    ends = pomp.mif(panel, Nmif=70, params=START, block=block, seed=1, **how)
    top = maximum()
    assert top - joint(pomp.traces(ends, FREE)[0, 0].values) > 20
    gaps = [top - joint(values) for values in pomp.coef(ends, FREE).values]
    assert min(gaps) < 0.3 and max(gaps) < 1
    assert (pomp.traces(ends, ["q", "x_0"]) == 1).all()


@pytest.mark.slow
@pytest.mark.parametrize("job", ["pif", "mpif"])
def test_mif_agrees_with_r(panel, job):
    how = {"cooling_type": "hyperbolic", "block": job == "mpif", **WALK}
    ends = pomp.mif(panel, Nmif=3, params=START, reps=60, seed=1, **how)
    ours = np.hstack([pomp.coef(ends, FREE), pomp.logLik(ends, by_unit=True)])
    for mine, theirs in zip(ours.T, IN_R.loc[job].values.T, strict=True):
        assert abs(z_score(mine, theirs)) < 4
        assert stats.levene(mine, theirs).pvalue > 1e-4


def test_only_pif_keeps_a_particle_s_parameters_together(fit):
    """Without a walk, an iteration only resamples."""
    first = fit.isel(rep=0)
    before = first.to_dataset()["swarm"].values
    for block in (False, True):
        after = pomp.resume(first, rw_sd={"a": 0}, block=block, seed=2).to_dataset()["swarm"].values
        assert all({*new} < {*old} for new, old in zip(after, before, strict=True))
        assert ({*map(tuple, after.T)} <= {*map(tuple, before.T)}) != block


def test_the_estimate_is_the_swarm_s_mean(fit):
    swarm = fit.to_dataset()["swarm"]
    np.testing.assert_allclose(pomp.coef(fit, "a"), swarm[:, 0].mean("particle"))
    np.testing.assert_allclose(pomp.coef(fit, "r"), np.exp(swarm[:, 1:]).mean("particle"))
    each = pomp.traces(fit, "unitLoglik")
    np.testing.assert_allclose(each.sum("unit", skipna=False), pomp.traces(fit, "loglik"))
    np.testing.assert_equal(each[:, -2].values, pomp.logLik(fit, by_unit=True).values)
    np.testing.assert_allclose(pomp.coef(fit, "r", transform=True), np.log(pomp.coef(fit, "r")))


def test_step_sizes_by_unit(panel):
    sizes = {"a": {"B": pomp.ivp(0.1)}, "r": lambda times: 0.1 / times, "r[C]": 0}
    ends = pomp.mif(panel, **WALK | {"rw_sd": sizes}, seed=1)
    table = ends.to_dataset()["rw_sd"]
    assert table.sel(time=1).values.tolist() == [[0, 0.1], [0.1, 0.1], [0, 0]]
    assert table.sel(time=2).values.tolist() == [[0, 0.05], [0, 0.05], [0, 0]]
    assert (pomp.coef(ends, "r").values == [*NOISE.values()]).tolist() == [False, False, True]
    assert pomp.mif(ends).to_dataset()["rw_sd"].equals(table)


def test_a_unit_may_have_other_code(panel):
    """This one has no r and no x, so it only weighs the shared parameter."""
    other = pomp.pomp(
        {"time": [0.5], "z": [0.3]}, times="time", t0=0, params={"a": 0.7},
        rinit=lambda: {"w": 0.0}, rprocess=pomp.onestep(lambda w: {"w": w}),
        dmeasure=lambda z, a: jnp.where(a < z, 0.0, -1e3),
    )  # fmt: skip
    both = pomp.panel({"A": panel.units["A"], "Z": other}, shared=["a"])
    ends = pomp.mif(both, params={"a": 0.1}, seed=1, **WALK)
    assert ends.to_dataset()["swarm"].sel(walker="a").max() < 0.3
    assert pomp.obs(ends).count("time").values.tolist() == [[40, 0], [0, 1]]


def test_the_same_bits_on_threads_an_executor_and_resumed(panel, fit):
    how = {"params": START, "reps": 2, "seed": 1, **WALK}
    assert same(fit, pomp.mif(panel, Nmif=3, threads=2, **how))
    with ThreadPoolExecutor(1) as pool:
        assert same(fit, pomp.mif(panel, Nmif=3, executor=pool, **how))
    assert same(fit, pomp.resume(pomp.mif(panel, Nmif=1, **how), 2, seed=1))


def test_the_same_bits_after_a_checkpoint(panel, tmp_path, monkeypatch):
    how = {"Nmif": 4, "eval_reps": 2, "threads": 1, **WALK}
    unbroken, made, real = pomp.search(panel, seed=1, **how), [], PanelIF2.walk

    def through(self, run, *rest, **how):
        made.append((run.iteration + 1, how["unit"]))
        if len(made) == 8:
            raise MemoryError
        return real(self, run, *rest, **how)

    monkeypatch.setattr(driver, "SAVE_SECONDS", 0)
    monkeypatch.setattr(PanelIF2, "walk", through)
    with pytest.raises(MemoryError):
        pomp.search(panel, seed=1, checkpoint=tmp_path, **how)
    assert same(unbroken, pomp.search(panel, checkpoint=tmp_path, **how))
    assert made[7:9] == [(3, "B"), (3, "A")] and len(made) == 14
    changed = {**panel.units, "B": pomp.window(panel.units["B"], end=9)}
    others = {
        "units was": panel.sel(unit=["B", "A", "C"]),
        "at unit=B differs in its data": pomp.panel(changed, shared=["a", "q"]),
    }
    for message, other in others.items():
        with pytest.raises(pomp.FileError, match=message):
            pomp.search(other, checkpoint=tmp_path, **how)


# Searches and profiles


def test_a_search_evaluates_by_unit_and_its_table_goes_back_in(panel, found):
    table, data = found.summary(), found.to_dataset()
    pooled = pomp.panel_logmeanexp(data["unit_logliks"], dim="filter")
    np.testing.assert_allclose(table["loglik"], pooled)
    np.testing.assert_allclose(pomp.logLik(found, by_unit=True).sum("unit"), pooled)
    np.testing.assert_allclose(pooled, [*map(joint, table[FREE].values)], atol=1)
    assert (found.starts["r[A]"] == found.starts["r[C]"]).all() and found.settings["df"] == 4
    second = pomp.traces(found, FREE).sel(iteration=[2, 4]).diff("iteration")
    assert (second != 0).all(["set", "iteration"]).values.tolist() == [False, False, True, False]
    assert pomp.coef(pomp.pfilter(panel, NP, params=table)).equals(pomp.coef(found))
    assert pomp.aic(ours=found)["df"].item() == 4
    with pytest.raises(pomp.ArgumentError, match="different data"):
        pomp.aic(all=found, one=pomp.pfilter(panel.sel(unit=["A"]), NP), df={"one": 2})


@pytest.mark.slow
@pytest.mark.parametrize(("name", "low", "high"), [("a", 0.2, 0.98), ("r[B]", 0.9, 2.7)])
def test_a_profile_follows_the_exact_one(panel, name, low, high):
    grid = np.linspace(low, high, 9)
    how = WALK | {"cooling_fraction_50": 0.01, "block": True, "eval_reps": 4}
    curve = pomp.profile(panel, {name: grid}, Nmif=20, span=1, seed=1, **how)
    assert type(curve) is pomp.PanelProfileResult and (curve.curve()[name] == grid).all()
    best = np.array([maximum(**{name: value}) for value in grid])
    gaps = best - [*map(joint, curve.curve()[FREE].values)]
    assert gaps.mean() < 0.35 and gaps.max() < 1.5  # a slice falls short by more
    assert (best - [joint({**panel.params, name: x}[n] for n in FREE) for x in grid]).mean() > 0.7
    lower, upper = curve.intervals.loc[name, ["lower", "upper"]]
    assert lower < grid[best.argmax()] < upper


def test_a_profile_along_an_option(panel):
    def build(q):
        return pomp.panel(panel, params={"q": q})

    with pytest.warns(pomp.PompWarning, match="no interval"):
        curve = pomp.profile(build, {"size": [1, 2]}, Nmif=1, eval_reps=2, seed=1, **WALK)
    assert curve.summary()["q"].tolist() == [1, 2]
    assert pomp.logLik(curve, by_unit=True).sizes == {"set": 2, "unit": 3}


# Files, plots and commands


def test_files_and_caches(panel, filtered, fit, found, tmp_path):
    path = tmp_path / "saved.nc"
    for result in (filtered.isel(rep=[0, 1]), found, fit):
        pomp.save(result, path)
        back = pomp.load(path)
        assert type(back) is type(result) and back.to_dataset().equals(result.to_dataset())
        assert back.to_dataframe().equals(result.to_dataframe())
    with pytest.raises(pomp.ModelError, match="needs the model's code"):
        pomp.resume(back)
    longer = pomp.resume(fit, seed=1).to_dataset()
    assert pomp.resume(pomp.load(path, model=panel), seed=1).to_dataset().equals(longer)
    with pytest.raises(pomp.ModelError, match="lacks the saved unit C"):
        pomp.load(path, model=panel.sel(unit=["A", "B"]))

    def work(model):
        return model, pomp.pfilter(model, NP)

    cache = tmp_path / "cache.zip"
    first, (model, again) = (pomp.bake(cache, work, panel) for _ in range(2))
    assert model.params == panel.params and same(first[1], again)
    assert same(again, pomp.pfilter(again, seed=again.seed))
    assert not same(again, pomp.bake(cache, work, pomp.panel(panel, specific=["q"]))[1])
    assert pickle.loads(pickle.dumps(back)).to_dataset().equals(fit.to_dataset())


def test_plots(filtered, fit, found):
    assert filtered.isel(rep=0).plot().shape == (3, 3)
    axes = fit.plot()
    assert [(a.get_ylabel(), len(a.lines)) for a in axes] == [("loglik", 2), ("a", 2), ("r", 6)]
    assert found.plot(kind="traces").shape == (3,)
    assert [a.get_xlabel() for a in pomp.pairs(found, "r")[-1]] == ["loglik", *FREE[1:]]
    pyplot.close("all")


def test_commands(panel, offer, capsys, tmp_path):
    offer(models={"trio": lambda: panel})

    def run(line):
        status, (out, error) = main(line.split()), capsys.readouterr()
        return error if status else json.loads(out)

    path, table = tmp_path / "fit.nc", tmp_path / "fit.csv"
    walk = f"--Np {NP} --Nmif 1 --rw-sd a=0.02 --rw-sd r=0.05 --eval-reps 2 --seed 1 --json"
    fitted = run(f"mif trio {walk} --block --out {path}")
    assert fitted["block"] and fitted["params"]["r[B]"] != 1.5
    assert run(f"pfilter {path} --Np {NP} --reps 2 --seed 1 --json")["loglik"] == fitted["loglik"]
    assert len(run(f"search trio {walk} --box r=1:2 --starts 2 --out {table}")["table"]) == 2
    again = run(f"pfilter trio --Np {NP} --params {table} --row best --set r=2 --json")["params"]
    assert again["r[A]"] == again["r[C]"] == 2 and again["a"] != 0.7
    assert "--t0 is for one model" in run("pfilter trio --t0 0")
    assert "takes one model" in run("translate trio")


def test_results_of_a_panel_join(panel):
    a, b = (pomp.pfilter(panel, NP, seed=seed) for seed in (1, 2))
    both = pomp.concat(a, b)
    assert pomp.logLik(both, by_unit=True)[1].values.tolist() == [*pomp.logLik(b, by_unit=True)]
    assert both.sel(unit="B").to_dataframe()["rep"].unique().tolist() == [0, 1]


@pytest.mark.parametrize(
    "verb", [pomp.pomp, pomp.window, pomp.spy, pomp.nbinom_benchmark, translate, crosscheck]
)
def test_what_takes_one_model_says_so(panel, filtered, verb):
    for given in (panel, filtered):
        with pytest.raises(pomp.ArgumentError, match="a panel"):
            verb(given)
