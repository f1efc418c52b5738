"""What `pmcmc` and `abc` return."""

from collections.abc import Mapping
from types import MappingProxyType
from typing import Any, ClassVar

import numpy as np
import pandas as pd
import xarray as xr

from pypomp_core import arguments
from pypomp_core.arguments import Names
from pypomp_core.bayes.proposals import RandomWalk
from pypomp_core.errors import ArgumentError, listing, warn
from pypomp_core.estimation.iterated import Iterated
from pypomp_core.model.names import expand
from pypomp_core.results import plots
from pypomp_core.results.frames import long_frame
from pypomp_core.results.result import OK

QUANTILES = {"2.5%": 0.025, "50%": 0.5, "97.5%": 0.975}


def described(samples: xr.DataArray, dim: str) -> dict[str, xr.DataArray]:
    """The columns of a posterior's summary."""
    levels = samples.quantile(list(QUANTILES.values()), dim, skipna=False)
    return {
        "mean": samples.mean(dim, skipna=False),
        "sd": samples.std(dim, ddof=int(samples.sizes[dim] > 1), skipna=False),
        **{name: levels.isel(quantile=i, drop=True) for i, name in enumerate(QUANTILES)},
    }


class Chains(Iterated):
    """Markov chains by set and replicate. `coef` is where each one ended."""

    _length: ClassVar[str]  # the name of the number of iterations
    _code: Mapping[str, Any] = MappingProxyType({})  # for the next verb; no file keeps it

    @property
    def acceptance_rate(self) -> xr.DataArray:
        """The share of each chain's proposals that were accepted."""
        accepted = self._data["accepted"].isel(iteration=slice(1, None))
        return accepted.mean("iteration", skipna=False).rename("acceptance_rate")

    def summary(self, *, burn: int = 0, thin: int = 1) -> pd.DataFrame:
        """One row for each chain and moving parameter, without the first `burn` iterations."""
        rows = [*self._members, "parameter"]
        kept = self._kept(burn, thin)
        shown = self._walkers or slice(None)  # a chain of R's may never have moved
        draws = self._data["traces"].sel(parameter=shown).isel(iteration=kept)
        accepted = self._data["accepted"].isel(iteration=slice(kept.start, None))
        return long_frame(
            rows,
            **described(draws, "iteration"),
            acceptance_rate=accepted.mean("iteration", skipna=False),
            status=self.status,
        ).set_index(rows)

    def to_arviz(self, *, burn: int = 0, thin: int = 1) -> xr.Dataset:
        """The moving parameters over `chain` and `draw`, which ArviZ takes as a posterior.

        The draws are every `thin`-th iteration after the first `burn`. Chains that failed are
        left out.
        """
        names, walkers = self._data["parameter"].values.tolist(), self._walkers
        traces, chains = self._finished()
        starts = dict(zip(names, traces[:, 0].T, strict=True))
        if apart := [n for n in names if n not in walkers and len(np.unique(starts[n])) > 1]:
            warn(f"The chains hold {listing(apart)} at different values, so their targets differ.")
        if taken := {"chain", "draw"}.intersection(walkers):
            raise ArgumentError(f"ArviZ keeps the name {listing(taken)} for a dimension.")
        draws = traces[:, self._kept(burn, thin)]
        return xr.Dataset(
            {name: (("chain", "draw"), draws[..., names.index(name)]) for name in walkers},
            {"chain": chains, "draw": np.arange(draws.shape[1])},
        )

    def plot(self, ax: Any = None, *, pars: Names = None) -> Any:
        """The traces of `pars`, by default of all that moves. Returns the axes."""
        traces = self._traces()
        known = traces["parameter"].values.tolist()
        if pars is None:
            names = [*self._columns, *self._walkers]
        else:
            names = expand("pars", arguments.names("pars", pars), "parameter", known)
        panels = plots.each_of(traces.sel(parameter=names), "parameter")
        return plots.draw_panels(panels, "iteration", ax)

    def _notes(self) -> list[str]:
        return ["These figures include any burn-in. To leave it out: .summary(burn=...)."]

    @property
    def _walkers(self) -> list[str]:
        """The parameters that were proposed, or in R's chains those that moved."""
        return self._data["walker"].values.tolist()

    def _kept(self, burn: int, thin: int) -> slice:
        if not 0 <= arguments.real("burn", burn) < self._iterations or burn % 1:
            raise ArgumentError(
                f"burn must be a whole number from 0 to {self._iterations - 1}, not {burn}."
            )
        return slice(int(burn) + 1, None, arguments.count("thin", thin))

    def _finished(self) -> tuple[np.ndarray, np.ndarray]:
        """The traces over (chain, iteration, parameter), and the numbers of those chains."""
        status, traces = self._grid("status").ravel(), self._grid("traces")
        if not len(chains := np.flatnonzero(status == OK)):
            raise ArgumentError(f"No chain finished. {status[0]}")
        if len(chains) < len(status):
            warn(f"{len(status) - len(chains)} of {len(status)} chains failed, and are left out.")
        return traces.reshape(-1, *traces.shape[2:])[chains], chains

    def _proposal(self) -> Any:
        record = self.settings.get("proposal")
        return RandomWalk(**record) if record else self._code.get("proposal")


class PmcmcResult(Chains):
    """Chains of `pmcmc`. `logLik` and `cond_logLik` are those of the last accepted filter."""

    kind = "pmcmc"
    _length = "Nmcmc"
    _columns = ("loglik", "log_prior")

    def _resumed(self, *iterations: Any, **settings: Any) -> "PmcmcResult":
        from pypomp_core.bayes.pmcmc import resume_pmcmc

        return resume_pmcmc(self, *iterations, **settings)


class AbcResult(Chains):
    """Chains of `abc`."""

    kind = "abc"
    _length = "Nabc"

    def _resumed(self, *iterations: Any, **settings: Any) -> "AbcResult":
        from pypomp_core.bayes.abc import resume_abc

        return resume_abc(self, *iterations, **settings)
