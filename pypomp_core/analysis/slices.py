"""Slices: the likelihood along one parameter at a time, with the others held still."""

from collections.abc import Mapping
from typing import Any, Unpack

import numpy as np
import pandas as pd

from pypomp_core.analysis.profile import at_points, grid_of, held_names
from pypomp_core.analysis.results import row_of_axes
from pypomp_core.base import arguments
from pypomp_core.base.docstrings import documented
from pypomp_core.base.errors import ArgumentError
from pypomp_core.methods.filtering.pfilter import BootstrapFilter
from pypomp_core.model.parameters import Params
from pypomp_core.results.axes import AxesLike
from pypomp_core.results.filters import PfilterResult
from pypomp_core.results.result import ModelLike
from pypomp_core.runner.algorithm import FILTER_NEEDS
from pypomp_core.runner.driver import replicates, run
from pypomp_core.runner.options import RunOptions, model_args, running
from pypomp_core.runner.prepare import prepare
from pypomp_core.runner.verbs import configured, with_options


class SliceResult(PfilterResult):
    """The filters of a `slice`, over `set` and `rep`.

    Each set differs from the centre in one parameter.

    Examples
    --------
    >>> model = pomp.load_model("gompertz")
    >>> sliced = pomp.slice(model, {"r": [0.05, 0.2], "K": [0.9, 1.1]}, Np=100, seed=1)
    >>> sliced.summary()["slice"].tolist()
    ['r', 'r', 'K', 'K']
    """

    kind = "slice"

    def summary(self) -> pd.DataFrame:
        """Tabulate the log likelihood at each point.

        Returns
        -------
        pandas.DataFrame
            The table that `pfilter`'s result gives, with the parameter that varies named in
            `slice`.
        """
        table = super().summary()
        table.insert(3, "slice", self._data["slice"].values.ravel())
        return table

    @documented
    def plot(self, ax: AxesLike = None, *, log: bool = False) -> np.ndarray:
        """Plot the log likelihood against each parameter, with the replicates in grey.

        Parameters
        ----------
        log : bool, default False
            Whether the parameters' axes are logarithmic.

        Returns
        -------
        numpy.ndarray
            The matplotlib axes, one for each subplot.
        """
        table = self.summary()
        logliks = self._data["loglik"].values.reshape(len(table), -1)
        axes = row_of_axes(table["slice"].nunique(), ax)
        for axis, name in zip(axes, table["slice"].unique(), strict=False):
            own = (table["slice"] == name).to_numpy()
            axis.plot(table[name][own], logliks[own], ".", color="0.7")
            line = table[own].sort_values(name)
            axis.plot(line[name], line["loglik"], "o-", markersize=3)
            axis.set(xlabel=name, ylabel="log likelihood", xscale="log" if log else "linear")
        return axes


@with_options
def slice(
    model: ModelLike,
    /,
    over: Mapping[str, Any],
    *,
    Np: int | None = None,
    params: Params = None,
    reps: int = 5,
    resampler: str | None = None,
    **options: Unpack[RunOptions],
) -> SliceResult:
    """Filter at each of some values of a parameter, with the other parameters held still.

    A slice is narrower than a profile, and gives no confidence interval.

    Parameters
    ----------
    over : dict
        The values of each parameter to slice, as ``{"rho": values, ...}``.
    params : dict or Series, optional
        The centre of the slices, by default the model's values.
    reps : int, default 5
        The number of filters at each value.

    Returns
    -------
    SliceResult
        The filters, by set and replicate.

    Examples
    --------
    >>> sliced = pomp.slice(pomp.load_model("gompertz"), {"r": [0.05, 0.1, 0.2]}, Np=500, seed=1)
    """
    if not isinstance(over, Mapping) or not over:
        raise ArgumentError('over must give the values of each parameter: {"rho": [...]}.')
    filter = configured(BootstrapFilter, model, {"Np": Np, "resampler": resampler})
    repeats = replicates(arguments.count("reps", reps))
    centre = prepare(slice, model, params, model_args(options), FILTER_NEEDS, needs_data=True)
    if len(centre.values) > 1:
        raise ArgumentError(f"A slice has one centre, and this is {len(centre.values)} sets.")
    names = held_names(centre, arguments.names("over", over))
    table = pd.concat(pd.DataFrame({name: values}) for name, values in grid_of(over).items())
    problem = at_points(centre, names, table.to_numpy())._keyed_by_value()
    with running("slice", model, options) as runner:
        filters = run(filter, problem, runner, repeats)
    varied = np.array(names, object)[table.notna().to_numpy().argmax(axis=1)]
    settings = {name: value for name, value in filters.settings.items() if name != "method"}
    data = filters._data.assign(slice=("set", varied))
    return SliceResult(data, model=problem.model, seed=runner.seed, settings=settings)
