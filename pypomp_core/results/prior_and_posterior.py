"""A result that holds a sample of the prior and one of the posterior."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from pypomp_core.base import arguments
from pypomp_core.base.arguments import Floats, Names
from pypomp_core.base.docstrings import documented
from pypomp_core.base.errors import ArgumentError
from pypomp_core.model.names import expand
from pypomp_core.results.axes import AxesLike, square_of_axes
from pypomp_core.results.frames import long_frame
from pypomp_core.results.posterior import Posterior, Sample, described

_MOST_POINTS = 2000  # in a scatterplot


class BsmcResult(Posterior):
    """Samples of the prior and the posterior, as `bsmc2` returns them.

    `logLik` gives the log evidence. `coef` is each parameter's posterior median on the
    estimation scale, mapped back. `simulate`, `trajectory` and `project` use draws from the
    posterior.

    Examples
    --------
    >>> model = pomp.window(pomp.load_model("gompertz"), end=20)
    >>> fit = pomp.bsmc2(model, 1000, rprior=lambda key: {"r": pomp.runif(key, 0.01, 0.5)}, seed=1)
    >>> fit.est
    ('r',)
    >>> draws = fit.draws(100)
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
        """Tabulate the posterior.

        Returns
        -------
        pandas.DataFrame
            One row for each run and estimated parameter, with `mean`, `sd`, the quantiles "2.5%",
            "50%" and "97.5%", the run's `log_evidence` and `status`.
        """
        rows = [*self._run_dims, "parameter"]
        return long_frame(
            rows,
            **described(self.post.sel(parameter=list(self.est)), "particle"),
            log_evidence=self._data["loglik"],
            status=self.status,
        ).set_index(rows)

    def to_dataframe(self) -> pd.DataFrame:
        """Tabulate both samples.

        Returns
        -------
        pandas.DataFrame
            One row for each run and particle of each `sample`, which is "prior" or "post", with a
            column for each parameter.
        """
        both = xr.concat([self.prior, self.post], pd.Index(["prior", "post"], name="sample"))
        return long_frame((*self._run_dims, "sample", "particle"), both)

    @documented
    def plot(self, ax: AxesLike = None, *, pars: Names = None) -> np.ndarray:
        """Plot the posterior over the prior in grey, as a scatterplot matrix.

        The result must hold one set of parameters. Its replicates are pooled.

        Parameters
        ----------
        pars : str or list of str, optional
            The parameters to show, by default those that are estimated.

        Returns
        -------
        numpy.ndarray
            The square array of matplotlib axes.
        """
        if "set" in self._run_dims and self._data.sizes["set"] > 1:
            raise ArgumentError("A plot shows one set of parameters. Pick one: .isel(set=0).")
        known = self._data["parameter"].values.tolist()
        wanted = self.est if pars is None else arguments.names("pars", pars)
        names = expand("pars", wanted, "parameter", known)
        prior, post = (
            {name: sample.sel(parameter=name).values.ravel() for name in names}
            for sample in (self.prior, self.post)
        )
        return _draw_samples(prior, post, ax)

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


def _draw_samples(prior: Mapping[str, Floats], post: Mapping[str, Floats], ax: Any) -> np.ndarray:
    names = list(prior)
    if not names:
        raise ArgumentError("There is nothing to plot.")
    axes = square_of_axes(len(names), ax, 2.5 + 2 * len(names), sharey=False)
    for (row, column), axis in np.ndenumerate(axes):
        x, y = names[column], names[row]
        for label, sample, color in (("prior", prior, "0.7"), ("posterior", post, "C0")):
            drawn = np.isfinite(sample[x]) & np.isfinite(sample[y])
            if not drawn.any():  # every run failed
                continue
            if row == column:
                axis.hist(sample[x][drawn], 40, density=True, color=color, alpha=0.7, label=label)
            else:
                some = np.flatnonzero(drawn)[:: -(-drawn.sum() // _MOST_POINTS)]
                axis.scatter(sample[x][some], sample[y][some], 5, color, alpha=0.4, linewidths=0)
        axis.set(xlabel=x if row == len(names) - 1 else "", ylabel="density" if x == y else y)
        axis.locator_params(nbins=4)
        axis.tick_params(labelsize="small")
    axes[0, 0].legend(fontsize="small", frameon=False)
    return axes
