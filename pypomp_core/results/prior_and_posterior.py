"""A result that holds a sample of the prior and one of the posterior."""

from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from pypomp_core.base import arguments
from pypomp_core.base.arguments import Names
from pypomp_core.base.errors import ArgumentError
from pypomp_core.model.names import expand
from pypomp_core.results.frames import long_frame
from pypomp_core.results.posterior import Posterior, Sample, described
from pypomp_core.results.sample_plots import draw_samples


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
        rows = [*self._run_dims, "parameter"]
        return long_frame(
            rows,
            **described(self.post.sel(parameter=list(self.est)), "particle"),
            log_evidence=self._data["loglik"],
            status=self.status,
        ).set_index(rows)

    def to_dataframe(self) -> pd.DataFrame:
        """One row for each particle of each `sample`: "prior" and "post"."""
        both = xr.concat([self.prior, self.post], pd.Index(["prior", "post"], name="sample"))
        return long_frame((*self._run_dims, "sample", "particle"), both)

    def plot(self, ax: Any = None, *, pars: Names = None) -> Any:
        """Histograms and scatter plots, the prior in grey. Returns the square array of axes."""
        if "set" in self._run_dims and self._data.sizes["set"] > 1:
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
