"""Reading `params=`: one set of parameters, or many."""

from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass
from typing import Any, TypeAlias

import numpy as np
import pandas as pd
import xarray as xr

from pypomp_core.base import arguments
from pypomp_core.base.errors import ArgumentError
from pypomp_core.model.data.tables import numbers
from pypomp_core.model.names import binding_name, numbered

# The columns of our own tables that are not parameters.
LABELS = ("loglik", "loglik_se", "log_prior", "status", "set", "rep")

OneSet: TypeAlias = Mapping[str, Any] | pd.Series | xr.DataArray
# What `params=` takes: one set of parameters, many sets, or None for the model's own.
Params: TypeAlias = OneSet | pd.DataFrame | Sequence[OneSet] | None


@dataclass(frozen=True, eq=False)
class Sets:
    """Parameter sets. `labels` is None for a single set, which adds no dimension."""

    rows: tuple[Mapping[str, float], ...]
    labels: np.ndarray | None = None
    failures: tuple[str, ...] = ()  # why an earlier verb has no estimate for a set, or ""

    def overlaid(self, other: "Sets") -> "Sets":
        """These sets with the other's values on top, set by set or one for all."""
        mine, theirs = self.rows, other.rows
        if self.labels is not None and other.labels is not None and len(mine) != len(theirs):
            raise ArgumentError(
                f"params has {len(theirs)} sets, and the result that it overlays has {len(mine)}."
            )
        size = max(len(mine), len(theirs))
        rows = tuple({**mine[i % len(mine)], **theirs[i % len(theirs)]} for i in range(size))
        labels = self.labels if other.labels is None else other.labels
        return Sets(rows, labels, self.failures * (size // len(mine)))


def read_sets(params: Any, known: Collection[str]) -> Sets:
    """A dict, Series or DataArray is one set. A DataFrame or list is many."""
    if isinstance(params, xr.DataArray):
        params = _from_xarray(params)
    if isinstance(params, Mapping | pd.Series):
        return Sets((_read_one(params, known),))
    if isinstance(params, pd.DataFrame):
        arguments.names("the columns of params", params.columns)
        labels, kinds = _labels(params.index), {kind.kind for kind in params.dtypes}
        if len(params) and kinds <= {"f", "i"} and not params.isna().any(axis=None):
            # Plain numbers: all rows read as the first one does.
            places = _read_one(dict(zip(params, range(params.shape[1]), strict=True)), known)
            rows = params.to_numpy(float)[:, [int(place) for place in places.values()]].tolist()
            return Sets(tuple(dict(zip(places, row, strict=True)) for row in rows), labels)
        members = params.to_dict("records")
    elif isinstance(params, Sequence) and not isinstance(params, str):
        labels, members = np.arange(len(params)), list(params)
    else:
        raise ArgumentError(
            "params must name its values: a dict, Series or DataArray for one set, "
            f"or a DataFrame or list of those for many. It holds {params!r}."
        )
    if not members:
        raise ArgumentError("params holds no sets.")
    each = [read_sets(member, known) for member in members]
    if any(sets.labels is not None for sets in each):
        raise ArgumentError("Each member of a list of params must be one set.")
    return Sets(tuple(sets.rows[0] for sets in each), labels)


def _from_xarray(params: xr.DataArray) -> pd.Series | pd.DataFrame:
    if "parameter" not in params.dims:
        raise ArgumentError(f"params needs the dimension 'parameter', and has {params.dims}.")
    params = params.transpose(..., "parameter")
    if params.ndim > 2 or "rep" in params.dims:
        names = params["parameter"].values
        return pd.DataFrame(params.values.reshape(-1, len(names)), columns=names)
    return params.to_pandas()


def _labels(index: pd.Index) -> np.ndarray:
    """A table's own row labels where they can label a dimension, else row numbers."""
    if index.is_unique and index.inferred_type in ("string", "integer", "floating"):
        return np.array(index.tolist())
    return np.arange(len(index))


def _read_one(params: Mapping[str, Any] | pd.Series, known: Collection[str]) -> dict[str, float]:
    spelling = {binding_name(name): name for name in known}
    pairs: list[tuple[str, float]] = []
    for name in arguments.names("params", params.keys()):
        # A design's `slice` names the parameter that varies. As a number it is a parameter.
        is_slice = name == "slice" and isinstance(params[name], str)
        if is_slice or (name in LABELS and name not in known):
            continue
        value = numbers(f"the parameter '{name}'", params[name])
        if binding_name(name) in spelling and value.size == 1:
            value = value.reshape(())
        if value.ndim == 0:
            pairs.append((name, float(value)))
        elif value.ndim == 1 and value.size and binding_name(name) not in spelling:
            pairs += zip(numbered(name, value.size), value.tolist(), strict=True)
        else:
            raise ArgumentError(
                f"The parameter '{name}' has values of the shape {value.shape}. "
                "For many sets, give a DataFrame or a list of dictionaries."
            )
    names = arguments.names("params", (spelling.get(binding_name(n), n) for n, _ in pairs))
    return dict(zip(names, (value for _, value in pairs), strict=True))
