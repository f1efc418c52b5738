"""The arrays that the accessors give, which can be indexed by name as R's vectors are."""

from numbers import Real
from typing import Any

import xarray as xr

from pypomp_core.base.errors import ArgumentError, PompError, suggest

_NAMED_DIMS = ("parameter", "state", "observable", "covariate")


class _UnknownName(PompError, KeyError):
    __str__ = Exception.__str__  # a KeyError would print the message in quotes


class DataArray(xr.DataArray):
    """An xarray DataArray in which ``array["R0"]`` selects a parameter by name.

    States, observables and covariates are selected likewise. The name of a coordinate, such as
    "time", keeps the meaning that it has in xarray.
    """

    __slots__ = ()

    def __getitem__(self, key: Any) -> Any:
        try:
            picks = self._by_name(key)
        except _UnknownName:
            if isinstance(key, str) and key.partition(".")[0] in self.coords:  # as in "date.year"
                return super().__getitem__(key)
            raise
        return self.sel(picks) if picks else super().__getitem__(key)

    def __setitem__(self, key: Any, value: Any) -> None:
        """Set the value of a name. xarray would add a coordinate and leave the value as it was."""
        try:
            picks = self._by_name(key)
        except _UnknownName:
            if not isinstance(key, str) or isinstance(value, Real):
                raise
            picks = {}  # it is a new coordinate
        if not picks:
            return super().__setitem__(key, value)
        if not self.values.flags.writeable:
            raise ArgumentError(
                "This array is read-only, as are models and results. Change its .copy(), or give "
                'new parameters to pomp or to a verb: pomp(model, params={"R0": 30}).'
            )
        self.loc[picks] = value

    def _by_name(self, key: Any) -> dict[str, Any]:
        """The argument of `sel` that `key` stands for, or {} if xarray should read the key."""
        if not _is_names(key) or (isinstance(key, str) and key in (*self.coords, *self.dims)):
            return {}
        if not (dim := next((dim for dim in _NAMED_DIMS if dim in self.indexes), None)):
            return {}
        labels = self.indexes[dim].tolist()
        for name in [key] if isinstance(key, str) else key:
            if name not in labels:
                raise _UnknownName(f"There is no {dim} '{name}'. {suggest(name, labels)}")
        return {dim: key}


def indexed_by_name(array: xr.DataArray) -> xr.DataArray:
    """The same array, as our `DataArray` if it is over parameters, states or the like."""
    return DataArray(array) if any(dim in array.dims for dim in _NAMED_DIMS) else array


def _is_names(key: Any) -> bool:
    names = key if isinstance(key, list) else [key]
    return bool(names) and all(isinstance(name, str) for name in names)
