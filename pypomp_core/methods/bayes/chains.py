"""What `pmcmc` and `abc` return."""

from collections.abc import Callable
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from pypomp_core.base import arguments
from pypomp_core.base.arguments import Floats, Names
from pypomp_core.base.docstrings import documented
from pypomp_core.base.errors import ArgumentError, listing, warn
from pypomp_core.methods.bayes import mixing
from pypomp_core.methods.bayes.proposals import RandomWalk
from pypomp_core.model.names import expand
from pypomp_core.model.parameters import Sets
from pypomp_core.results import plots
from pypomp_core.results.axes import AxesLike
from pypomp_core.results.frames import long_frame
from pypomp_core.results.iterated import Iterated
from pypomp_core.results.posterior import Posterior, Sample, described
from pypomp_core.results.result import OK

_WORST_R_HAT, _ENOUGH = 1.5, 50  # a larger R-hat is an error, if each chain has this many draws
_EVALUATORS = ("kalmanFilter", "probe", "spect")  # they fit nothing, and have no `algorithm`


class Chains(Iterated, Posterior):
    """Markov chains by set and replicate. `coef` is where each one ended."""

    @property
    def acceptance_rate(self) -> xr.DataArray:
        """The share of each chain's proposals that were accepted."""
        accepted = self._data["accepted"].isel(iteration=slice(1, None))
        return accepted.mean("iteration", skipna=False).rename("acceptance_rate")

    def summary(self, *, burn: int = 0, thin: int = 1) -> pd.DataFrame:
        """Tabulate each chain's sample of the posterior.

        Parameters
        ----------
        burn : int, default 0
            The number of iterations to leave out at the start of each chain.
        thin : int, default 1
            Keep every `thin`-th iteration after those.

        Returns
        -------
        pandas.DataFrame
            One row for each chain and estimated parameter, with `mean`, `sd`, the quantiles "2.5%",
            "50%" and "97.5%", `acceptance_rate` and `status`. If a parameter's R-hat over the
            chains and their halves is above 1.1, `status` gives it in place of "ok".
        """
        rows = [*self._run_dims, "parameter"]
        kept = self._kept(burn, thin)
        shown = self._estimated or slice(None)  # a chain of R's may never have moved
        draws = self._data["traces"].sel(parameter=shown).isel(iteration=kept)
        accepted = self._data["accepted"].isel(iteration=slice(kept.start, None))
        return long_frame(
            rows,
            **described(draws, "iteration"),
            acceptance_rate=accepted.mean("iteration", skipna=False),
            status=self._convergence_status(draws, burn),
        ).set_index(rows)

    def to_arviz(self, *, burn: int = 0, thin: int = 1) -> xr.Dataset:
        """Give the draws in a form that ArviZ takes as a posterior.

        Parameters
        ----------
        burn : int, default 0
            The number of iterations to leave out at the start of each chain.
        thin : int, default 1
            Keep every `thin`-th iteration after those.

        Returns
        -------
        xarray.Dataset
            Each estimated parameter, over `chain` and `draw`. Chains that failed are left out.
        """
        names, walkers = self._data["parameter"].values.tolist(), self._estimated
        traces, chains = self._of_finished("traces"), self._runs()
        if apart := self._fixed_but_unequal():
            warn(f"The chains hold {listing(apart)} at different values, so their targets differ.")
        if taken := {"chain", "draw"}.intersection(walkers):
            raise ArgumentError(f"ArviZ keeps the name {listing(taken)} for a dimension.")
        draws = traces[:, self._kept(burn, thin)]
        return xr.Dataset(
            {name: (("chain", "draw"), draws[..., names.index(name)]) for name in walkers},
            {"chain": chains, "draw": np.arange(draws.shape[1])},
        )

    @documented
    def plot(self, ax: AxesLike = None, *, pars: Names = None) -> np.ndarray:
        """Plot the chains against the iteration.

        Parameters
        ----------
        pars : str or list of str, optional
            The columns of `traces` to draw. By default they are the estimated parameters, and for
            `pmcmc` also `loglik` and `log_prior`.

        Returns
        -------
        numpy.ndarray
            The matplotlib axes, one for each subplot.
        """
        traces = self._traces()
        known = traces["parameter"].values.tolist()
        if pars is None:
            names = [*self._columns, *self._estimated]
        else:
            names = expand("pars", arguments.names("pars", pars), "parameter", known)
        panels = plots.each_of(traces.sel(parameter=names), "parameter")
        return plots.draw_panels(panels, "iteration", ax)

    def _notes(self) -> list[str]:
        notes = ["These figures include any burn-in. To leave it out: .summary(burn=...)."]
        if self._iterations < mixing.FEWEST:
            notes.append("These chains are too short to show whether they have converged.")
        return [*notes, "coef gives each chain's last point, and .draws() the posterior."]

    def _convergence_status(self, shown: xr.DataArray, burn: int) -> xr.DataArray:
        """The status by chain and parameter. Only chains with the same target are compared."""
        names = shown["parameter"].values.tolist()
        status = self._grid("status").ravel()
        traces = self._grid("traces").reshape(len(status), self._iterations + 1, -1)
        moving = np.isin(self._data["parameter"], names)
        targets = np.array([start[~moving].tobytes().hex() for start in traces[:, 0]])
        statuses = np.repeat(status[:, None].astype(object), len(names), axis=1)
        for target in set(targets[status == OK]):
            chains = (targets == target) & (status == OK)
            found = mixing.r_hat(traces[chains, self._kept(burn, 1)][..., moving])
            for place in np.flatnonzero(found > mixing.DOUBTFUL):
                statuses[chains, place] = f"not converged: {_r_hat_text(found[place])}"
        like = shown.isel(iteration=0, drop=True).transpose(*self._run_dims, "parameter")
        return like.copy(data=statuses.reshape(like.shape))

    def _sample(self, burn: int | None) -> Sample:
        kept, data = self._kept(self._iterations // 2 if burn is None else burn, 1), self._data
        states = loglik = None
        if "filter_traj" in data and data["state"].values.tolist() == [
            *self._own_model().statenames
        ]:
            states = self._grid("filter_traj")[:, :, kept, -1][self._grid("status") == OK]
        if "loglik_trace" in data:
            loglik = self._of_finished("loglik_trace")[:, kept]
        return Sample(self._of_finished("traces")[:, kept], states, loglik)

    def _checked_sample(self, burn: int | None) -> Sample:
        sample = super()._checked_sample(burn)
        names, length = self._data["parameter"].values, sample.values.shape[1]
        moving = np.isin(names, self._estimated or names)
        found: Floats = mixing.r_hat(sample.values[..., moving])
        if length < mixing.FEWEST:
            warn(f"Each chain has only {length} draws after its warm-up. Run more with resume.")
        elif (worst := found.max()) > mixing.DOUBTFUL:
            message = (
                f"The chains have not converged: in their last {length:,} iterations, "
                f"{names[moving][found.argmax()]} shows {_r_hat_text(worst)}. Look at .plot(), and "
                "run them for longer with resume, perhaps with another proposal."
            )
            if worst > _WORST_R_HAT and length >= _ENOUGH:
                raise ArgumentError(f"{message} To use them as they are: params=chains.draws(100).")
            warn(message)
        return sample

    def _sets_for(self, verb: Callable[..., Any], params: Any) -> Sets:
        if _only_evaluates(verb) and not self._is_overridden(params):
            warn(
                f"{verb.__name__} runs at each chain's last point, which is not the posterior. "
                "Give params=chains.draws(20) for draws from that, or params=coef(chains) for "
                "these."
            )
        return super()._sets_for(verb, params)

    def _array(self, name: str, advice: str = "") -> xr.DataArray:
        array = super()._array(name, advice)
        return array.assign_coords(iteration=self._iterations) if name == "coef" else array

    @property
    def _estimated(self) -> list[str]:
        """The parameters that were proposed, or in R's chains those that moved."""
        return self._data["walker"].values.tolist()

    def _kept(self, burn: int, thin: int) -> slice:
        if not 0 <= arguments.real("burn", burn) < self._iterations or burn % 1:
            raise ArgumentError(
                f"burn must be a whole number from 0 to {self._iterations - 1}, not {burn}."
            )
        return slice(int(burn) + 1, None, arguments.count("thin", thin))

    def _finished_traces(self) -> np.ndarray:
        """The traces over (chain, iteration, parameter). It warns of any chains left out."""
        self._runs()
        return self._of_finished("traces")

    def _proposal(self) -> Any:
        record = self.settings.get("proposal")
        return RandomWalk(**record) if record else self._code.get("proposal")


def _only_evaluates(verb: Callable[..., Any]) -> bool:
    """Whether a verb reports on the point that it is given. To one that fits, that is a start."""
    if algorithm := getattr(verb, "algorithm", None):
        return not (algorithm.length or issubclass(algorithm.result, Posterior))
    return verb.__name__ in _EVALUATORS


def _r_hat_text(r_hat: float) -> str:
    return f"an R-hat of {r_hat:.2f}" if r_hat < np.inf else "no move"


class PmcmcResult(Chains):
    """Markov chains of parameters, as `pmcmc` returns them.

    `traces` reads the chains, over any `set` and `rep`, and `draws` pools them into a sample of
    the posterior. `coef` is each chain's last point, which is no estimate. `resume` adds
    iterations. `logLik` and `cond_logLik` are those of the last accepted filter.

    Examples
    --------
    >>> model = pomp.load_model("gompertz")
    >>> model = pomp.pomp(model, dprior=lambda K: pomp.dgamma(K, 2, log=True))
    >>> steps = pomp.mvn_diag_rw({"K": 0.1})
    >>> chain = pomp.pmcmc(model, Np=100, Nmcmc=40, proposal=steps, seed=1)
    >>> len(chain.draws(burn=10))
    30
    """

    kind = "pmcmc"
    _columns = ("loglik", "log_prior")


class AbcResult(Chains):
    """Markov chains of parameters, as `abc` returns them.

    `traces` reads the chains, over any `set` and `rep`, and `draws` pools them into a sample of
    the posterior. `coef` is each chain's last point, which is no estimate. `resume` adds
    iterations.

    Examples
    --------
    >>> model = pomp.load_model("gompertz")
    >>> model = pomp.pomp(model, dprior=lambda K: pomp.dgamma(K, 2, log=True))
    >>> steps = pomp.mvn_diag_rw({"K": 0.1})
    >>> probes = [pomp.probe_mean("Y")]
    >>> chain = pomp.abc(model, probes, 100, proposal=steps, scale=0.1, epsilon=2, seed=1)
    >>> len(chain.draws(burn=20))
    80
    """

    kind = "abc"
