"""Bayesian sequential Monte Carlo: Liu and West (2001), without the look-ahead stage."""

from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from pypomp_core.base import arguments
from pypomp_core.base.arguments import Names
from pypomp_core.base.errors import ArgumentError
from pypomp_core.methods.bayes.learning import NEEDS, Learning
from pypomp_core.model.names import expand
from pypomp_core.results.frames import long_frame
from pypomp_core.results.posterior import Posterior, Sample, described
from pypomp_core.results.sample_plots import draw_samples
from pypomp_core.runner.filtering import filter_settings
from pypomp_core.runner.problem import inherited, prepare, start_runner
from pypomp_core.runner.run import drive
from pypomp_core.runner.runs import replicates
from pypomp_core.variates.keys import Seed


class BsmcResult(Posterior):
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

    def _notes(self) -> list[str]:
        if "particles_used" not in self._data:
            return []
        most = int(self._data["particles_used"].max())
        return [f"The filter used up to {most:,} particles."] * (most > self.post.sizes["particle"])

    @property
    def _estimated(self) -> list[str]:
        return list(self.est)

    def _sample(self, burn: int | None) -> Sample:
        if burn is not None:
            raise ArgumentError("burn is for chains. A result of bsmc2 has no warm-up.")
        states = self._of_finished("post_states") if "post_states" in self._data else None
        values = self._of_finished("post")
        evidence = np.broadcast_to(self._of_finished("loglik")[:, None], values.shape[:2])
        return Sample(values, states, evidence)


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
    """Sample the posterior by filtering draws from `rprior` along with the states.

    Before each observation the draws shrink towards their mean, on the estimation scale, and
    take a small normal step (Liu and West 2001). Each resampling loses some of their diversity.
    A run that loses too much is made again with more particles, up to 100 times as many;
    beyond that it fails, and says how many it needs.

    Parameters
    ----------
    model : Pomp or Result
        A model with data, `dmeasure` and `rprior`.
    Np : int
        The size of the sample. The filter starts with this many particles, and at least 1,000.
    smooth : float, default 0.1
        The size of the step, as a share of the draws' standard deviation.
    params, reps, seed, resampler, sampler, threads, executor, progress, **model_args
        As in `pfilter`.

    Returns
    -------
    BsmcResult
        The samples `prior` and `post`. `logLik` gives the log evidence.

    Examples
    --------
    >>> pomp.bsmc2(model, Np=1000, seed=1).summary()  # doctest: +SKIP
    """
    given = inherited(model, Np=Np, smooth=smooth, resampler=resampler, sampler=sampler)
    smooth = arguments.positive("smooth", 0.1 if given["smooth"] is None else given["smooth"])
    settings = filter_settings(given) | {"smooth": smooth}
    if settings["Np"] == 1:
        raise ArgumentError("Np must be 2 or more, for the particles to have a covariance.")
    if settings["smooth"] > 1:
        raise ArgumentError(f"smooth must be at most 1, not {given['smooth']}.")
    problem = prepare(bsmc2, model, params, model_args, NEEDS, needs_data=True)
    runner = start_runner("bsmc2", seed, given["sampler"], threads, progress)

    work = Learning(runner, problem, replicates(reps), **settings)
    drive(runner, [work], executor=executor)
    work.batch.report()
    data = work.batch.labelled().assign_coords(particle=np.arange(settings["Np"]))
    settings["sampler"] = runner.sampler_name
    return BsmcResult(data, model=work.batch.problem.model, seed=runner.seed, settings=settings)
