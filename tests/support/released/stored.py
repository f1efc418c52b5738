"""One small file of each kind that the package stores. Writing them needs no R."""

import json

import numpy as np
import pandas as pd

import pypomp_compat
import pypomp_core as pomp
from pypomp_plugins import tsir

WALK = {"rw_sd": {"r": 0.05, "X_0": pomp.ivp(0.1)}, "cooling_fraction_50": 0.5}
RUN = {"Np": 8, "seed": 1, "sampler": "portable"}


def gompertz():
    return pomp.window(pomp.load_model("gompertz"), end=12)


def in_c():
    """A model that a file holds whole: snippets, covariates, dates and a prior."""
    code = {
        "rinit": "x = x_0;",
        "dmeasure": "lik = dnorm(y, x, 1, give_log);",
        "rmeasure": "y = rnorm(x, 1);",
        "dprior": "lik = dnorm(a, 0, 1, give_log);",
        "rprior": "a = rnorm(0, 1);",
    }
    return pomp.pomp(
        {"day": pd.date_range("2020-01-02", periods=5), "y": [0.3, -0.4, 1.2, 0.8, 0.1]},
        times="day",
        t0="2020-01-01",
        time_unit="day",
        rprocess=pomp.discrete_time(pypomp_compat.Csnippet("x = rnorm(a * x + push, 1);")),
        covar=pomp.covariate_table(push=[0, 1], times=[-1, 9]),
        statenames=["x"],
        paramnames=["a", "x_0"],
        params={"a": 0.5, "x_0": 0},
        **{role: pypomp_compat.Csnippet(text) for role, text in code.items()},
    )


def checkpointed(folder):
    return pomp.search(gompertz(), reps=2, Nmif=2, eval_reps=2, checkpoint=folder, **WALK, **RUN)


def polished(folder):
    return pomp.polish(gompertz(), Npolish=2, pars=["r", "tau"], checkpoint=folder, **RUN)


def of_one_model(folder):
    model, snippets = gompertz(), in_c()
    filters = pomp.pfilter(
        model, reps=2, pred_mean=True, pred_var=True, filter_mean=True, filter_traj=True,
        save_states="filter", params=[{"r": 0.1}, {"r": 0.2}], **RUN,
    )  # fmt: skip
    benchmark, probes = pomp.arma_benchmark(model, (1, 0)), {"mean": pomp.probe_mean("y")}
    proposal, x = pomp.mvn_diag_rw({"a": 0.3}), np.linspace(-2, 2, 12)
    return [
        filters,
        benchmark,
        pomp.anomalies(filters, benchmark),
        pomp.simulate(snippets, nsim=2, seed=1),
        pomp.mif(model, Nmif=2, **WALK, **RUN),
        pomp.mop(model, pars=["r"], **RUN),
        pomp.ifad(model, Nmif=1, Ngrad=2, **WALK, **RUN),
        checkpointed(folder / "checkpoint"),
        polished(folder / "polish-checkpoint"),
        pomp.profile(model, {"tau": [0.1, 0.2]}, Nmif=1, eval_reps=2, **WALK, **RUN),
        pomp.slice(model, {"tau": [0.1, 0.2]}, reps=2, **RUN),
        pomp.mcap(-(x**2) + 0.1 * np.sin(9 * x), x, Ngrid=50),
        pomp.probe(snippets, probes, 10, seed=1),
        pomp.spect(model, kernel_width=3, nsim=5, seed=1),
        pomp.trajectory(model),
        pomp.pmcmc(snippets, Nmcmc=4, proposal=proposal, **RUN),
        pomp.abc(snippets, probes, 4, proposal=proposal, scale=1, epsilon=2, seed=1),
        pomp.bsmc2(snippets, **RUN),
        pomp.wpfilter(model, trigger=0.5, **RUN),
        pomp.enkf(model, **RUN),
        pomp.smooth(model, Nfilter=3, **RUN),
        pomp.project(model, [13, 14], nsim=4, **RUN),
        pypomp_compat.crosscheck(pomp.pfilter(snippets, reps=4, **RUN), snippets, seed=2),
    ]


def of_a_panel():
    panel = pomp.panel({"north": gompertz(), "south": pomp.window(gompertz(), end=5)}, ["r"])
    return [
        pomp.simulate(panel, seed=1),
        pomp.pfilter(panel, **RUN),
        pomp.enkf(panel, **RUN),
        pomp.mif(panel, Nmif=1, **WALK, **RUN),
        pomp.search(panel, reps=2, Nmif=1, eval_reps=2, **WALK, **RUN),
        pomp.profile(panel, {"r": [0.1, 0.2]}, Nmif=1, eval_reps=2, **WALK, **RUN),
    ], panel


def of_tsir():
    time = 2000 + np.arange(208) / 26
    series = pd.DataFrame({"time": time, "cases": np.nan, "births": 1e4, "reporting": 0.5})
    params = {"alpha": 0.97, "sigma_eps": 0.1, "rho": 1, "psi": 0, "S_0": 1.2e6, "I_0": 8000}
    params |= {f"beta{k + 1}": 1.1e-6 * (1 + 0.2 * np.cos(np.pi * k / 13)) for k in range(26)}
    series = series.assign(vaccinated=0.0, campaign=0.0)
    path = pomp.simulate(pomp.load_model("tsir", series=series, params=params), seed=1)
    ages = pd.DataFrame({"age": range(30), "n": 100 * 0.8 ** np.arange(30)})
    fit = tsir.fit(path.to_dataframe()[["time", "cases"]], births=260_000, ages=ages)
    return [
        fit,
        tsir.predict(fit, 5, seed=1),
        tsir.attractor(fit, [5000, 20_000]),
        tsir.sensitivity(fit, [4], []),
    ]


def cached_value():
    return {"paths": pomp.simulate(gompertz(), nsim=2), "table": pd.DataFrame({"n": [1, 2]})}


def facts(result):
    """What a later release must still say of the file."""
    table = json.loads(result.summary().to_json(double_precision=15))
    return {"class": type(result).__name__, "seed": result.seed, "summary": table}


def write(folder):
    folder.mkdir()
    panels, panel = of_a_panel()
    results = {one.kind: one for one in [*of_one_model(folder), *panels, *of_tsir()]}
    for name, one in (results | {"model": in_c(), "panel": panel}).items():
        pomp.save(one, folder / f"{name}.nc")
    pomp.stew(folder / "stewed.zip", cached_value, seed=1)
    (folder / "translated.py.txt").write_text(pypomp_compat.translate(in_c()))
    (folder / "facts.json").write_text(json.dumps({k: facts(v) for k, v in results.items()}) + "\n")
    for lock in folder.rglob("*.lock"):
        lock.unlink()
