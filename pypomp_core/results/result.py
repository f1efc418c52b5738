"""What all results have in common."""

import abc
import contextlib
import copy
import functools
import html
import math
from collections.abc import Callable, Mapping
from importlib import metadata
from types import MappingProxyType
from typing import TYPE_CHECKING, Any, ClassVar, NoReturn, Self, TypeAlias, TypeVar

import numpy as np
import pandas as pd
import xarray as xr

from pypomp_core.base import hints
from pypomp_core.base.docstrings import documented
from pypomp_core.base.errors import ArgumentError, ModelError, PluginError, suggest
from pypomp_core.base.registry import load_plugin, registry
from pypomp_core.engine.timeline import covariates_at
from pypomp_core.model.panels.panel import Panel
from pypomp_core.model.parameters import Sets
from pypomp_core.model.pomp import Pomp
from pypomp_core.results.axes import AxesLike

OK = "ok"
RUN_DIMS = ("set", "rep", "sim")
_LINE_WIDTH = 100

Labelled = TypeVar("Labelled", xr.DataArray, xr.Dataset)


@functools.cache
def current_versions() -> dict[str, str]:
    return {name: metadata.version(name) for name in ("pypomp-core", "jax", "jaxlib", "numpy")}


class Result(abc.ABC):
    """What a verb returns: read-only labelled arrays, and a record of what made them.

    Every result has `summary`, `to_dataframe` and `plot`. Accessors such as `logLik` and `coef`
    read its arrays, and `save` writes it to a file. Given to another verb, it hands on its
    model, its estimates and its settings.

    A result may hold many runs, along the dimensions `set` (sets of parameters), `rep`
    (replicates) and `sim` (simulations). A run that fails is NaN, and has its reason in
    `status`.

    A plugin's subclass sets `kind`, and offers itself under that name through the hook
    `pypomp_results`.

    Parameters
    ----------
    data : xarray.Dataset
        The arrays, which the result takes over. They include `status`, and `coef` over
        `parameter` if there is a model.
    model : Pomp or Panel, optional
        The model that was run.
    seed : int, optional
        The seed of the random numbers.
    settings : dict, optional
        The verb's arguments, as JSON values.
    versions : dict, optional
        The packages' versions, by default those that are installed.

    Examples
    --------
    >>> filters = pomp.pfilter(pomp.load_model("gompertz"), Np=100, reps=3, seed=1)
    >>> filters.method, filters.settings["Np"], filters.seed
    ('pfilter', 100, 1)
    >>> first = filters.isel(rep=0)
    """

    kind: ClassVar[str]
    _code: Any = MappingProxyType({})  # the user's functions, for the next verb; no file has them

    def __init__(
        self,
        data: xr.Dataset,
        *,
        model: Pomp | Panel | None = None,
        seed: int | None = None,
        settings: Mapping[str, Any] | None = None,
        versions: Mapping[str, str] | None = None,
    ) -> None:
        self._model: Any = model
        self._data, self._seed = _read_only(dated(data, self._model)), seed
        self._settings = copy.deepcopy(dict(settings or {}))
        self._versions = dict(current_versions() if versions is None else versions)

    @abc.abstractmethod
    def summary(self) -> pd.DataFrame:
        """Tabulate the main figures.

        Returns
        -------
        pandas.DataFrame
            A small table, which is what printing the result shows.
        """

    @abc.abstractmethod
    def to_dataframe(self) -> pd.DataFrame:
        """Tabulate the main arrays.

        Returns
        -------
        pandas.DataFrame
            A long table, with a column for each dimension.
        """

    @abc.abstractmethod
    @documented
    def plot(self, ax: AxesLike = None) -> np.ndarray:
        """Plot the result.

        Returns
        -------
        numpy.ndarray
            The matplotlib axes, one for each subplot.
        """

    def to_dataset(self) -> xr.Dataset:
        """Give all the arrays.

        Returns
        -------
        xarray.Dataset
            The arrays, read-only.
        """
        return self._data.copy()

    @property
    def method(self) -> str:
        """The name of the verb that made the result."""
        return self._settings.get("method", self.kind.removeprefix("panel_"))

    @property
    def seed(self) -> int | None:
        """The seed that was given, or else drawn. The same call with it repeats the result."""
        return self._seed

    @property
    def settings(self) -> Mapping[str, Any]:
        """The verb's arguments, with their defaults filled in."""
        return MappingProxyType(copy.deepcopy(self._settings))

    @property
    def versions(self) -> Mapping[str, str]:
        """The versions of this package, JAX and NumPy that made the result."""
        return MappingProxyType(self._versions)

    @property
    def sampler(self) -> str | None:
        """The name of the sampler that made the draws."""
        return self._settings.get("sampler")

    @property
    def status(self) -> xr.DataArray:
        """For each run, "ok" or the reason why it failed."""
        return self._array("status")

    @property
    def model(self) -> Pomp:
        """The model at this result's parameters. A result with many sets raises an error."""
        sets = self._sets()
        if len(sets.rows) > 1:
            raise ArgumentError(
                f"This result holds {len(sets.rows)} sets of parameters. Pick one with .isel()."
            )
        model = self._model_to_hand_on(needs_data=False)
        return model._with_values({**model.params, **sets.rows[0]})

    def sel(self, **labels: Any) -> Self:
        """Pick runs by their labels.

        Parameters
        ----------
        **labels : label, list or slice
            The labels along `set`, `rep` or `sim`, as in xarray. A single label drops its
            dimension.

        Returns
        -------
        Result
            A result of the same class. For a panel's filters or simulations, `unit=` gives one
            unit's own result.
        """
        return self._pick(xr.Dataset.sel, labels)

    def isel(self, **positions: Any) -> Self:
        """Pick runs by their positions.

        Parameters
        ----------
        **positions : int, list or slice
            The positions along `set`, `rep` or `sim`, from 0. A single position drops its
            dimension.

        Returns
        -------
        Result
            A result of the same class. For a panel's filters or simulations, `unit=` gives one
            unit's own result.
        """
        return self._pick(xr.Dataset.isel, positions)

    def _pick(self, method: Any, picks: dict[str, Any]) -> Self:
        for dim in picks:
            if dim not in self._run_dims:
                hint = suggest(dim, self._run_dims)
                raise ArgumentError(f"This result has no runs along '{dim}'. {hint}")
        try:
            data = method(self._data, picks)
        except (KeyError, IndexError, TypeError, ValueError) as error:
            raise ArgumentError(f"This result has no run {picks}: {error}") from None
        if not all(data.sizes.get(dim, 1) for dim in picks):
            raise ArgumentError(f"This result has no run {picks}.")
        picked = copy.copy(self)
        picked._data = _read_only(data)
        if "set" in picks and "traces" not in data:
            places = pd.Series(self._set_places(), self._data["set"].values)
            kept = places.groupby(level=0).first().loc[np.ravel(data["set"])]
            picked._settings = self._settings | {"set_places": kept.tolist()}
        return picked

    def _set_places(self) -> np.ndarray:
        """What stood for each set in its keys, which is its position in the call, not its label."""
        count = self._data.sizes.get("set", 1)
        places = self._settings.get("set_places", [])
        return np.array(places if len(places) == count else range(count), np.uint64)

    def __setstate__(self, state: dict[str, Any]) -> None:
        vars(self).update(state, _data=_read_only(state["_data"]))

    if not TYPE_CHECKING:  # a type checker would take these to allow every name and index
        __iter__ = None  # or Python would iterate by `__getitem__`

        def __getattr__(self, name: str) -> NoReturn:
            if name.startswith("_") or hasattr(type(self), name):
                return object.__getattribute__(self, name)  # to raise Python's own error
            raise hints.NoAttribute(f"A result has no attribute '{name}'. {self._hint(name)}")

        def __getitem__(self, key: Any) -> NoReturn:
            dim = next(iter(self._run_dims), "rep")
            hint = self._hint(key) if isinstance(key, str) else f"Write result.isel({dim}=0)."
            raise hints.NoItem(f"A result can't be indexed. {hint}")

    def _hint(self, name: str) -> str:
        if name in self._settings:
            return f'Write result.settings["{name}"].'
        if name in self._data.coords.get("parameter", ()):
            return f'Write pomp.coef(result, "{name}").'
        if name in self._data and not hints.accessor_for(name):
            return f'Write result.to_dataset()["{name}"].'
        return hints.what_to_write(name, "result", dir(self))

    def __repr__(self) -> str:
        table, fixed = self._printed()
        if "status" in table:
            table["status"] = table["status"].str.slice(0, 40)
        width = {"max_cols": 10} if fixed is None else {"line_width": _LINE_WIDTH}
        text = table.to_string(max_rows=12, float_format="{:.7g}".format, **width)
        return "\n".join([f"<{self.kind}: {self._facts()}>", text, *self._footer(fixed)])

    def _repr_html_(self) -> str:
        shown, fixed = self._printed()
        most = 30 if fixed is None else None
        table = shown.to_html(max_rows=12, max_cols=most, float_format="{:.7g}".format)
        head = f"<strong>{html.escape(self.kind)}</strong>: {html.escape(self._facts())}"
        notes = "".join(f"<p>{html.escape(note)}</p>" for note in self._footer(fixed))
        return f"<div><p>{head}</p>{table}{notes}</div>"

    def _footer(self, fixed: int | None) -> list[str]:
        left_out = f"Fixed parameters ({fixed}) are not shown: .summary() has them too."
        return [*self._notes(), left_out] if fixed else self._notes()

    def _printed(self) -> tuple[pd.DataFrame, int | None]:
        """The table to print and, for a fit, how many fixed parameters are left out of it."""
        return self.summary(), None

    def _facts(self) -> str:
        sizes = [f"{dim}: {self._data.sizes[dim]}" for dim in self._run_dims]
        plain = {k: v for k, v in self._settings.items() if isinstance(v, str | int | float)}
        settings = (f"{name}={value}" for name, value in plain.items())
        return ", ".join([*sizes, *settings, f"seed={self.seed}"])

    def _notes(self) -> list[str]:
        """Sentences to print under the summary, such as a verdict."""
        return []

    @property
    def _about(self) -> dict[str, Any]:
        """What a file holds beside the arrays and the model."""
        return {"seed": self._seed, "settings": self._settings, "versions": self._versions}

    def _stage(self) -> dict[str, Any]:
        """The seed and the settings of the last call."""
        return {"seed": self.seed, **{k: v for k, v in self.settings.items() if k != "resumed"}}

    def _stages(self) -> list[dict[str, Any]]:
        """The seeds and settings of all the calls, for the next one's setting `resumed`."""
        return [*self.settings.get("resumed", []), self._stage()]

    @property
    def _run_dims(self) -> tuple[str, ...]:
        return tuple(dim for dim in RUN_DIMS if dim in self._data.dims)

    @property
    def _single(self) -> bool:
        return math.prod(self._data.sizes[dim] for dim in self._run_dims) == 1

    def _array(self, name: str, advice: str = "") -> xr.DataArray:
        if name not in self._data:
            raise ArgumentError(f"This result of {self.kind} holds no {name}. {advice}".strip())
        return self._data[name].copy(deep=False)

    def _grid(self, name: str) -> np.ndarray:
        """An array over (set, rep, ...), whether or not the result has those dimensions."""
        array = self._data[name]
        absent = [dim for dim in ("set", "rep") if dim not in array.dims]
        return array.expand_dims(absent).transpose("set", "rep", ...).values

    def _own_model(self) -> Pomp:
        if self._model is None:
            raise ModelError(f"A result of {self.kind} has no model.")
        return self._model

    def _model_to_hand_on(self, needs_data: bool) -> Pomp:
        return self._own_model()

    def _observed(self) -> xr.DataArray:
        return observed(self._own_model())

    def _covariates(self) -> xr.DataArray:
        return covariates_of(self._own_model())

    def _set_status(self) -> list[str]:
        """For each set of parameters, the first failure among its runs."""
        status = self._data["status"].transpose(*self._data["coef"].dims[:-1], ...).values
        rows = status.reshape(math.prod(self._data["coef"].shape[:-1]), -1)
        return [next((reason for reason in row if reason != OK), OK) for row in rows]

    def _sets(self) -> Sets:
        """The estimates as sets of parameters. If they are over `rep`, they are numbered afresh."""
        if "coef" not in self._data:
            return Sets(({},))
        coef = self._data["coef"]
        names = coef["parameter"].values.tolist()
        values = coef.values.reshape(math.prod(coef.shape[:-1]), len(names))
        rows = tuple(dict(zip(names, row, strict=True)) for row in values.tolist())
        labels = coef["set"].values if coef.dims[:-1] == ("set",) else np.arange(len(rows))
        failures = tuple(f"{self.kind} failed. {r}" if r != OK else "" for r in self._set_status())
        return Sets(rows, labels if coef.ndim > 1 else None, failures)

    def _sets_for(self, verb: Callable[..., Any], params: Any) -> Sets:
        """The sets of parameters to hand on to a verb, which then applies its own `params`."""
        return self._sets()

    def _table(self, **columns: Any) -> pd.DataFrame:
        """One row for each set of parameters, in a form that `params=` takes."""
        coef = self._data["coef"]
        dims = coef.dims[:-1]
        index = None
        if dims:
            index = pd.MultiIndex.from_product([coef[dim].values for dim in dims], names=dims)
            index = index.get_level_values(0) if len(dims) == 1 else index
        labels = pd.DataFrame({**columns, "status": self._set_status()}, index)
        return pd.concat([labels, pd.DataFrame(list(self._sets().rows), index)], axis=1)


# What a verb takes as its model. A table of data will do if the call gives the components too.
ModelLike: TypeAlias = Pomp | Panel | Result | pd.DataFrame | Mapping[str, Any] | xr.Dataset


def result_type(kind: str, method: str = "") -> type[Result]:
    """The class that a plugin offers for a kind of result, or else the result of its method."""
    if all(offer.name != kind for offer in registry().offers("result")):
        with contextlib.suppress(PluginError, AttributeError):
            return load_plugin("method", method or kind).algorithm.result
    return load_plugin("result", kind)


def _read_only(data: xr.Dataset) -> xr.Dataset:
    for name in data.data_vars:
        data.variables[name].values.flags.writeable = False
    return data


def observed(model: Pomp) -> xr.DataArray:
    """A model's data over (time, observable)."""
    if not model._data:
        raise ArgumentError("The model has no data.")
    coords = {"time": model.times, "observable": list(model._data.names)}
    return dated(xr.DataArray(model._data.values, coords, (*coords,), name="obs"), model)


def covariates_of(model: Pomp) -> xr.DataArray:
    """A model's covariates at its observation times, over (time, covariate)."""
    coords = {"time": model.times, "covariate": list(model.covarnames)}
    values = covariates_at(model, model.times, model.covarnames)
    return dated(xr.DataArray(values, coords, (*coords,)), model)


def dated(data: Labelled, model: Pomp | Panel | None) -> Labelled:
    """With the coordinate `date` along `time`, if the model has a calendar."""
    if not (model and model._calendar and "time" in data.indexes):
        return data
    return data.assign_coords(date=("time", model._calendar.dates(data["time"].values)))
