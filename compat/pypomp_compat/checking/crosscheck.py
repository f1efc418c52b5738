"""`crosscheck`: testing our log likelihood against R's, and finding where a port differs."""

import warnings
from typing import Any

import numpy as np
import xarray as xr

import pypomp_core as pomp
from pypomp_compat.checking import inputs, significance
from pypomp_compat.checking.cases import Case, only_model
from pypomp_compat.checking.components import Components
from pypomp_compat.checking.findings import DIFFERS, Finding, matching_names
from pypomp_compat.checking.reference import reference_cases
from pypomp_compat.checking.result import AGREE, DIFFER, TOO_NOISY, CrossCheck
from pypomp_core.base import arguments
from pypomp_core.base.docstrings import documented
from pypomp_core.runner.algorithm import FILTER_NEEDS
from pypomp_core.runner.options import Runner, start_runner
from pypomp_core.variates.keys import Seed, derive

_NP, _REPS, _MOST_REPS = 2000, 20, 100
_NO_RUNS = (
    "There is nothing of R's to compare with. In R, save some filters: "
    'saveRDS(replicate(10, pfilter(model, Np = 2000)), "filters.rds"). Or give its log '
    "likelihoods in logliks= (--logliks), or let R run this file with rscript=True (--rscript)."
)


@documented
def crosscheck(
    source: Any,
    /,
    model: pomp.Pomp | pomp.Result | None = None,
    *,
    logliks: Any = None,
    row: str | None = None,
    rscript: bool = False,
    Np: int | None = None,
    reps: int | None = None,
    false_alarm: float = 0.01,
    max_se: float = 1.5,
    seed: Seed = None,
    sampler: str | None = None,
    threads: int | None = None,
    progress: bool | None = None,
) -> CrossCheck:
    """Test whether a model has the same log likelihood here as in R pomp.

    The model is filtered here, and the log likelihoods are compared with R's. If you give your own
    port of the model, that is filtered instead, and each of its parts is compared with R's too.

    Parameters
    ----------
    source : str, Path, Pomp, Result or list
        R's results of `pfilter`, or R's model: an .rds or .rda file, or what `read_rds` gave.
        "FILE.rda:NAME" picks one object of a workspace.
    model : Pomp or Result, optional
        Your port of R's model. By default R's own C snippets are run.
    logliks : str, Path, DataFrame, Result or array_like, optional
        R's log likelihoods, if `source` holds only the model: numbers, saved results of `pfilter`,
        or a table with a column `logLik`, and perhaps `Np`, `loglik.se` and parameters.
    row : str, optional
        A label, such as a town, that picks some rows of the table in `logliks`.
    rscript : bool, default False
        Whether to get R's log likelihoods by running R. R then compiles and runs the file's code,
        so ask for this only with a file that you trust.
    Np : int, optional
        The number of particles. By default it is R's, or 2,000 if that is not known.
    reps : int, optional
        The number of filters here, 3 or more. By default it is R's, kept between 20 and 100.
    false_alarm : float, default 0.01
        The probability, at most, that a correct port is said to differ.
    max_se : float, default 1.5
        The largest standard error of the difference, in log units, at which the verdict can be
        "agree". Above it, the verdict is "too noisy".

    Returns
    -------
    CrossCheck
        The `verdict`, the figures behind it, and the `findings` on each part of a port.

    Examples
    --------
    >>> import pypomp_compat as compat
    >>> model = pomp.load_model("gompertz")
    >>> theirs = pomp.logLik(pomp.pfilter(model, Np=200, reps=10, seed=1)).values  # as if R's
    >>> verdict = compat.crosscheck(model, logliks=theirs, Np=200, seed=2).verdict
    >>> compat.crosscheck("filters.rds", model)  # doctest: +SKIP
    """
    if not 0 < arguments.real("false_alarm", false_alarm) < 1:
        raise pomp.ArgumentError(f"false_alarm must be between 0 and 1, not {false_alarm}.")
    arguments.positive("max_se", max_se)
    Np = None if Np is None else arguments.count("Np", Np)
    if reps is not None and arguments.count("reps", reps) < 3:
        raise pomp.ArgumentError("crosscheck needs reps of 3 or more, to see its own error.")
    job = start_runner("crosscheck", seed, sampler, threads, progress)
    port = None if model is None else only_model(model)
    cases = reference_cases(source, logliks, row, rscript, Np or _NP, job.seed)

    findings: list[Finding] = []
    share = false_alarm / len(cases) / (2 if port else 1)
    several = len({pomp.coef(case.model).values.tobytes() for case in cases}) > 1
    if port:
        findings = _compare(cases[0].model, _at(port, cases[0], several), job, false_alarm / 2)
    runs = _Runs(job, Np, reps)
    stand_in = port and not len(cases[0].logliks) and not cases[0].model._program("").unavailable
    if stand_in:
        cases = [runs.filtered(cases[0].model, cases[0], -1)]

    rows, shown, least = [], None, np.inf
    for number, case in enumerate(cases):
        try:
            ours = runs.filtered(_at(port, case, several) if port else case.model, case, number)
        except pomp.RunError as error:
            if not len(case.logliks):
                raise
            findings.append(Finding("pfilter", DIFFERS, f"It runs in R, and fails here. {error}"))
            ours = Case(case.model, np.empty(0))
        rows.append(_row(case, ours))
        if shown is None or rows[-1]["p_value"] < least:
            shown, least = (case, ours), rows[-1]["p_value"]

    assert shown
    data = xr.Dataset({name: ("case", [row[name] for row in rows]) for name in rows[0]})
    differs = least < share or any(finding.outcome == DIFFERS for finding in findings)
    verdict = DIFFER if differs else AGREE if (data["se"] <= max_se).all() else TOO_NOISY
    settings = {
        "verdict": verdict,
        "false_alarm": false_alarm,
        "max_se": max_se,
        "reference": "R's model, run here" if stand_in else "R",
        "note": "" if len(cases[0].logliks) else _NO_RUNS,
        "findings": [finding._asdict() for finding in findings],
        "first_time": _first_time(*shown, false_alarm) if differs else None,
        "sampler": job.sampler_name,
    }
    return CrossCheck(data.assign(_plot_data(*shown)), seed=job.seed, settings=settings)


def _at(port: pomp.Pomp, case: Case, overlay: bool) -> pomp.Pomp:
    """The port at its own values, unless it has none or R's filters are at several."""
    if not port.paramnames:
        return pomp.pomp(port, params=dict(case.model.params))
    pairs = matching_names(case.model.params, port.paramnames)
    theirs = {own: case.model.params[name] for name, own in pairs.items()}
    own = {name: value for name, value in port.params.items() if not np.isnan(value)}
    return port._with_values(own | theirs if overlay else theirs | own)


def _compare(r: pomp.Pomp, port: pomp.Pomp, job: Runner, false_alarm: float) -> list[Finding]:
    port._program("crosscheck", *FILTER_NEEDS)
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", pomp.PompWarning)  # the full filters give any that matter
        given = [check(r, port) for check in inputs.CHECKS]
        code = Components(r, port, job, false_alarm / 4).findings()
        return [*given, *code, inputs.transforms(r, port)]


class _Runs:
    """Our filters: by default with R's number of particles, and at least as many as R's."""

    def __init__(self, job: Runner, Np: int | None, reps: int | None) -> None:
        self.job, self.Np, self.reps = job, Np, reps

    def filtered(self, model: pomp.Pomp, case: Case, number: int) -> Case:
        job, Np = self.job, self.Np or case.Np or _NP
        run = pomp.pfilter(
            model,
            Np,
            reps=self.reps or int(np.clip(len(case.logliks), _REPS, _MOST_REPS)),
            seed=int(derive(job.root, 0, number)),
            sampler=job.sampler_name,
            threads=job.threads,
            progress=job.progress,
        )
        if failures := [reason for reason in run.status.values if reason != "ok"]:
            raise pomp.RunError(failures[0])
        return Case(model, pomp.logLik(run).values, Np, pomp.cond_logLik(run).values)


def _row(case: Case, ours: Case) -> dict[str, float]:
    if len(case.logliks) and ours.Np:
        found = significance.compare_logliks(case, ours.logliks, ours.Np)
    else:
        means = (side.logliks.mean() if len(side.logliks) else np.nan for side in (case, ours))
        found = significance.Difference(next(means), next(means), np.inf, 1.0)
    sizes = {"r_Np": case.Np or 0, "r_reps": len(case.logliks), "Np": ours.Np or 0}
    difference = float(found.loglik) - float(found.r_loglik)
    return {**sizes, "reps": len(ours.logliks), **found._asdict(), "difference": difference}


def _comparable(case: Case, ours: Case) -> tuple[np.ndarray, np.ndarray] | None:
    if case.conditional is None or ours.conditional is None:
        return None
    size = min(case.conditional.shape[1], ours.conditional.shape[1])
    return case.conditional[:, :size], ours.conditional[:, :size]


def _first_time(case: Case, ours: Case, false_alarm: float) -> float | None:
    sides = _comparable(case, ours)
    place = significance.first_difference(*sides, false_alarm) if sides else None
    return None if place is None else float(case.model.times[place])


def _plot_data(case: Case, ours: Case) -> dict[str, Any]:
    """What the plot shows, for the case that differs most."""
    arrays: dict[str, Any] = {
        "r_logliks": ("r_rep", case.logliks),
        "logliks": ("our_rep", ours.logliks),
    }
    if sides := _comparable(case, ours):
        arrays["r_cond_loglik"] = ("r_rep", "time"), sides[0]
        arrays["cond_loglik"] = ("our_rep", "time"), sides[1]
        arrays["time"] = "time", case.model.times[: sides[0].shape[1]]
    return arrays
