"""Bayesian sequential Monte Carlo: Liu and West (2001), without the look-ahead stage."""

import functools
from collections.abc import Callable
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from pypomp_core import arguments
from pypomp_core.arguments import Floats, Names
from pypomp_core.bayes import liu_west
from pypomp_core.bayes.chains import described
from pypomp_core.bayes.plots import draw_samples
from pypomp_core.engine import scales
from pypomp_core.engine.diagnosis import Scalars
from pypomp_core.engine.job import Job, Subject, inherited, settle, start_job
from pypomp_core.engine.sweep import Tick
from pypomp_core.errors import (
    ArgumentError,
    ModelError,
    RunError,
    assignments,
    listing,
    number,
    warn,
)
from pypomp_core.estimation.ranges import natural_point, on_its_scale
from pypomp_core.estimation.subjects import with_free
from pypomp_core.filtering.bank import FilterBank, filter_settings
from pypomp_core.filtering.batch import COMPONENTS, Member, replicates
from pypomp_core.filtering.step import FilterInputs
from pypomp_core.model.names import expand
from pypomp_core.results.frames import long_frame
from pypomp_core.results.result import OK, Result
from pypomp_core.running.driver import drive
from pypomp_core.running.work import Work
from pypomp_core.variates.keys import Seed

_NEEDS = (*COMPONENTS, "rprior")
_CHECKED = 64  # draws that are taken through the transforms and back


class BsmcResult(Result):
    """Samples of the prior and the posterior. `logLik` gives the log evidence.

    `coef` is the posterior median of each parameter on the estimation scale, mapped back.
    """

    kind = "bsmc2"

    @property
    def prior(self) -> xr.DataArray:
        """The draws from rprior, over `particle` and `parameter`."""
        return self._array("prior")

    @property
    def post(self) -> xr.DataArray:
        """The posterior's equally weighted sample, over `particle` and `parameter`."""
        return self._array("post")

    @property
    def est(self) -> tuple[str, ...]:
        """The parameters that are estimated: those that differ between particles."""
        names = self._data["parameter"].values
        spreads = np.ptp([self.prior.values, self.post.values], axis=-2).reshape(-1, len(names))
        return tuple(names[(spreads > 0).any(axis=0)].tolist())

    def summary(self) -> pd.DataFrame:
        """One row for each run and estimated parameter, with the run's log evidence."""
        rows = [*self._members, "parameter"]
        return long_frame(
            rows,
            **described(self.post.sel(parameter=list(self.est)), "particle"),
            log_evidence=self._data["loglik"],
            status=self.status,
        ).set_index(rows)

    def to_dataframe(self) -> pd.DataFrame:
        """One row for each particle of each `sample`: "prior" and "post"."""
        both = xr.concat([self.prior, self.post], pd.Index(["prior", "post"], name="sample"))
        return long_frame((*self._members, "sample", "particle"), both)

    def plot(self, ax: Any = None, *, pars: Names = None) -> Any:
        """Histograms and scatter plots, the prior in grey. Returns the square array of axes."""
        if "set" in self._members and self._data.sizes["set"] > 1:
            raise ArgumentError("A plot shows one set of parameters. Pick one: .isel(set=0).")
        known = self._data["parameter"].values.tolist()
        wanted = self.est if pars is None else arguments.names("pars", pars)
        names = expand("pars", wanted, "parameter", known)
        prior, post = (
            {name: sample.sel(parameter=name).values.ravel() for name in names}
            for sample in (self.prior, self.post)
        )
        return draw_samples(prior, post, ax)


def bsmc2(
    model: Any,
    /,
    Np: int | None = None,
    *,
    smooth: float | None = None,
    params: Any = None,
    reps: int | None = None,
    seed: Seed = None,
    resampler: str | None = None,
    sampler: str | None = None,
    threads: int | None = None,
    executor: Any = None,
    progress: bool | None = None,
    **model_args: Any,
) -> BsmcResult:
    """Filter `Np` draws from `rprior` along with the states, into a sample of the posterior.

    Before each observation the draws shrink towards their mean, on the estimation scale, and
    take a normal step of `smooth` (by default 0.1) times their spread. Other arguments are as
    in `pfilter`.
    """
    given = inherited(model, Np=Np, smooth=smooth, resampler=resampler, sampler=sampler)
    smooth = arguments.positive("smooth", 0.1 if given["smooth"] is None else given["smooth"])
    settings = filter_settings(given) | {"smooth": smooth}
    if settings["Np"] == 1:
        raise ArgumentError("Np must be 2 or more, for the particles to have a covariance.")
    if settings["smooth"] > 1:
        raise ArgumentError(f"smooth must be at most 1, not {given['smooth']}.")
    subject = settle(bsmc2, model, params, model_args, _NEEDS, needs_data=True)
    job = start_job("bsmc2", seed, given["sampler"], threads, progress)

    work = _Learning(job, subject, replicates(reps), **settings)
    drive(job, [work], executor=executor)
    work.batch.report()
    work.warn_if_depleted()
    data = work.batch.labelled().assign_coords(particle=np.arange(settings["Np"]))
    settings["sampler"] = job.sampler_name
    return BsmcResult(data, model=work.batch.subject.model, seed=job.seed, settings=settings)


class _Learning(Work):
    batch: FilterBank
    passes = 1

    def __init__(
        self, job: Job, subject: Subject, reps: np.ndarray | None = None, **settings: Any
    ) -> None:
        subject.program.require("bsmc2", "toEst", "fromEst")
        self.settings, self.names = settings, subject.model.paramnames
        self.walkers = liu_west.drawn_parameters(subject.program)
        if not self.walkers:
            raise ModelError(
                "rprior draws nothing with its `key`, so there is nothing to estimate."
            )
        self.columns = [self.names.index(name) for name in self.walkers]
        assert subject.program.rprior
        subject = with_free(
            subject, {*self.walkers, *subject.program.rprior.changed}, "bsmc2", *_NEEDS
        )
        samples = dict.fromkeys(("prior", "post"), ("particle", "parameter"))
        self.batch = FilterBank(
            job,
            subject,
            reps=reps,
            Np=settings["Np"],
            resampler=settings["resampler"],
            parameters=liu_west.Shrink(self.walkers),
            outputs={**samples, "coef": ("parameter",)},
            scratch=settings["Np"] * (len(self.walkers) ** 2 + 3 * len(self.names)),
            kind=liu_west.PriorFilter,
        )

    def builder(self) -> Callable[[Job, Subject], Work]:
        return functools.partial(_Learning, **self.settings)

    def make_pass(self, member: Member, number: int, tick: Tick) -> None:
        batch, word, program = self.batch, self.batch.words[member], self.batch.subject.program
        start = FilterInputs(word, batch.subject.values[member[0]])
        prior, est = map(np.asarray, batch.sweep.call(liu_west.draw_prior, start))
        self._check(prior, est)
        batch.arrays["prior"][member] = prior.T

        smooth, last = (
            np.float64(self.settings["smooth"]),
            np.int64(len(batch.subject.model.times) - 1),
        )
        given = liu_west.ShrinkInputs(prior[:, 0], est[:, 0], est[self.columns], smooth, last)
        inputs = FilterInputs(word, given)
        own = batch.filter(
            member, inputs, tick, functools.partial(self._advice, prior)
        ).swarm.params
        post = batch.sweep.call(liu_west.natural_swarm, inputs, own)
        batch.arrays["post"][member] = np.asarray(post).T

        point = est[:, 0].copy()
        point[self.columns] = np.median([own[name] for name in self.walkers], axis=1)
        batch.arrays["coef"][member] = natural_point(program, prior[:, 0], est[:, 0], point)

    def _check(self, prior: Floats, est: Floats) -> None:
        program = self.batch.subject.program
        for name, column in zip(self.walkers, self.columns, strict=True):
            if len(bad := np.flatnonzero(~np.isfinite(est[column]))):
                raise RunError(
                    f"rprior drew {name}={number(prior[column, bad[0]])}, which is "
                    f"{on_its_scale(program, name, est[column, bad[0]])}, and must be finite."
                )
        if not np.ptp(est[self.columns], axis=1).any():
            raise RunError("All of rprior's draws are the same, so there is nothing to estimate.")
        if program.transform.forward:
            scales.to_est(program, prior[:, :_CHECKED].T)

    def _advice(self, prior: Floats, values: Scalars) -> str:
        """Point out the walkers that have no transform, and have left the prior's range."""
        transformed = self.batch.subject.program.transform.scales
        left = {
            name: values[name]
            for name, drawn in zip(self.walkers, prior[self.columns], strict=True)
            if name not in transformed and not drawn.min() <= values[name] <= drawn.max()
        }
        return bool(left) * (
            f"The smoothing took {assignments(left)} beyond the prior's draws; to keep a parameter "
            "in its range, give partrans=parameter_trans(log=..., logit=...)."
        )

    def warn_if_depleted(self) -> None:
        prior, post = (
            np.ptp(self.batch.arrays[name][self.batch.status == OK][..., self.columns], axis=1)
            for name in ("prior", "post")
        )
        if (lost := ((prior > 0) & (post == 0)).any(axis=0)).any():
            warn(
                f"The particles collapsed to one value of {listing(np.array(self.walkers)[lost])}, "
                "so they are no sample of the posterior. Use more of them, or a narrower prior."
            )
