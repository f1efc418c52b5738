"""Joining several results into one."""

from collections.abc import Sequence
from typing import Any, TypeVar

import numpy as np
import xarray as xr

from pypomp_core.base import arguments
from pypomp_core.base.errors import ArgumentError, listing
from pypomp_core.files.model_record import differences
from pypomp_core.model.panels.panel import units_of
from pypomp_core.results.filters import PfilterResult
from pypomp_core.results.method import MethodResult
from pypomp_core.results.result import RUN_DIMS, Result

Joined = TypeVar("Joined", bound=Result)

# For each kind of result, and for its panel's, the dimension along which repeats join.
_REPEATS = {
    "simulate": "sim",
    **dict.fromkeys(("pfilter", "wpfilter", "kalman", "mop", "mif", "ifad", "pmcmc", "abc"), "rep"),
    **dict.fromkeys(("search", "profile", "polish", "trajectory"), "set"),
}
_OF_THE_CALL = ("rw_sd",)  # arrays that are the same for all runs


def concat(*results: Joined | Sequence[Joined], dim: str | None = None) -> Joined:
    """Join results of one verb, model and settings, such as those of separate cluster jobs.

    Runs that are copies of each other, because two jobs had the same seed, are refused.

    Parameters
    ----------
    *results : Result or list of Result
        The results of a filter, or of `simulate`, `trajectory`, `mif`, `ifad`, `polish`,
        `search`, `profile`, `pmcmc` or `abc`.
    dim : {"rep", "sim", "set"}, optional
        The dimension to join along. By default it is `rep` for results from the same parameters
        (`sim` for simulations), and otherwise `set`. Those of `trajectory`, `polish`, `search`
        and `profile` always join along `set`.

    Returns
    -------
    Result
        A result of the same class, with its runs numbered afresh. It has no single `seed`, and
        ``settings["seeds"]`` lists the seeds.

    Examples
    --------
    >>> model = pomp.load_model("gompertz")
    >>> jobs = [pomp.pfilter(model, Np=100, reps=2, seed=seed) for seed in (1, 2, 3)]
    >>> dict(pomp.logLik(pomp.concat(jobs)).sizes)
    {'rep': 6}
    """
    parts = [one for each in results for one in (each if isinstance(each, Sequence) else [each])]
    _check(parts)
    first, repeats = parts[0], _repeats(parts[0])
    # The repeats of one set share their `coef`, unless they estimate it.
    common = () if "traces" in first._data or repeats == "set" else ("coef",)
    same = all(_starts(part).equals(_starts(first)) for part in parts)
    dim = dim or (repeats if same else "set")
    arguments.choice("dim", dim, dict.fromkeys([repeats, "set"]))
    if dim != "set" and not same:
        raise ArgumentError(f"These results are from different parameters, so they aren't {dim}s.")
    seeds = [s for part in parts for s in part.settings.get("seeds", [part.seed]) if s is not None]
    if same and len({*seeds}) < len(seeds):
        _refuse_copies(parts, repeats, common)
    data = _joined([part._data for part in parts], dim, common if dim != "set" else ())
    joined = type(first)(data, model=first._model, versions=first.versions)
    joined._settings = {n: v for n, v in first.settings.items() if n != "set_places"}
    joined._settings["seeds"] = seeds
    vars(joined).update(vars(first) | vars(joined))  # with any probes and proposal
    return joined


def _repeats(result: Any) -> str:
    """Its entry in `_REPEATS`, or "" if it can't be joined. A plugin's filter joins along `rep`."""
    kind = getattr(result, "kind", "")
    kind = result._of_one.kind if kind == "panel" else kind.removeprefix("panel_")
    of_runs = isinstance(result, PfilterResult | MethodResult) and kind != "slice"
    return _REPEATS.get(kind, "rep" * of_runs)


def _check(parts: Sequence[Any]) -> None:
    kinds = [*dict.fromkeys(getattr(part, "kind", type(part).__name__) for part in parts)]
    if len(kinds) != 1 or not _repeats(parts[0]):
        raise ArgumentError(
            f"concat joins results of one of {listing(_REPEATS, 20)}, and was given "
            f"{listing(kinds) or 'none'}. For anything else, use a list."
        )
    first = parts[0]
    for part in parts[1:]:
        names = {**first.settings, **part.settings}.keys() - {"seeds", "resumed", "set_places"}
        other = sorted(n for n in names if first.settings.get(n) != part.settings.get(n))
        other += sorted({*first._data.data_vars} ^ {*part._data.data_vars})
        shared = (name for name in _OF_THE_CALL if name in first._data and name not in other)
        other += [name for name in shared if not first._data[name].equals(part._data[name])]
        if first._model and part._model:
            ours, theirs = units_of(first._model), units_of(part._model)
            both = ours.keys() & theirs.keys()
            other += sorted({n for unit in both for n in differences(ours[unit], theirs[unit])})
        if other:
            raise ArgumentError(f"These results can't be joined: they differ in {listing(other)}.")


def _refuse_copies(parts: Sequence[Result], dim: str, common: Sequence[str]) -> None:
    """Refuse runs that are copies. Parts of one result share a seed, and may still be joined."""
    labels: dict[tuple[bytes, ...], set[Any]] = {}  # of the runs so far, by their values
    for part in parts:
        data = part._data if dim in part._data.dims else part._data.expand_dims(dim)
        names = sorted({*map(str, data)} - {*common, *_OF_THE_CALL})
        arrays = [a for n in names if dim in (a := data[n].variable).dims and a.dtype.kind == "f"]
        own = {
            # `concat` numbers its runs afresh, so their labels then tell nothing.
            (None if "seeds" in part.settings else label, numbers)
            for place, label in enumerate(data[dim].values.tolist())
            for numbers in [tuple(a.isel({dim: place}).values.tobytes() for a in arrays)]
        }
        if any(n in labels and (label is None or {label, None} & labels[n]) for label, n in own):
            raise ArgumentError(
                "Some of these results have the same seed, so their runs are copies, and would "
                "make the Monte Carlo error look smaller than it is. Give each job its own seed."
            )
        for label, numbers in own:
            labels.setdefault(numbers, set()).add(label)


def _starts(result: Result) -> xr.DataArray:
    data = result._data
    starts = data["traces"].isel(iteration=0) if "traces" in data else data["coef"]
    return starts.isel(rep=0, missing_dims="ignore").reset_coords(drop=True)


def _joined(parts: Sequence[xr.Dataset], dim: str, common: Sequence[str]) -> xr.Dataset:
    """Join the arrays by position and not by label, since two times may be equal."""
    first = parts[0]
    for name in {*first.dims, *(name for part in parts for name in part.dims)} - {dim}:
        if not all(
            name in part.dims and part[name].variable.equals(first[name].variable) for part in parts
        ):
            raise ArgumentError(f"These results can't be joined: they differ along '{name}'.")
    variables: dict[Any, xr.Variable] = {}
    for name, array in first.items():
        if name in (*common, *_OF_THE_CALL) and dim not in array.dims:
            variables[name] = array.variable
        else:
            joined = xr.Variable.concat([_along(part[name].variable, dim) for part in parts], dim)
            variables[name] = joined.transpose(*RUN_DIMS, ..., missing_dims="ignore")
    kept = {n: c for n, c in first.coords.items() if n != dim and c.dims and dim not in c.dims}
    size = sum(part.sizes.get(dim, 1) for part in parts)
    return xr.Dataset(variables, {**kept, dim: np.arange(size)})


def _along(values: xr.Variable, dim: str) -> xr.Variable:
    return values if dim in values.dims else values.set_dims((dim, *values.dims))
