"""pypomp's model object, which keeps its parameters and its results. Our verbs do the work."""

import copy
import time
from collections.abc import Iterable
from dataclasses import replace
from typing import Any, Self

import jax
import numpy as np
import pandas as pd

import pypomp_core as pomp
from pypomp_compat.pypomp import _results, _unsupported
from pypomp_compat.pypomp._large_steps import mif_tolerating_nan
from pypomp_compat.pypomp._results import FilterEntry, SearchEntry, Series, relabelled
from pypomp_compat.pypomp._settings import (
    ParTrans,
    RWSigma,
    ThetaSets,
    check_names,
    read_theta,
    stepper,
)
from pypomp_core.base import arguments
from pypomp_core.model.components.steppers import Component
from pypomp_core.variates.keys import is_key


class Pomp:
    """A model with pypomp's interface, which keeps its parameters and its results.

    Unlike the core's verbs, `pfilter` and `mif` change this object: they add to `results_history`,
    and `mif` replaces `theta`. The functions' arguments are bound by name: `X_`, `Y_`, `theta_` and
    `covars` are dictionaries of the states, observations, parameters and covariates.

    Parameters
    ----------
    ys : DataFrame
        The observations, with their times as the index.
    theta : dict or list of dict
        One set of parameters, or many.
    statenames : list of str
        The names of the states.
    t0 : float
        The time of the initial state.
    rinit : callable
        `rinit(theta_, key, covars, t0)` draws the initial state, as a dictionary.
    rproc : callable
        `rproc(X_, theta_, key, covars, t, dt)` draws the state after one step.
    dmeas : callable, optional
        `dmeas(Y_, X_, theta_, covars, t)` gives the log density of an observation.
    rmeas : callable, optional
        `rmeas(X_, theta_, key, covars, t)` draws an observation.
    par_trans : ParTrans, optional
        The transforms to and from the scale on which `mif` perturbs the parameters.
    nstep : int, optional
        The number of steps between observations. Give either this or `dt`.
    dt : float, optional
        The largest size of a step.
    accumvars : list of str, optional
        The states that are set to 0 after each observation.
    covars : DataFrame, optional
        The covariates, with their times as the index. They are interpolated linearly.
    ydim : int, optional
        The number of observables. It is only checked against `ys`.

    Attributes
    ----------
    theta : list of dict
        The sets of parameters. It can be assigned to.
    ys : DataFrame
        The observations. They can be edited or replaced.
    fresh_key : JAX key or None
        The key of the next call that is given none.
    results_history : list
        An entry for each call of `pfilter` or `mif`. Its `result` is what the core's verb returned.

    Examples
    --------
    >>> import pypomp_compat.pypomp as pp
    >>> m = pp.Pomp(
    ...     ys=pd.DataFrame({"count": [4, 7, 9, 6]}, index=[1.0, 2.0, 3.0, 4.0]),
    ...     theta={"mean": 5.0},
    ...     statenames=["X"],
    ...     t0=0,
    ...     nstep=1,
    ...     rinit=lambda: {"X": 1.0},
    ...     rproc=lambda key: {"X": pp.random.fast_gamma(key, 9.0) / 9},
    ...     dmeas=lambda Y_, X_, theta_: pomp.dpois(
    ...         Y_["count"], theta_["mean"] * X_["X"], log=True
    ...     ),
    ... )
    >>> m.pfilter(J=100, reps=4, key=jax.random.key(1))
    >>> table = m.results()
    """

    theta: Any
    ys: pd.DataFrame
    fresh_key: jax.Array | None
    results_history: list[FilterEntry | SearchEntry]
    _model: pomp.Pomp
    _states: tuple[str, ...]
    _nstep: int | None

    def __init__(
        self,
        ys: pd.DataFrame,
        theta: ThetaSets,
        statenames: Iterable[str],
        t0: float,
        rinit: Component,
        rproc: Component,
        dmeas: Component | None = None,
        rmeas: Component | None = None,
        par_trans: ParTrans | None = None,
        nstep: int | None = None,
        dt: float | None = None,
        accumvars: Iterable[str] | None = None,
        covars: pd.DataFrame | None = None,
        *,
        ydim: int | None = None,
        **unknown: Any,
    ) -> None:
        _unsupported.refuse_keywords(Pomp.__init__, unknown)
        data, sets = _times_of("ys", ys), read_theta(theta)
        if ydim is not None and ydim != ys.shape[1]:
            raise pomp.ArgumentError(f"ydim is {ydim!r}, and ys has {ys.shape[1]} columns.")
        if not isinstance(par_trans, ParTrans | None):
            raise pomp.ArgumentError(f"par_trans must be a ParTrans, not {par_trans!r}.")
        timed = pomp.pomp(data=ys.reset_index(drop=True), times=data, t0=t0)
        if covars is not None:
            times = _times_of("covars", covars)
            covars = pomp.covariate_table(covars.reset_index(drop=True), times=times)
        model = pomp.pomp(
            timed,
            params=sets[0],
            paramnames=sets[0],
            statenames=statenames,
            rinit=rinit,
            rprocess=stepper(rproc, nstep, dt, timed.t0, timed.times),
            dmeasure=dmeas,
            rmeasure=rmeas,
            partrans=par_trans.to_partrans() if par_trans else None,
            accumvars=accumvars,
            covar=covars,
        )
        self._set_model(model, sets, nstep=nstep)

    def _set_model(
        self, model: pomp.Pomp, theta: Any, states: Iterable[str] = (), nstep: int | None = None
    ) -> Self:
        vars(self).update(_model=model, _states=(*states,) or model.statenames, _nstep=nstep)
        vars(self).update(theta=read_theta(theta), results_history=[])
        self.ys, self.fresh_key = _observations(model), None
        return self

    @classmethod
    def from_model(cls, model: pomp.Pomp | pomp.Result) -> Self:
        """Put one of the core's models behind pypomp's interface.

        Parameters
        ----------
        model : pypomp_core.Pomp or Result
            The model. A result gives its model at its estimate, of which it must have just one.

        Returns
        -------
        Pomp
            The model, with its parameters as `theta`.
        """
        model = model.model if isinstance(model, pomp.Result) else model
        if not isinstance(model, pomp.Pomp):
            raise pomp.ArgumentError(f"from_model takes one model, not a {type(model).__name__}.")
        theta = dict.fromkeys(model.paramnames, np.nan) | dict(model.params)
        return cls.__new__(cls)._set_model(model, theta)

    def to_model(self, index: int | None = None) -> pomp.Pomp:
        """Give the core's model, which any of the core's verbs takes.

        Parameters
        ----------
        index : int, optional
            Which set of `theta` the model gets. It is needed if there are several.

        Returns
        -------
        pypomp_core.Pomp
            The model, with the present `ys` and that set of parameters.
        """
        sets = self._sets(None)
        if (index is None and len(sets) > 1) or not -len(sets) <= (index or 0) < len(sets):
            raise pomp.ArgumentError(
                f"theta holds {len(sets)} sets, and a model holds one. Pick it: to_model(0). "
                "A verb takes them all as params=m.theta."
            )
        return self._current()._with_values(sets[index or 0])

    @property
    def statenames(self) -> list[str]:
        """The names of the states."""
        return list(self._states)

    @property
    def accumvars(self) -> list[str] | None:
        """The states that are set to 0 after each observation, or None if there are none."""
        return list(self._model.accumvars) or None

    @property
    def t0(self) -> float:
        """The time of the initial state."""
        return self._model.t0

    @property
    def covars(self) -> pd.DataFrame | None:
        """The covariates, with their times as the index, or None if there are none."""
        if not (table := self._model.covar):
            return None
        return pd.DataFrame(table.values, pd.Index(table.times, name="time"), [*table.names])

    def simulate(
        self,
        key: jax.Array | None = None,
        theta: ThetaSets | None = None,
        times: Any = None,
        nsim: int = 1,
        as_pomp: bool = False,
        **unknown: Any,
    ) -> Any:
        """Simulate the states and the observations at each set of parameters.

        Parameters
        ----------
        key : JAX key, optional
            The source of the random numbers. By default it is `fresh_key`, which each call renews,
            so only the first call needs one.
        theta : dict or list of dict, optional
            Whole sets of parameters, in place of the model's `theta`.
        times : array_like, optional
            The observation times, by default those of `ys`.
        nsim : int, default 1
            The number of simulations for each set.
        as_pomp : bool, default False
            Whether to return a copy of the model, whose `ys` is one simulation at the first set.

        Returns
        -------
        tuple of DataFrame, or Pomp
            Two tables with a row for each `theta_idx`, `sim` and `time`. The first has the states
            from t0 on, as `state_0` and so on, and the second the observations, as `obs_0` and so
            on. With `as_pomp`, the copy.
        """
        _unsupported.refuse_keywords(Pomp.simulate, unknown)
        model, sets, nsim = self._current(), self._sets(theta), arguments.count("nsim", nsim)
        if as_pomp and nsim > 1:
            raise pomp.ArgumentError(f"as_pomp makes one data set, and nsim is {nsim}.")
        model._program("simulate", "rinit", "rprocess", "rmeasure")
        if times is not None:
            model = self._with_nstep(
                pomp.pomp(model, data=None, times=times, obsnames=model.obsnames)
            )
        # Our `simulate` doesn't keep the states at t0.
        how: dict[str, Any] = {"params": sets[:1] if as_pomp else sets, "seed": self._key(key)}
        first = pomp.rinit(model, nsim=nsim, **how)
        states = pomp.rprocess(model, first, **how)
        reports = pomp.rmeasure(model, states, **how).values
        if as_pomp:
            ys = pd.DataFrame(reports[0, 0], pd.Index(model.times, name="time"), [*model.obsnames])
            twin = copy.copy(self)._set_model(self._model, sets[0], self._states, self._nstep)
            twin.ys, twin.fresh_key = ys, self.fresh_key
            return twin
        first, states = (part.sel(state=self.statenames) for part in (first, states))
        path = np.concatenate([first.values[:, :, None], states.values], axis=2)
        return (
            _results.long_table(path, np.append(model.t0, model.times), "state"),
            _results.long_table(reports, model.times, "obs"),
        )

    def pfilter(
        self,
        J: int,
        key: jax.Array | None = None,
        theta: ThetaSets | None = None,
        thresh: float = 0,
        reps: int = 1,
        CLL: bool = False,
        ESS: bool = False,
        filter_mean: bool = False,
        prediction_mean: bool = False,
        track_time: bool = True,
        **unknown: Any,
    ) -> None:
        """Run particle filters at each set of parameters, and add an entry to `results_history`.

        The entry's `logLiks` holds the log likelihoods, over (theta_idx, rep).

        Parameters
        ----------
        J : int
            The number of particles.
        key : JAX key, optional
            The source of the random numbers. By default it is `fresh_key`, which each call renews,
            so only the first call needs one.
        theta : dict or list of dict, optional
            Whole sets of parameters, which replace the model's `theta`.
        thresh : float, default 0
            pypomp's threshold for resampling. It must be 1 or less, which resamples at every time.
        reps : int, default 1
            The number of independent filters for each set.
        CLL, ESS : bool, default False
            These have no effect. The entry always has the conditional log likelihoods, `CLL`, and
            the effective sample sizes, `ESS`.
        filter_mean : bool, default False
            Whether the entry keeps the mean of the states after each observation.
        prediction_mean : bool, default False
            Whether the entry keeps the mean of the states just before each observation.
        track_time : bool, default True
            Whether the entry records its `execution_time`, in seconds.
        """
        _unsupported.refuse_keywords(Pomp.pfilter, unknown)
        _unsupported.check_thresh(thresh)
        J, reps = arguments.count("J", J), arguments.count("reps", reps)
        began, sets, key = time.perf_counter(), self._sets(theta), self._key(key)
        means: dict[str, Any] = {"filter_mean": filter_mean, "pred_mean": prediction_mean}
        found = pomp.pfilter(self._current(), J, params=sets, reps=reps, seed=key, **means)
        filtered, predicted = (
            relabelled(getattr(pomp, name)(found).sel(state=self.statenames)) if wanted else None
            for name, wanted in means.items()
        )
        self.results_history.append(
            FilterEntry(
                method="pfilter", J=J, reps=reps, thresh=thresh, theta=sets, key=key, result=found,
                execution_time=time.perf_counter() - began if track_time else None,
                logLiks=relabelled(pomp.logLik(found)),
                CLL=Series(relabelled(pomp.cond_logLik(found)), name="CLL"),
                ESS=Series(relabelled(pomp.eff_sample_size(found)), name="ESS"),
                filter_mean=filtered, prediction_mean=predicted,
            )
        )  # fmt: skip
        self.theta = sets

    def mif(
        self,
        J: int,
        M: int,
        rw_sd: RWSigma,
        a: float,
        key: jax.Array | None = None,
        theta: ThetaSets | None = None,
        thresh: float = 0,
        n_monitors: int = 0,
        track_time: bool = True,
        **unknown: Any,
    ) -> None:
        """Run iterated filtering (IF2) from each set of parameters. The estimates become `theta`.

        It adds an entry to `results_history`, whose `traces()` gives the estimates by iteration.

        Parameters
        ----------
        J : int
            The number of particles.
        M : int
            The number of iterations.
        rw_sd : RWSigma
            The standard deviations of the parameters' random walk.
        a : float
            The cooling: the share of those deviations that is left after 50 iterations.
        key : JAX key, optional
            The source of the random numbers. By default it is `fresh_key`, which each call renews,
            so only the first call needs one.
        theta : dict or list of dict, optional
            Whole sets of parameters to start from, in place of the model's `theta`.
        thresh : float, default 0
            pypomp's threshold for resampling. It must be 1 or less, which resamples at every time.
        n_monitors : int, default 0
            It must be 0. Evaluate the estimates with `pfilter` instead.
        track_time : bool, default True
            Whether the entry records its `execution_time`, in seconds.

        References
        ----------
        Ionides, Nguyen, Atchadé, Stoev and King (2015). Inference for dynamic and latent variable
        models via iterated, perturbed Bayes maps. PNAS 112, 719-724.
        """
        _unsupported.refuse_keywords(Pomp.mif, unknown)
        _unsupported.check_thresh(thresh)
        if n_monitors:
            raise pomp.ArgumentError("n_monitors must be 0. Evaluate the estimates with pfilter.")
        if not isinstance(rw_sd, RWSigma):
            raise pomp.ArgumentError(f"rw_sd must be an RWSigma, not a {type(rw_sd).__name__}.")
        check_names("rw_sd", rw_sd.sigmas, self._model.paramnames)
        if not (sizes := rw_sd.to_rw_sd()):
            raise pomp.ArgumentError("Every sigma is 0, so there is nothing to estimate.")
        J, M = arguments.count("J", J), arguments.count("M", M)
        if arguments.positive("a", a) > 1:
            raise pomp.ArgumentError(f"a is the share of a step left after 50 iterations, not {a}.")
        began, sets, key = time.perf_counter(), self._sets(theta), self._key(key)
        settings = {"params": sets, "rw_sd": sizes, "cooling_fraction_50": a, "seed": key}
        fit = mif_tolerating_nan(self._current(), J, M, **settings)
        self.results_history.append(
            SearchEntry(
                method="mif", J=J, M=M, a=a, thresh=thresh, theta=sets, key=key, result=fit,
                execution_time=time.perf_counter() - began if track_time else None,
                rw_sd=copy.deepcopy(rw_sd), traces_da=_results.traces_of(fit),
            )
        )  # fmt: skip
        self.theta = [row.to_series().to_dict() for row in pomp.coef(fit)]

    def results(self, index: int = -1) -> pd.DataFrame:
        """Tabulate an entry of `results_history`.

        Parameters
        ----------
        index : int, default -1
            The entry, by default the latest.

        Returns
        -------
        DataFrame
            A row for each set, with `theta_idx`, `logLik`, its standard error `se`, and the
            parameters. After `mif`, `logLik` is that of the last perturbed filter, and `se` is NaN.
        """
        if not self.results_history:
            raise pomp.ArgumentError("There are no results yet. Run pfilter or mif.")
        if not -(count := len(self.results_history)) <= index < count:
            raise pomp.ArgumentError(f"results_history has no entry {index}: it holds {count}.")
        return self.results_history[index].to_dataframe()

    def _sets(self, theta: Any) -> list[dict[str, float]]:
        return read_theta(self.theta if theta is None else theta, self._model.paramnames)

    def _key(self, key: jax.Array | None) -> jax.Array:
        key = self.fresh_key if key is None else key
        if key is None or not is_key(key):
            raise pomp.ArgumentError(
                f"key must be a JAX key, such as jax.random.key(1), not {key!r}. "
                "Only the first call needs one."
            )
        self.fresh_key = pomp.split(key)[0]
        return key

    def _current(self) -> pomp.Pomp:
        """The model with `ys` as it is now, which may have been edited in place."""
        if not self.ys.equals(_observations(self._model)):
            data, times = self.ys.reset_index(drop=True), _times_of("ys", self.ys)
            vars(self)["_model"] = self._with_nstep(pomp.pomp(self._model, data=data, times=times))
        return self._model

    def _with_nstep(self, model: pomp.Pomp) -> pomp.Pomp:
        if self._nstep is None or model.rprocess is None:
            return model
        steps = stepper(model.rprocess.step_fun, self._nstep, None, model.t0, model.times)
        # Giving the step to `pomp` again would take up any globals that have changed.
        return model if steps == model.rprocess else replace(model, rprocess=steps, _timelines={})

    def __setattr__(self, name: str, value: Any) -> None:
        if name == "theta":
            value = read_theta(value, self._model.paramnames)
        elif name == "ys":
            _times_of(name, value)
        elif name not in ("fresh_key", "results_history"):
            _unsupported.refuse_assignment(name)
        vars(self)[name] = value

    def __getattr__(self, name: str) -> Any:
        _unsupported.refuse_method(name)

    def __repr__(self) -> str:
        counts = f"{len(self.theta)} sets in theta, {len(self.results_history)} results"
        return f"<The lessons' interface, with {counts}>\n{self._model!r}"


def _times_of(name: str, table: Any) -> np.ndarray:
    if not isinstance(table, pd.DataFrame) or table.index.dtype.kind not in "iuf":
        raise pomp.ArgumentError(f"{name} must be a DataFrame whose index holds times, as numbers.")
    return table.index.to_numpy(float)


def _observations(model: pomp.Pomp) -> pd.DataFrame:
    values = model._data.values if model._data else np.nan
    index = pd.Index(model.times, name="time")
    return pd.DataFrame(values, index, [*model.obsnames], dtype=float, copy=True)
