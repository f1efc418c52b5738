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
from pypomp_compat.pypomp._settings import ParTrans, RWSigma, check_names, read_theta, stepper
from pypomp_core.base import arguments
from pypomp_core.model.components.steppers import Component
from pypomp_core.variates.keys import is_key


class Pomp:
    """A model with data `ys`, whose index is time, and one or many sets of parameters `theta`."""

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
        theta: Any,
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
        """The same model behind this interface. A result gives its model at its one estimate."""
        model = model.model if isinstance(model, pomp.Result) else model
        if not isinstance(model, pomp.Pomp):
            raise pomp.ArgumentError(f"from_model takes one model, not a {type(model).__name__}.")
        theta = dict.fromkeys(model.paramnames, np.nan) | dict(model.params)
        return cls.__new__(cls)._set_model(model, theta)

    def to_model(self, index: int | None = None) -> pomp.Pomp:
        """Our immutable model at `theta`, or if there are many sets, at `theta[index]`."""
        sets = self._sets(None)
        if (index is None and len(sets) > 1) or not -len(sets) <= (index or 0) < len(sets):
            raise pomp.ArgumentError(
                f"theta holds {len(sets)} sets, and a model holds one. Pick it: to_model(0). "
                "A verb takes them all as params=m.theta."
            )
        return self._current()._with_values(sets[index or 0])

    @property
    def statenames(self) -> list[str]:
        return list(self._states)

    @property
    def accumvars(self) -> list[str] | None:
        return list(self._model.accumvars) or None

    @property
    def t0(self) -> float:
        return self._model.t0

    @property
    def covars(self) -> pd.DataFrame | None:
        if not (table := self._model.covar):
            return None
        return pd.DataFrame(table.values, pd.Index(table.times, name="time"), [*table.names])

    def simulate(
        self,
        key: jax.Array | None = None,
        theta: Any = None,
        times: Any = None,
        nsim: int = 1,
        as_pomp: bool = False,
        **unknown: Any,
    ) -> Any:
        """Long tables of the states from t0 on, and of the observations.

        With `as_pomp`, a copy whose `ys` is one simulation at the first set.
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
        theta: Any = None,
        thresh: float = 0,
        reps: int = 1,
        CLL: bool = False,
        ESS: bool = False,
        filter_mean: bool = False,
        prediction_mean: bool = False,
        track_time: bool = True,
        **unknown: Any,
    ) -> None:
        """Add `reps` filters of each set to `results_history`. CLL and ESS are always kept."""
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
        theta: Any = None,
        thresh: float = 0,
        n_monitors: int = 0,
        track_time: bool = True,
        **unknown: Any,
    ) -> None:
        """`M` iterations of IF2 from each set, with cooling `a`. The estimates become `theta`."""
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
        """An entry of `results_history`, as a table with a row for each set."""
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
