"""Profile likelihoods for London and Hastings, beside those of He et al."""

import warnings

import numpy as np
import pandas as pd
from scipy.interpolate import PchipInterpolator
from study import canvas

import pypomp_core as pomp
from measles_parts.fitting import AMPLITUDE_UNIT, evaluated, he_table, paper_model, with_periods
from measles_parts.refits import RIDGE, refitted
from measles_parts.surface import nudged, polished
from pypomp_plugins.models.measles import convert_params

# The amplitudes are on the lessons' scale, as they are in He et al.'s tables.
GRIDS = {
    "London": {
        "R0": [25, 31, 36, 41, 46, 52, 58, 65, 74],
        "amplitude": [0.25, 0.4, 0.55, 0.7, 0.85],
        "cohort": [0.05, 0.25, 0.5, 0.75, 0.95],
        "iota": [0.01, 1, 10, 30, 60],
        "sigmaSE": [0.03, 0.06, 0.085, 0.11, 0.14],
        "alpha": [0.9, 0.94, 0.98, 1.02, 1.06],
        "delay": [2, 3, 4, 5, 6],
    },
    "Hastings": {
        "R0": [12, 16, 21, 28, 38, 51, 68, 90, 120],
        "amplitude": [0.05, 0.2, 0.4, 0.6, 0.85],
        "cohort": [0.05, 0.25, 0.5, 0.75, 0.95],
        "iota": [0.02, 0.06, 0.17, 0.4, 0.9],
        "sigmaSE": [0.01, 0.04, 0.1, 0.18, 0.3],
        "alpha": [0.8, 0.88, 0.96, 1.02, 1.08],
        "delay": [2, 3, 4, 5, 6],
    },
}
STAGED_R0 = [20, 25, 30, 36, 43, 52]
STAGES = {"latent_stages": 3, "infectious_stages": 3}
NOISE = {"Hastings": 3}
LOGGED = ("R0", "iota")
THEIR_FILES = {"R0": "R0profile", "sigmaSE": "env_noise"}
DROP = 1.92  # half of the 95% point of chi-squared


def moved(model, params, name, value):
    """`params` with one value changed, and the others brought along to keep its epidemics."""
    start = dict(params)
    if name == "alpha":
        infectious = float(pomp.obs(model).mean()) / start["rho"] * 52 / start["gamma"]
        start["R0"] *= infectious ** (start["alpha"] - value)
    elif name in ("R0", "amplitude", "sigmaSE"):
        factor = np.clip((value / start[name]) ** (1 / RIDGE[name]), 0.6, 1.6)
        start |= {other: start[other] * factor**power for other, power in RIDGE.items()}
        start["amplitude"] = min(start["amplitude"], 0.9 / AMPLITUDE_UNIT)
        start["R_0"] = 1 - start["S_0"] - start["E_0"] - start["I_0"]
    return start | ({} if name == "delay" else {name: value})


def denser(study, name, values):
    if study.level == 1:
        return values[2:4]
    spaced = np.geomspace if name in LOGGED else np.linspace
    return values if study.level == 2 else spaced(values[0], values[-1], 25).tolist()


def one_profile(study, label, name, values, build, peak):
    """Outwards from the peak on each side. A point starts from its neighbour's end."""
    unit, rows = AMPLITUDE_UNIT if name == "amplitude" else 1, {}
    values, middle = denser(study, name, values), peak.params.get(name, 4) * unit
    for side in ([v for v in values if v >= middle], [v for v in values[::-1] if v < middle]):
        end = peak.holding(name)
        for value in side:
            model, own = build(value) if name == "delay" else build(), f"{label}-{name}-{value:g}"
            start = end._replace(params=moved(model, end.params, name, value / unit))
            end = nudged(study, own, model, start, rounds=2, noise=NOISE.get(label, 1))
            rows[value] = evaluated(study, own, model, end.params, particles=4000).iloc[0]
    table = pd.DataFrame(rows).T.drop(columns=["status", "mu"]).astype(float)
    return table.sort_index().rename_axis("value").reset_index()


def first_peak(study, town):
    """The refit's curvature, at its own estimate or the published: whichever has alpha nearer 1."""
    peak = refitted(study, town)[1]
    both = peak.params, dict(paper_model(town).params)
    return peak._replace(params=min(both, key=lambda params: abs(params["alpha"] - 1)))


def town_profile(study, town, name, peak):
    """As in He et al.'s tables, alpha is 1, except in its own profile and the delay's."""
    if name not in ("alpha", "delay"):
        params = moved(paper_model(town), peak.params, "alpha", 1.0)
        peak = peak.holding("alpha")._replace(params=params)

    def build(delay=4):
        return paper_model(town, delay=delay)

    return one_profile(study, town, name, GRIDS[town][name], build, peak)


def theirs(town, name):
    """He et al.'s points. Their `eta` is 1 / sigmaSE squared."""
    if (table := he_table(THEIR_FILES.get(name, name))) is None:
        return None
    table = table[table.index.str.startswith(town)].assign(sigmaSE=lambda own: own["eta"] ** -0.5)
    return (
        with_periods(table.assign(value=table[name]).sort_values("value")) if len(table) else None
    )


def interval(curve, name):
    """By `mcap` where there are points enough, else where the interpolated curve falls by 1.92."""
    forth, back = (np.log, np.exp) if name in LOGGED else (np.asarray, np.asarray)
    x, loglik = forth(curve["value"].to_numpy()), curve["loglik"].to_numpy()
    if len(x) >= 8:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", pomp.PompWarning)  # an open end shows as NaN
            fit = pomp.mcap(loglik, x)
        top, (lower, upper), method = fit.mle, fit.ci, "mcap"
    else:
        grid = np.linspace(x[0], x[-1], 1001)
        height = PchipInterpolator(x, loglik)(grid)
        inside = np.flatnonzero(height >= height.max() - DROP)
        lower, upper = (np.nan if end in (0, 1000) else grid[end] for end in inside[[0, -1]])
        top, method = grid[height.argmax()], "interpolated"
    ends = dict(zip(("mle", "lower", "upper"), back([top, lower, upper]), strict=True))
    return {"points": len(x), "highest": loglik.max(), **ends, "method": method}


def draw(axis, curve, style, label):
    height = curve["loglik"] - curve["loglik"].max()
    axis.errorbar(curve["value"], height, curve.get("loglik_se"), fmt=style, ms=4, label=label)


def dress(axis, name):
    axis.axhline(-DROP, color="0.6", ls="--", lw=0.8)
    axis.set(xlabel=name, ylim=(-16, 1.5), xscale="log" if name == "iota" else "linear")


def profiles(study):
    curves, rows = {}, []
    for town in [*GRIDS][: study.effort(1, None, None)]:
        peak, (figure, axes) = first_peak(study, town), canvas(2, 4)
        for name, axis in zip(GRIDS[town], axes.flat, strict=False):
            ours = curves[town, name] = town_profile(study, town, name, peak)
            for source, curve, style in (
                ("He et al.", theirs(town, name), "k."),
                ("ours", ours, "o-"),
            ):
                if curve is not None:
                    draw(axis, curve, style, source)
                    rows.append({"town": town, "profile": name, "source": source})
                    rows[-1] |= interval(curve, name)
            dress(axis, name)
        axes[0, 0].legend()
        draw_periods(axes[-1, -1], with_periods(curves[town, "sigmaSE"]), theirs(town, "sigmaSE"))
        figure.suptitle(town)
        figure.supylabel("profile log likelihood, less its highest point")
        study.figure(f"profiles-{town}", figure)
    table = pd.concat(curves, names=["town", "profile", None]).droplevel(2)
    study.table("profiles", with_periods(table))
    study.table("intervals", pd.DataFrame(rows))


def draw_periods(axis, ours, published):
    for period, colour in (("LP", "C1"), ("IP", "C2")):
        axis.plot(ours["value"], ours[period], "o-", color=colour, ms=4, label=period)
        if published is not None:
            axis.plot(published["value"], published[period], ":", color=colour)
    axis.set(xlabel="sigmaSE", ylabel="days", ylim=0)
    axis.legend()


def stages(study):
    """R0 in London with three latent and three infectious stages, beside one of each."""
    peak, model = first_peak(study, "London"), paper_model("London", **STAGES)
    plain = town_profile(study, "London", "R0", peak)
    start = plain.loc[plain["loglik"].idxmax(), list(peak.params.keys() - {"mu"})]
    start = convert_params({**peak.params, **start}, "paper", {"form": "paper", **STAGES})
    start = peak.holding("alpha")._replace(params=start)
    peak = polished(study, "peak-stages", model, start, rounds=11)
    staged = one_profile(study, "stages", "R0", STAGED_R0, lambda: model, peak)
    figure, axis = canvas(height=3)
    for label, curve in {"one stage": plain, "three stages": staged}.items():
        axis.errorbar(curve["value"], curve["loglik"], curve["loglik_se"], fmt="o-", label=label)
    axis.set(xlabel="R0", ylabel="profile log likelihood")
    axis.legend()
    study.figure("stages", figure)
    study.table("stages", with_periods(staged, 3).drop(columns="value"))
    rows = [{"stages": n, **interval(curve, "R0")} for n, curve in ((1, plain), (3, staged))]
    study.table("stages-intervals", pd.DataFrame(rows))
