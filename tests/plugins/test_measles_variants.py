import functools
import json
import pickle

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats

import pypomp_core as pomp
from pypomp_core.cli.main import main
from pypomp_plugins.models.measles import convert_params
from support.models import z_score

DAY = 1 / 365.25
STAGED = {"form": "paper", "latent_stages": 3, "infectious_stages": 2, "steps_per_day": 2}
BARE = {"seasonality": "sinusoidal", "cohort": False, "noise": False}


@functools.cache
def mold(**options):
    return pomp.load_model("measles", town="Mold", **options)


def moved(model, start, t0, times, params=None):
    """The states at these times, from a start in which the others are 0."""
    x0 = dict.fromkeys(model.statenames, 0.0) | start
    return pomp.rprocess(model, x0, t0=t0, times=times, params=params, seed=1)


def covariate(name, t):
    return pomp.lookup(mold().covar, t).sel(covariate=name).item()


def in_term(day):
    return not (day < 7 or 100 < day < 115 or 199 < day < 252 or 300 < day < 308 or day > 356)


# Each form's transmission rate and exponent as its text gives them, at gamma=200 and mu=0.02.
def lesson(day, a):
    return 30 * 200.02 * (1 + a * 0.2411 / 0.7589 if in_term(day) else 1 - a), 1.04


def python_lesson(day, a):
    return lesson(day, a)[0] / 200.02 * (1 - np.exp(-200.02 * DAY)) / DAY, 1


def paper(day, a):
    season = 1 + 2 * 0.2411 * a if in_term(day) else 1 - 2 * 0.7589 * a
    return 30 / (DAY / (1 - np.exp(-200 * DAY))) * season, 1.04


def sinusoid(day, a):
    return 30 * 200.02 * (1 + a * np.cos(2 * np.pi * (day * DAY - 0.1))), 1.04


@pytest.mark.slow
@pytest.mark.parametrize(
    ("options", "formula"),
    [({}, lesson), ({"form": "001b"}, python_lesson), ({"form": "paper"}, paper), (BARE, sinusoid)],
)
def test_a_step_has_the_published_rates(options, formula):
    """With so many susceptibles, a draw is its mean to five digits."""
    model = mold(**options)
    params = {"R0": 30, "gamma": 200, "amplitude": 0.3, "iota": 2, "sigmaSE": 0, "phase": 0.1}
    params = {name: value for name, value in params.items() if name in model.paramnames}
    for day in np.add.outer([7, 100, 115, 199, 252, 300, 308, 356], [-0.25, 0.25]).flat:
        t = 1955 + day * DAY
        beta, alpha = formula(day, 0.3)
        force = beta * 12**alpha / covariate("pop", t)
        expected = 1e14 * -np.expm1(-(force + 0.02) * DAY) * force / (force + 0.02)
        after = moved(model, {"S": 1e14, "I": 10}, t, [t + DAY * (1 - 1e-9)], params)
        assert after.sel(state="E").item() == pytest.approx(expected, rel=1e-5)


def path(model, params=None):
    states = pomp.states(pomp.simulate(model, params=params, seed=1))
    assert states.sel(state="C").sum() > 500
    return states.values


@pytest.mark.slow
def test_variants_coincide_where_they_should():
    usual = dict(mold().params)
    as_paper = convert_params(usual, "lesson", "paper")
    np.testing.assert_array_equal(path(mold(form="paper"), as_paper), path(mold()))
    assert not np.array_equal(path(mold(form="paper")), path(mold()))
    flat = {"amplitude": 0}
    dropped = path(mold(**BARE), flat)
    np.testing.assert_array_equal(dropped, path(mold(), flat | {"cohort": 0, "sigmaSE": 0}))
    assert np.isfinite(dropped).all()


def test_a_dropped_parameter_stays_dropped():
    for options, name in (({"form": "001b"}, "alpha"), (BARE, "sigmaSE"), ({}, "phase")):
        with pytest.raises(pomp.ModelError, match=f"'{name}', which is not a parameter"):
            pomp.simulate(mold(**options), params={name: 0.5})


def test_the_paper_s_amplitude_is_estimated_on_the_lessons_scale():
    """A plain logit would let it pass 1 / 2p, where the holidays' rate turns negative."""
    model = mold(form="paper")
    est = pomp.partrans(model, dir="toEst")
    assert est.sel(parameter="amplitude") == pytest.approx(np.log(0.271 / (1 - 0.271)))
    back = pomp.partrans(model, est, dir="fromEst")
    assert back.sel(parameter="amplitude") == pytest.approx(model.params["amplitude"])


def test_staged_periods_have_their_exact_law():
    """The steps to pass through all the stages are a sum of two negative binomials."""
    model, dt, n = mold(**STAGED), DAY / 2, 1e12
    params = {"R0": 0, "mu": 0, "sigma": 50, "gamma": 100}
    times = 1955 + np.arange(1, 61) * dt * (1 - 1e-9)
    ends = moved(model, {"E1": n}, 1955, times, params).sel(state="C").values.ravel() / n
    latent, infectious = (
        stats.nbinom(k, -np.expm1(-k * rate * dt), loc=k).pmf(np.arange(61))
        for k, rate in ((3, 50), (2, 100))
    )
    np.testing.assert_allclose(ends, np.convolve(latent, infectious)[1:61], atol=2e-6)


def test_the_skeleton_has_the_stages_and_the_paper_s_r0():
    model = mold(**STAGED)
    params = {"R0": 12, "mu": 1, "sigma": 50, "gamma": 70, "alpha": 1, "iota": 0, "amplitude": 0}
    x = dict.fromkeys(model.statenames, 0.0) | {"S": covariate("pop", 1955), "E1": 1, "E3": 2}
    slope = pomp.skeleton(model, x | {"I1": 0.4, "I2": 0.6}, [1955], params=params)
    expected = {"E1": 12 * 70 - 151, "E2": 150, "E3": -302, "I1": 300 - 141 * 0.4}
    expected |= {"I2": 140 * 0.4 - 141 * 0.6, "R": 140 * 0.6, "C": 140 * 0.6}
    assert {name: slope.sel(state=name).item() for name in expected} == pytest.approx(expected)


def test_stages_share_out_the_same_start():
    plain, staged = (
        pomp.rinit(mold(**o), params={"E_0": 0.002, "I_0": 0.001}).to_series() for o in ({}, STAGED)
    )
    assert plain[["E", "I"]].tolist() == [13, 6]
    assert staged[["E1", "E2", "E3", "I1", "I2"]].tolist() == [5, 4, 4, 3, 3]


@pytest.mark.slow
def test_the_chain_is_the_limit_of_small_steps():
    """Three weeks of an outbreak, across school entry and the start of term."""
    chain = mold(**STAGED | {"process": "chain", "steps_per_day": None})
    small = mold(**STAGED | {"noise": False, "steps_per_day": 40})
    params = {"R0": 30, "sigma": 60, "gamma": 100, "mu": 0.5, "E_0": 0.001, "I_0": 0.001}
    t0 = 1955 + 245 * DAY
    run = functools.partial(
        pomp.simulate, times=t0 + np.array([7, 21]) * DAY, t0=t0, nsim=2000, params=params, seed=1
    )
    ours, theirs = pomp.states(run(chain)), pomp.states(run(small))
    for state in ("S", "E1", "E3", "I2", "C"):
        a, b = (x.sel(state=state).isel(time=-1).values for x in (ours, theirs))
        assert abs(z_score(a, b)) < 3.5 and abs(z_score(abs(a - a.mean()), abs(b - b.mean()))) < 3.5
    wrong = pomp.states(run(chain, params=params | {"R0": 31.5}), "C").isel(time=-1)
    assert z_score(wrong.values.ravel(), theirs.sel(state="C").isel(time=-1).values) > 3.5

    quiet = params | {"R0": 0, "mu": 0, "cohort": 0.8}
    S = pomp.states(run(chain, params=quiet), "S").isel(time=-1).values.ravel()
    start = pomp.rinit(chain, params=quiet, t0=t0).sel(state="S").item()
    births = covariate("birthrate", 1955 + 251 / 365)
    expected = births * (0.8 + 0.2 * 21 * DAY)
    assert abs(S.mean() - start - expected) < 3.5 * np.sqrt(expected / 2000)
    assert S.var() == pytest.approx(expected, rel=0.12)


def test_the_paper_s_periods_are_those_of_its_table_2():
    chain = pomp.load_model("measles", form="paper", process="chain").params
    assert [1 / chain[rate] / DAY for rate in ("sigma", "gamma")] == pytest.approx(
        [13.14, 12.51], abs=0.02
    )
    assert chain["R0"] == pytest.approx(56.8)
    assert 1 - 2 * 0.7589 * chain["amplitude"] == pytest.approx(1 - 0.554)


def test_stages_keep_the_mean_periods_and_the_paper_s_r0():
    plain, staged = mold().params, mold(**STAGED).params
    for rate, stages in (("sigma", 3), ("gamma", 2)):
        steps = stages / -np.expm1(-stages * staged[rate] * DAY / 2)
        assert steps / 2 == pytest.approx(1 / -np.expm1(-plain[rate] * DAY))
    assert staged["R0"] == pytest.approx(plain["R0"])


def test_the_sinusoid_starts_as_the_first_harmonic_of_the_terms():
    days = (np.arange(36525) + 0.5) / 100
    season = [lesson(day, mold().params["amplitude"])[0] / (30 * 200.02) for day in days]
    harmonic = 2 * np.mean(season * np.exp(2j * np.pi * days * DAY))
    ours = mold(**BARE).params
    assert ours["amplitude"] * np.exp(2j * np.pi * ours["phase"]) == pytest.approx(harmonic, 1e-4)


VARIANTS = st.fixed_dictionaries(
    {
        "form": st.sampled_from(["lesson", "paper"]),
        "seasonality": st.sampled_from(["terms", "sinusoidal"]),
        "process": st.sampled_from(["euler", "chain"]),
        "latent_stages": st.integers(1, 5),
        "infectious_stages": st.integers(1, 3),
        "steps_per_day": st.integers(2, 5),
    }
)


@given(VARIANTS, VARIANTS)
def test_conversions_compose_and_return(first, second):
    start = dict(mold().params)
    there = convert_params(convert_params(start, "lesson", first), first, second)
    back = convert_params(there, second, "lesson")
    assert back | {"sigmaSE": start["sigmaSE"]} == pytest.approx(start, rel=1e-12)


def test_conversion_keeps_the_container():
    table = pomp.load_dataset("UKMeasles")["estimates"]
    array = convert_params(table, "lesson", "001b")
    frame = convert_params(table.to_pandas().assign(loglik=-1.0), "lesson", "001b")
    assert array.dims == table.dims and {"alpha", "mu"}.isdisjoint(frame)
    pd.testing.assert_frame_equal(array.to_pandas().assign(loglik=-1.0), frame, check_names=False)
    one = convert_params(table.sel(town="Mold").to_pandas(), "lesson", "001b")
    assert one["R0"] == pytest.approx(21.4 * 301.02 * DAY / -np.expm1(-301.02 * DAY))
    assert one["R0"] == pytest.approx(frame["R0"]["Mold"])
    back = convert_params(array, "001b", "lesson").sel(town="Mold")
    assert back.sel(parameter=["R0", "alpha", "mu"]).values == pytest.approx([21.4, 1, 0.02])


@pytest.mark.parametrize(
    ("params", "source", "message"),
    [
        ({"R0": 1}, "lesson", "lacks 'mu'"),
        ({"alpha": 1, "R0": 1}, "001b", "lacks 'sigma'"),
        ({"mu": 1, "R0": 1}, "001b", "has 'mu'"),
        ({"R0[Mold]": 1}, "lesson", "panel's"),
        ({"R0": 1, "sigma": 1, "gamma": 0, "amplitude": 0}, "001b", "'gamma' must be above 0"),
        ({}, {"stages": 2}, "An option in source"),
        ([1], "lesson", "not a list"),
    ],
)
def test_bad_conversions(params, source, message):
    with pytest.raises(pomp.ArgumentError, match=message):
        convert_params(params, source, "paper")


def test_another_delay_needs_no_compilation(compilations):
    first = path(mold())
    before = compilations()
    for delay in (0, 2.5, 6):
        assert not np.array_equal(path(mold(delay=delay)), first)
    assert compilations() == before
    with pytest.warns(pomp.PompWarning, match="before 1944"):
        mold(delay=7)


def test_counts_are_replaced_by_date():
    usual = pomp.obs(pomp.load_model("measles")).values.ravel()
    changed = pomp.load_model("measles", cases={"1955-08-26": 76, "1950-01-06": None})
    np.testing.assert_array_equal(
        pomp.obs(changed).values.ravel(), [np.nan, *usual[1:294], 76, *usual[295:]]
    )


@pytest.mark.slow
def test_options_reach_a_panel_a_file_a_worker_and_the_command_line(tmp_path, capsys):
    cases = {"lees": {"1950-01-06": 9}}
    panel = pomp.load_model("measles", towns="Lees,Oswestry", shared="rho", cases=cases, **STAGED)
    pomp.save(panel, tmp_path / "panel.nc")
    lees = pickle.loads(pickle.dumps(pomp.load(tmp_path / "panel.nc").sel(unit="Lees")))
    assert lees._traced == panel.units["Oswestry"]._traced and "E3" in lees.statenames
    assert pomp.obs(lees).values.flat[0] == 9 != pomp.obs(panel.units["Oswestry"]).values.flat[0]

    flags = "--town Mold --seasonality sinusoidal --cohort false --noise false"
    out = tmp_path / "paths.nc"
    assert main(["simulate", "measles", *flags.split(), "--json", "--out", str(out)]) == 0
    assert json.loads(capsys.readouterr().out)["nsim"] == 1
    assert pomp.load(out).model._traced == mold(**BARE)._traced


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"form": "001"}, "'lesson' or '001b' or 'paper'"),
        ({"cohort": 0.5}, "To set the parameter 'cohort'"),
        ({"noise": 0}, "To set the parameter 'sigmaSE'"),
        ({"latent_stages": 1.5}, "latent_stages must be a whole number"),
        ({"steps_per_day": 0}, "steps_per_day must be"),
        ({"process": "chain", "noise": True}, "one person at a time"),
        ({"town": "Mold", "infectious_stages": 4}, "Mold .* 1.78 days .* steps_per_day=3 "),
        ({"cases": {"1955-08-27": 76}}, "nearest is 1955-08-26"),
        ({"cases": {"26/08/1955": 76}}, "for a date"),
        ({"cases": {"1955-08-26": 7.5}}, "whole number"),
        ({"cases": 76}, "counts by date"),
        ({"towns": ["Lees"], "cases": {"1955-08-26": 76}}, "goes by town"),
    ],
)
def test_bad_options(options, message):
    with pytest.raises(pomp.ArgumentError, match=message):
        pomp.load_model("measles", **options)
