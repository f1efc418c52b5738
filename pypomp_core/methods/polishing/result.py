"""What `polish` returns."""

import numpy as np
import xarray as xr

from pypomp_core.results.iterated import Estimates

_SETTLED = 1.0  # a shortfall of this many log units brings a note
_NOISY = 3.0  # so does a larger sd of a filter's log likelihood


class PolishResult(Estimates):
    """The estimates that `polish` reached, with the shape of the likelihood's peak at each.

    `coef` gives the estimates, over any `set`, and `traces` their values after each round.
    `logLik` is the mean of two filters before the last step, so run `pfilter` on the result for a
    figure to report.

    Examples
    --------
    >>> model = pomp.load_model("gompertz")
    >>> peak = pomp.polish(model, Np=200, Npolish=3, pars=["sigma", "tau"], seed=1)
    >>> estimates = pomp.coef(peak)
    >>> dict(peak.covariance.sizes)
    {'row': 2, 'column': 2}
    """

    kind = "polish"

    @property
    def covariance(self) -> xr.DataArray:
        """Minus the inverse Hessian on the estimation scale, over any `set`, `row` and `column`.

        It is rough, and no standard deviation in it exceeds `max_sd`. For a confidence interval,
        use `profile`.
        """
        return self._array("covariance")

    @property
    def shortfall(self) -> xr.DataArray:
        """Roughly how many log units the last round was below the peak, over any `set`.

        It is the gain that the fitted quadratic predicts, or the loss to expect from the noise in
        its slope if that is larger. If it is 1 or more, run more rounds.
        """
        return self._array("shortfall")

    def _listed(self) -> list[str]:
        return self._settings["pars"]

    def _notes(self) -> list[str]:
        short, sd = (self._data[name].values.ravel() for name in ("shortfall", "filter_sd"))
        notes = []
        if np.any(short >= _SETTLED):
            notes.append(
                f"{np.sum(short >= _SETTLED)} of {len(short)} may be a log unit or more below the "
                f"peak, and the worst {np.nanmax(short):.1f}. Raise Npolish."
            )
        if np.any(sd > _NOISY):
            notes.append(
                f"A filter's sd is up to {np.nanmax(sd):.2g}, which biases the estimate towards "
                "models that are easy to filter. Raise Np."
            )
        return notes
