"""Results that hold a sample of a posterior, and the draws that they hand to other verbs."""

import abc
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
import xarray as xr

from pypomp_core.base import arguments, limits
from pypomp_core.base.arguments import Floats
from pypomp_core.base.errors import ArgumentError, listing, warn
from pypomp_core.model.parameters import Sets, read_sets
from pypomp_core.results.result import OK, Result

QUANTILES = {"2.5%": 0.025, "50%": 0.5, "97.5%": 0.975}
DRAW = "draw"  # the name of the index of a table of draws
_TRAJECTORIES = 200


def described(samples: xr.DataArray, dim: str) -> dict[str, xr.DataArray]:
    """The columns of a posterior's summary."""
    levels = samples.quantile(list(QUANTILES.values()), dim, skipna=False)
    return {
        "mean": samples.mean(dim, skipna=False),
        "sd": samples.std(dim, ddof=int(samples.sizes[dim] > 1), skipna=False),
        **{name: levels.isel(quantile=i, drop=True) for i, name in enumerate(QUANTILES)},
    }


class Sample(NamedTuple):
    """Equally weighted draws. Each array starts with (run, draw), or once pooled with (draw,)."""

    values: Floats  # (..., parameter)
    states: Floats | None  # (..., state): drawn jointly with them, at the last observation
    loglik: Floats | None

    def pooled(self, count: int | None, word: Any = 0) -> "Sample":
        """All the draws, or a systematic sample of them in a random order."""
        runs, each = self.values.shape[:2]
        picks = np.arange(runs * each)
        if count is not None:
            limits.check_memory(100 * count * self.values.shape[2], f"{count:,} draws")
            rng = np.random.default_rng(int(word))
            picks = ((rng.permutation(count) + rng.random()) / count * len(picks)).astype(int)
        places = np.divmod(picks, each)
        states, loglik = (None if array is None else array[places] for array in self[1:])
        return Sample(self.values[places], states, loglik)


class Posterior(Result):
    """What the results of `pmcmc`, `abc` and `bsmc2` have in common."""

    @property
    @abc.abstractmethod
    def _estimated(self) -> list[str]:
        """The parameters that vary in the sample."""

    @abc.abstractmethod
    def _sample(self, burn: int | None) -> Sample:
        """The draws of the runs that finished, after any warm-up."""

    def draws(self, n: int | None = None, *, burn: int | None = None) -> pd.DataFrame:
        """Equally weighted draws from the posterior, pooled over the runs.

        Parameters
        ----------
        n : int, optional
            How many to take, evenly spread over the runs. By default, all of them.
        burn : int, optional
            For chains, the iterations of warm-up to leave out. By default, the first half.

        Returns
        -------
        pandas.DataFrame
            One row for each draw and one column for each parameter, as `params=` takes them.

        Examples
        --------
        >>> model = pomp.window(pomp.load_model("gompertz"), end=20)
        >>> fit = pomp.bsmc2(model, 1000, rprior=lambda key: {"r": pomp.runif(key, 0, 1)}, seed=1)
        >>> filters = pomp.pfilter(model, Np=100, params=fit.draws(20), seed=2)
        """
        count = None if n is None else arguments.count("n", n)
        return self._table_of(self._poolable_sample(burn).pooled(count).values)

    def _table_of(self, values: Floats) -> pd.DataFrame:
        names = self._data["parameter"].values.tolist()
        return pd.DataFrame(values, columns=names).rename_axis(DRAW)

    def _of_finished(self, name: str) -> np.ndarray:
        """An array over (run, ...), without the runs that failed."""
        return self._grid(name)[self._grid("status") == OK]

    def _runs(self) -> np.ndarray:
        """The numbers of the runs that finished. It warns if some failed, and raises if all did."""
        status = self._grid("status").ravel()
        if not len(runs := np.flatnonzero(status == OK)):
            raise ArgumentError(f"No run finished. {status[0]}")
        if len(runs) < len(status):
            warn(f"{len(status) - len(runs)} of {len(status)} runs failed, and are left out.")
        return runs

    def _fixed_but_unequal(self) -> list[str]:
        """The parameters that are not estimated, and differ between the runs."""
        points = self._table_of(self._of_finished("coef")).drop(columns=self._estimated)
        return [name for name, column in points.items() if column.nunique() > 1]

    def _poolable_sample(self, burn: int | None) -> Sample:
        """The sample, which is refused unless all the runs have the same posterior."""
        self._runs()
        if apart := self._fixed_but_unequal():
            raise ArgumentError(
                f"These runs hold {listing(apart)} at different values, so they are samples of "
                "different posteriors and can't be pooled. Pick one set: .isel(set=0)."
            )
        return self._sample(burn)

    def _checked_sample(self, burn: int | None) -> Sample:
        """The sample for a verb to use as the posterior. Chains check their convergence here."""
        return self._poolable_sample(burn)

    def _is_overridden(self, params: Any) -> bool:
        """Whether `params=` gives every estimated parameter, so that no draw is needed."""
        if params is None:
            return False
        rows = read_sets(params, self._data["parameter"].values.tolist()).rows
        return all(row.keys() >= {*self._estimated} for row in rows)

    def _drawn(
        self, count: int, word: Any, params: Any, burn: int | None = None
    ) -> tuple[pd.DataFrame, Sample]:
        """`count` draws as a table for `params=`, with one set of the user's own on top."""
        sample = self._checked_sample(burn).pooled(count, word)
        table = self._table_of(sample.values)
        if params is None:
            return table, sample
        own = read_sets(params, list(table)).rows
        if len(own) > 1:
            raise ArgumentError(
                f"params has {len(own)} sets. Give one, to change some parameters in every draw "
                f"from the posterior, or give values of {listing(self._estimated)} too."
            )
        return table.assign(**own[0]), sample

    def _sets_for(self, verb: Callable[..., Any], params: Any) -> Sets:
        sets = self._sets()
        if self._is_overridden(params):
            count = len(read_sets(params, list(sets.rows[0])).rows)
            if count in (1, len(sets.rows)) or self._fixed_but_unequal():
                return sets
            return Sets((self._table_of(self._of_finished("coef")).iloc[0].to_dict(),))
        if verb.__name__ == "trajectory":
            return read_sets(self._drawn(_TRAJECTORIES, 0, params)[0], list(sets.rows[0]))
        return sets
