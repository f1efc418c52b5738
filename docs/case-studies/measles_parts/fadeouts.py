"""Weeks without a case against population: the critical community size."""

import numpy as np
import pandas as pd
from scipy.optimize import isotonic_regression
from study import canvas

import pypomp_core as pomp
from measles_parts.description import YEARS, by_size, population
from measles_parts.fitting import he_table, paper_model

SIZES = (3000, 10_000, 30_000, 100_000, 300_000, 1_000_000)
RARE = 0.05  # the share of weeks without a case, at what is called the critical size here


def empty_weeks(model, nsim, seed, **changes):
    return (pomp.obs(pomp.simulate(model, nsim=nsim, seed=seed, **changes)) == 0).mean().item()


def typical_towns(sizes, nsim):
    """The 20 towns' median estimates and births per head, with three regressed on size."""
    table = pd.DataFrame([dict(paper_model(town).params) for town in by_size()])
    logs = np.log(population()[by_size()].to_numpy())
    lines = {name: np.polyfit(logs, np.log(table[name]), 1) for name in ("gamma", "iota", "psi")}
    totals = pomp.load_dataset("UKMeasles")[["smooth_pop", "smooth_birthrate"]].sum("town")
    per_head = (totals["smooth_birthrate"] / totals["smooth_pop"]).to_series()
    for size in sizes:
        own = {name: np.exp(np.polyval(line, np.log(size))) for name, line in lines.items()}
        covar = pd.DataFrame({"pop": size, "birthrate": per_head * size}).reset_index()
        yield empty_weeks(
            paper_model("London"), nsim, seed=2, params={**table.median(), **own, "alpha": 1},
            covar=pomp.covariate_table(covar, times="time"),
        )  # fmt: skip


def read_off(shares):
    """From the nearest curve that never rises with the population."""
    logs = np.log(shares.sort_index().index.to_numpy(float))
    curve = isotonic_regression(shares.sort_index(), increasing=False).x
    at_sizes = dict(zip(SIZES, np.interp(np.log(SIZES), logs, curve), strict=True))
    return at_sizes | {"critical_size": np.exp(np.interp(-RARE, -curve, logs))}


def fadeouts(study):
    dataset, nsim = pomp.load_dataset("UKMeasles"), study.effort(20, 100, 1000)
    urban = [unit for unit in dataset["unit"].values if ".RD" not in unit]
    seen = (dataset["cases"].sel(unit=urban, date=YEARS) == 0).mean("date").values
    towns = by_size()[:: study.effort(10, 1, 1)]
    sizes = np.geomspace(1e3, 4e6, study.effort(6, 30, 90))
    own = [empty_weeks(paper_model(town), nsim, seed=1) for town in towns]
    curves = {
        f"observed in {len(urban)} urban units": (population()[urban], seen, "C7."),
        "simulated at each town's estimates": (population()[towns], own, "C0o"),
        "simulated for a typical town": (sizes, [*typical_towns(sizes, nsim)], "C1-"),
    }
    if (theirs := he_table("ccssim")) is not None:
        curves["simulated by He et al."] = (theirs["pop"], theirs["prop.fadeout"], "k:")

    figure, axis = canvas(height=3.4)
    for label, curve in curves.items():
        axis.semilogx(*curve, ms=4, label=label)
    axis.axvline(300_000, color="k", ls="--", lw=0.8)
    axis.set(xlabel="population in 1950", ylabel="share of weeks without a case")
    axis.legend()
    study.figure("fadeouts", figure)
    rows = {label: read_off(pd.Series([*y], [*x])) for label, (x, y, _) in curves.items()}
    study.table("fadeouts", pd.DataFrame(rows).T.rename_axis("source"))
