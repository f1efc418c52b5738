"""The data, and the published estimates against each town's size and births."""

import numpy as np
from study import canvas

import pypomp_core as pomp
from measles_parts.fitting import paper_model, with_periods

YEARS = slice("1950", "1963")


def population():
    return pomp.load_dataset("UKMeasles")["pop"].sel(year=1950).to_series()


def by_size():
    """The 20 towns, smallest first."""
    return population()[pomp.load_dataset("UKMeasles")["town"].values].sort_values().index.tolist()


def data(study):
    dataset, towns = pomp.load_dataset("UKMeasles"), by_size()
    figure, axes = canvas(5, 4, height=1.2, sharex=True)
    for town, axis in zip(towns, axes.flat, strict=True):
        cases = dataset["cases"].sel(unit=town, date=YEARS)
        axis.plot(1950 + np.arange(cases.size) * 7 / 365.25, cases, "k", lw=0.5)
        axis.set_title(town, fontsize=9)
    study.figure("cases", figure)

    figure, (chart, births, people) = canvas(1, 3, height=3.4)
    chart.plot(dataset["long"], dataset["lat"], ".", color="0.8", ms=2)
    chosen = dataset.sel(unit=towns)
    chart.scatter(chosen["long"], chosen["lat"], np.sqrt(population()[towns]) / 10, zorder=3)
    chart.set(aspect=1 / np.cos(np.radians(53)), xlabel="longitude", ylabel="latitude")
    london, smooth = dataset.sel(unit="London"), pomp.covariates(paper_model("London"))
    for axis, raw, name, shift in ((births, "births", "birthrate", 0.5), (people, "pop", "pop", 0)):
        axis.plot(london["year"] + shift, london[raw], "k.", label="recorded")
        axis.plot(smooth["time"], smooth.sel(covariate=name), label="covariate")
        axis.set(title=f"London's {name}", xlabel="year")
    births.legend()
    study.figure("covariates", figure)


def estimates():
    table = pomp.load_dataset("UKMeasles")["estimates"].to_pandas().loc[by_size()]
    return with_periods(table).assign(pop=population())


def sizes(study):
    table = estimates()
    names = ["IP", "iota", "psi", "R0", "LP", "amplitude", "alpha", "rho", "sigmaSE", "cohort"]
    spearman = table[names].corrwith(table["pop"], method="spearman")
    study.table("sizes", spearman.rename_axis("parameter").to_frame("spearman"))
    figure, axes = canvas(1, 4)
    for name, axis in zip(names, axes, strict=False):
        axis.loglog(table["pop"], table[name], "o", ms=4)
        axis.set(title=f"{name}: {spearman[name]:+.2f}", xlabel="population")
    study.figure("sizes", figure)


def reporting_by_regression(town, delay=4):
    """Nearly every child caught measles, so cumulative cases rise with cumulative births."""
    unit = pomp.load_dataset("UKMeasles").sel(unit=town, date=YEARS)
    cases = unit["cases"].groupby("date.year").sum()
    births = unit["births"].sel(year=cases["year"].values - delay)
    return float(np.polyfit(births.cumsum(), cases.cumsum(), 1)[0])


def reporting(study):
    table = estimates()[["rho"]].assign(regression=[*map(reporting_by_regression, by_size())])
    study.table("reporting", table.rename_axis("town"))
    figure, axis = canvas(height=3.4)
    axis.plot(table["regression"], table["rho"], "o")
    axis.axline((0, 0), slope=1, color="k", lw=0.8)
    axis.set(xlabel="slope of cases on births", ylabel="estimate of rho", aspect=1)
    study.figure("reporting", figure)
