"""The lessons' two exercises, the paper's Markov chain, and a panel of towns."""

import numpy as np
import pandas as pd
from study import canvas

import pypomp_core as pomp
from measles_parts.fadeouts import empty_weeks
from measles_parts.fitting import climbing, evaluated, paper_model, share_in_band, with_periods

PANEL = ("Northwich", "Bedwellty", "Consett", "Hastings")
SHARED = ("sigma", "gamma", "alpha")


def compared(study, models, **effort):
    rows = {name: evaluated(study, name, *own, **effort).iloc[0] for name, own in models.items()}
    return pd.DataFrame(rows).T.rename_axis("model")[["loglik", "loglik_se"]].astype(float)


def reformulated(study):
    """Exercise 5.1: no cohort effect, and then a sinusoid in place of the school terms."""
    london, without = paper_model("London"), paper_model("London", cohort=False)
    paths = [
        pomp.obs(pomp.simulate(model, nsim=study.effort(20, 200, 2000), params=params, seed=1))
        for model, params in ((london, {"cohort": 0}), (without, None))
    ]
    sinusoid = paper_model("London", seasonality="sinusoidal")
    count = study.effort(2, 8, 30)
    grid = pd.MultiIndex.from_product(
        [np.linspace(0.05, 0.4, count), np.linspace(-0.1, 0.25, count)],
        names=["amplitude", "phase"],
    ).to_frame(index=False)
    surface = evaluated(study, "sinusoid-grid", sinusoid, grid, particles=1000, reps=1)
    best = surface.loc[surface["loglik"].idxmax(), ["amplitude", "phase"]].astype(float)
    models = {
        "cohort=0": (london, {"cohort": 0}),
        "no cohort in the code": (without,),
        "school terms": (london,),
        "best sinusoid": (sinusoid, best),
    }
    table = compared(study, models, particles=5000)
    table["simulated_cases"] = [*(own.mean().item() for own in paths), np.nan, np.nan]
    study.table("reformulated", table.join(best.to_frame("best sinusoid").T))

    heights = surface.pivot(index="amplitude", columns="phase", values="loglik")
    figure, axis = canvas(height=3.4)
    drops = (heights - heights.max(axis=None)).clip(lower=-300)
    figure.colorbar(
        axis.contourf(heights.columns, heights.index, drops, 15), label="log likelihood"
    )
    axis.plot(best["phase"], best["amplitude"], "k+")
    axis.set(xlabel="phase, in years after 1 January", ylabel="amplitude")
    study.figure("sinusoid", figure)


def without_noise(study):
    """Exercise 5.2: sigmaSE = 0 and alpha = 1, with rho and iota held."""
    london, held = paper_model("London"), ("sigmaSE", "alpha", "rho", "iota")
    starts = [
        {"sigmaSE": 0, "alpha": 1, "R0": R0, "S_0": 1.3 / R0, "sigma": rate, "gamma": rate}
        | {"amplitude": amplitude}
        for R0, rate, amplitude in ((40, 35, 0.3), (20, 100, 0.1))
    ]
    for number, size in enumerate((0.015, 0.005)[: study.effort(1, 2, 2)]):
        settings = climbing(study, size, 2000, 24, held) | study.resumable(
            f"without-noise-{number}"
        )
        found = pomp.search(london, starts, seed=number, **settings)
        starts = found.to_dataframe()
    fits = {"published": dict(london.params), "without noise": dict(found.best.model.params)}
    table = with_periods(evaluated(study, "without-noise", london, [*fits.values()]))

    figure, axes = canvas(2, sharex=True, sharey=True)
    inside = []
    for (name, params), axis in zip(fits.items(), axes, strict=True):
        paths = pomp.simulate(london, nsim=study.effort(20, 500, 5000), params=params, seed=3)
        paths.plot(axis, vars="cases", envelope=[0.5, 0.95])
        axis.set_title(name)
        inside.append(share_in_band(paths, london))
    study.figure("without-noise", figure)
    table = table.drop(columns=["status", "mu"], errors="ignore").assign(in_envelope=inside)
    study.table("without-noise", table.set_axis(pd.Index(fits, name="fit")))


def chain(study):
    """Halesworth with demographic noise alone: daily steps, finer ones, and event by event."""
    models = {
        "daily steps": (paper_model("Halesworth", noise=False),),
        "4 steps a day": (paper_model("Halesworth", noise=False, steps_per_day=4),),
        "Markov chain": (paper_model("Halesworth", process="chain"),),
    }
    models = dict([*models.items()][study.effort(2, 0, 0) :])
    table = compared(study, models, particles=4000)
    nsim = study.effort(20, 1000, 10_000)
    table["weeks_without_cases"] = [empty_weeks(model, nsim, 4) for (model,) in models.values()]
    study.table("chain", table)


def panel(study):
    """Four towns with the two periods and the mixing exponent in common, against their own."""
    towns = PANEL[: study.effort(2, None, None)]
    apart = pomp.load_model("measles", towns=towns, form="paper")
    shared = pomp.load_model("measles", towns=towns, form="paper", shared=SHARED)
    settings = climbing(study, 0.003, 4000, 12, held=("sigmaSE",)) | study.resumable("panel")
    found = pomp.search(shared, block=True, reps=study.effort(1, 1, 20), seed=5, **settings).best
    trace = pomp.traces(found, shared.paramnames)
    mean = np.exp(np.log(trace[len(trace) // 3 :]).mean("iteration"))
    fits = {
        "apart and published": apart,
        "shared at the start": shared,
        "shared and fitted": pomp.panel(shared, params=mean.to_series()),
    }
    table = compared(study, {f"panel {name}": (fit,) for name, fit in fits.items()}, particles=8000)
    table["df"] = [len(fit.paramnames) - 2 * len(towns) for fit in fits.values()]  # mu and R_0
    study.table("panel", table.set_axis(pd.Index(fits, name="fit")))
    own = {town: dict(fits["shared and fitted"].sel(unit=town).params) for town in towns}
    study.table("panel-estimates", with_periods(pd.DataFrame(own).T).rename_axis("town"))
