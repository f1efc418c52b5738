"""The log likelihood and its gradient: MOP-alpha of Tan, Hooker and Ionides (2024)."""

from dataclasses import dataclass
from typing import Unpack

import numpy as np
import pandas as pd

from pypomp_core.base.arguments import Names
from pypomp_core.engine.recursion import Inputs
from pypomp_core.methods.gradients.score import GradientAlgorithm
from pypomp_core.results.filters import PfilterResult
from pypomp_core.results.frames import long_frame
from pypomp_core.results.result import ModelLike
from pypomp_core.runner.algorithm import Dims, State
from pypomp_core.runner.options import Options
from pypomp_core.runner.problem import Problem
from pypomp_core.runner.run import Run
from pypomp_core.runner.verbs import run_method, verb


class MopResult(PfilterResult):
    """The result of `mop`: a particle filter's, with the gradient of each log likelihood.

    `gradient` reads that, over any `set` and `rep`, and `parameter`.

    Examples
    --------
    >>> model = pomp.load_model("gompertz")
    >>> pomp.gradient(pomp.mop(model, Np=100, pars=["r", "tau"], reps=2, seed=1)).dims
    ('rep', 'parameter')
    """

    kind = "mop"

    def to_dataframe(self) -> pd.DataFrame:
        """Tabulate the gradients.

        Returns
        -------
        pandas.DataFrame
            One row for each set, replicate and parameter, with `gradient` on the natural scale and
            `gradient_est` on the estimation scale.
        """
        arrays = {name: self._data[name] for name in ("gradient", "gradient_est")}
        arrays = {name: array.rename(wrt="parameter") for name, array in arrays.items()}
        return long_frame((*self._run_dims, "parameter"), **arrays)

    def _notes(self) -> list[str]:
        slopes = self._data["gradient"]
        if slopes.size > slopes.sizes["wrt"] * self._data.sizes.get("rep", 1):
            return ["gradient() has the gradients."]
        means = slopes.values.reshape(-1, slopes.sizes["wrt"]).mean(axis=0)
        pairs = map("{} {:.4g}".format, slopes["wrt"].values, means)
        return [f"Mean gradient, on the natural scale: {', '.join(pairs)}"]


@dataclass(frozen=True, kw_only=True)
class MOP(GradientAlgorithm):
    result, _keys_of = MopResult, "pfilter"

    def arrays(self, problem: Problem) -> Dims:
        return super().arrays(problem) | {"gradient": ("wrt",), "gradient_est": ("wrt",)}

    def step(self, run: Run, state: State) -> None:
        recorded = self.forward(run, state, inputs := Inputs(run.key(), run.params))
        if state["cond_loglik"].sum() > -np.inf:
            found = self.gradient(run, inputs, recorded, run.est)
            state["gradient"][:], state["gradient_est"][:] = found


@verb(MOP, panels=False)
def mop(
    model: ModelLike,
    /,
    Np: int | None = None,
    *,
    pars: Names = None,
    alpha: float | None = None,
    max_jumps: float | None = None,
    resampler: str | None = None,
    **options: Unpack[Options],
) -> MopResult:
    """Estimate the log likelihood, as `pfilter` does with this seed, and its gradient.

    The model's code must have a derivative, so discrete draws and rounding that depend on `pars`
    are refused.

    Parameters
    ----------
    pars : str or list of str, optional
        The parameters to differentiate in, by default all that the filter reads.

    Returns
    -------
    MopResult
        ``gradient(result)`` is on the natural scale, and ``gradient(result, transform=True)`` on
        the estimation scale.

    References
    ----------
    Tan, Hooker and Ionides (2024), arXiv:2407.03085.

    Examples
    --------
    >>> filters = pomp.mop(pomp.load_model("gompertz"), Np=200, pars=["r", "tau"], seed=1)
    >>> slopes = pomp.gradient(filters)
    """
    settings = {"Np": Np, "pars": pars, "alpha": alpha, "max_jumps": max_jumps}
    return run_method(mop, model, settings | {"resampler": resampler}, options)
