"""Thakkar (2022): how the share of measles cases reported changed in 60 cities, 1944-66."""

import functools

import aged_epidemic
import numpy as np
import pandas as pd
from matplotlib.figure import Figure
from study import Study

import pypomp_core as pomp
from pypomp_plugins import tsir

YEARS = 23  # of each simulated epidemic, as in the data


@functools.cache
def cities_fit(**settings):
    return tsir.fit(pomp.load_dataset("UKCities"), **settings)


def drawn(result, panels=1):
    figure = Figure(figsize=(9, 1 + 2.4 * panels), layout="constrained")
    result.plot(figure.subplots(panels, sharex=True))
    return figure


def headline(fit):
    data = fit.estimates
    annual = data["annual_reporting"].values
    return {
        "annual_1944": annual[0],
        "annual_1966": annual[-1],
        "low_1947": data["reporting"].sel(time=slice(1947, 1947.99)).min().item(),
        **{name: data[name].item() for name in ("S0", "alpha", "sigma_eps", "objective")},
    }


def paper(study):
    """The published fit and its four figures."""
    fit = cities_fit(paper=True)
    prediction = tsir.predict(fit, study.effort(100, 10_000, 100_000), seed=1)
    scan = tsir.attractor(fit, np.linspace(100, 30_000, study.effort(10, 1000, 1000)))
    study.table("paper", pd.DataFrame([headline(fit)]))
    study.table("scores", prediction.summary())
    for name, figure in tsir.figures(fit, prediction, scan).items():
        study.figure(name, figure)
    study.figure("predictions", drawn(prediction, 2))


def uncertainty(study):
    """Other optima, other smoothing, the default fit, and the cycles of each."""
    fit = cities_fit(paper=True)
    fits = {"paper": fit, "paper, lower optimum": fit.optimum(0)}
    if study.level > 1:
        fits["paper, marginal noise"] = cities_fit(paper=True, sigma_eps="marginal")
        fits["default"] = cities_fit()
        study.figure("corrected", drawn(cities_fit()))
    table = pd.DataFrame({name: headline(one) for name, one in fits.items()}).T
    study.table("settings", table.rename_axis("fit"))

    smoothing = tsir.sensitivity(fit, *study.effort([8], [], [np.arange(2, 11), np.arange(1, 7)]))
    rates = smoothing.to_dataset()["reporting"].sel(time=slice(1947, 1947.99))
    columns = ["annual_smoothing", "seasonal_smoothing", "S0", "alpha", "sigma_eps", "optima"]
    study.table("smoothing", smoothing.summary()[columns].assign(low_1947=rates.min("time")))
    study.figure("smoothing", drawn(smoothing))

    births = np.linspace(100, 30_000, study.effort(10, 300, 3000))
    names = [name for name in fits if not name.endswith("noise")]
    scans = {name: tsir.attractor(fits[name], births) for name in names}
    figure = Figure(figsize=(10, 3.2), layout="constrained")
    for axis, name in zip(figure.subplots(1, len(names), sharey=True), names, strict=True):
        scans[name].plot(axis)[0].set_title(name)
    study.figure("cycles", figure)
    ranges = pd.concat({name: scan.summary() for name, scan in scans.items()}, names=["fit", None])
    study.table("cycles", ranges.droplevel(1))


def compare(study, fit, seed):
    """Each form of reporting, after IF2 on the rest, and the benchmark."""
    rows, climbed = {}, {}
    Np, Nmif, reps = study.effort((100, 0, 2), (2000, 25, 5), (20_000, 200, 20))
    for form in study.effort(["constant"], *[["constant", "annual", "period"]] * 2):
        model = pomp.pomp(fit.to_model(form), params={"psi": 0.05})
        walk = {name: 0.002 for name in model.paramnames if name.startswith("beta")}
        walk |= {"sigma_eps": 0.01, "psi": 0.02, "rho": 0.001}
        walk |= {"S_0": pomp.ivp(0.03), "I_0": pomp.ivp(0.05)}
        if Nmif:
            steps = {"rw_sd": pomp.rw_sd(**walk), "cooling_fraction_50": 0.05}
            model = pomp.mif(model, Np=Np, Nmif=Nmif, seed=seed, **steps).model
        climbed[form] = model
        filters = pomp.pfilter(model, Np=study.effort(1, 3, 3) * Np, reps=reps, seed=seed)
        loglik, params = pomp.logmeanexp(pomp.logLik(filters), se=True), model.params
        rows[form] = {"loglik": float(loglik.est), "se": float(loglik.se)}
        rows[form] |= {name: params[name] for name in ("sigma_eps", "psi")}
    order = study.effort((1, 0), (2, 2), (2, 2))
    rows["ARMA"] = {"loglik": pomp.logLik(pomp.arma_benchmark(fit.model, order)).item()}
    return pd.DataFrame(rows).T, climbed["constant"]


def likelihood(study):
    """Constant against changing reporting, on the data and where reporting is truly constant."""
    cities = pomp.load_dataset("UKCities")
    table, constant = compare(study, cities_fit(paper=True), seed=2)
    tables = {"observed": table}
    for number in range(1, study.effort(0, 2, 50) + 1):
        cases = pomp.obs(pomp.simulate(constant, seed=100 + number)).sel(observable="cases")
        fit = tsir.fit(cities.assign(cases=("time", cases.values)), paper=True)
        tables[f"control {number}"] = compare(study, fit, seed=200 + number)[0]
    study.table("likelihood", pd.concat(tables, names=["data", "reporting"]))

    probes = [pomp.probe_sd("cases"), pomp.probe_acf("cases", [26, 52], type="correlation")]
    checked = pomp.probe(
        cities_fit(paper=True), probes, nsim=study.effort(20, 1000, 10_000), seed=3
    )
    study.table("probes", checked.summary())


def scores(fit, S, I):
    """One fit beside the truth: its errors, and the share of true values in each 95% band."""
    data = fit.estimates
    truth = aged_epidemic.true_rate(data["time"].values, data.sizes["year"])
    yearly = truth.reshape(data.sizes["year"], -1).mean(axis=1)
    annual, period = data["annual_reporting"].values - yearly, data["reporting"].values - truth
    dip = ((aged_epidemic.DIP[0] <= data["time"]) & (data["time"] < aged_epidemic.DIP[1])).values

    def covered(name, true):
        return abs(data[name].values - true) <= 1.96 * data[f"{name}_sd"].values

    return {
        "constant_rmse": np.sqrt(np.mean((data["constant_reporting"].item() - truth) ** 2)),
        "annual_bias": annual.mean(),
        "annual_rmse": np.sqrt(np.mean(annual**2)),
        "period_rmse": np.sqrt(np.mean(period**2)),
        "dip": 1 - (data["reporting"] / data["reporting_prior"])[dip].mean().item(),
        **{name: data[name].item() for name in ("alpha", "sigma_eps")},
        "annual_coverage": covered("annual_reporting", yearly).mean(),
        "period_coverage": covered("reporting", truth).mean(),
        "trend_coverage": covered("reporting_prior", truth).mean(),
        "constant_coverage": covered("constant_reporting", truth @ I / I.sum()).mean(),
        "S0_coverage": covered("S0", S[0]).mean(),
        "S0_prior_coverage": covered("S0_prior", S[0]).mean(),
        "alpha_coverage": covered("alpha", aged_epidemic.PARAMS["alpha"]).mean(),
        "beta_coverage": covered("beta", aged_epidemic.true_beta()).mean(),
        **{
            f"{name}_coverage": covered(name, true).mean()
            for name, true in {"susceptibles": S, "infections": I}.items()
            if f"{name}_sd" in data
        },
        "inside_dip": covered("reporting", truth)[dip].mean(),
    }


def prediction_scores(fit, S, I, nsim):
    """The share of the cases, and of the true I and S, in the 95% bands of each mode."""
    data = tsir.predict(fit, nsim, seed=1).to_dataset()
    low, high = (data["quantiles"].sel(quantile=p) for p in (0.025, 0.975))
    truth = np.array([data["cases"], I, S])
    inside = ((low <= truth) & (truth <= high)).mean("time").to_series()
    return {f"{mode}_{variable}": share for (mode, variable), share in inside.items()}


def recovery(study):
    """Simulated epidemics, whose reporting rate is known."""
    nsim, plan = study.effort(1, 30, 1000), aged_epidemic.vaccination(YEARS)
    trials = {
        "unvaccinated": (0, {}),
        "vaccinated": (1, plan),
        "vaccinated, tables left out": (1, {}),
        "unvaccinated, paper": (0, {"paper": True, "starts": 1}),
    }
    figure = Figure(figsize=(9, 8), layout="constrained")
    axes, rows = figure.subplots(len(trials), sharex=True), []
    for name, axis in zip(list(trials)[: study.effort(2, None, None)], axes, strict=False):
        vaccinate, options = trials[name]
        cases, _, ages = aged_epidemic.epidemics(YEARS, nsim, vaccinate, seed=4)
        states = aged_epidemic.true_states(YEARS, nsim, vaccinate, seed=4)
        for sim, (S, I) in enumerate(zip(*states, strict=True)):
            try:
                series = cases.isel(sim=sim, drop=True)
                fit = tsir.fit(series, births=aged_epidemic.BIRTHS, ages=ages, **options)
            except pomp.RunError:
                rows.append({"trial": name, "failed": 1})
                continue
            predicted = prediction_scores(fit, S, I, study.effort(100, 400, 2000))
            rows.append({"trial": name, "failed": 0, **scores(fit, S, I), **predicted})
            if not sim:
                fit.plot(axis)[0].set(title=f"{name} (truth in black)", xlabel="", ylim=(0, 1))
                axis.plot(
                    cases["time"], aged_epidemic.true_rate(cases["time"], YEARS), "k", zorder=4
                )
    trial = pd.DataFrame(rows).groupby("trial", sort=False)
    study.table("recovery", trial.mean())
    study.table("recovery_se", trial.sem())
    study.figure("recovery", figure)


if __name__ == "__main__":
    Study("dynamic-reporting", __doc__, paper, uncertainty, likelihood, recovery).run()
