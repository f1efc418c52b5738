"""Tables of parameter sets, one to a row, that go straight into `params=`."""

import itertools
from collections.abc import Iterable, Mapping
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from pypomp_core.base import arguments
from pypomp_core.base.arguments import Floats
from pypomp_core.base.docstrings import documented
from pypomp_core.base.errors import ArgumentError, listing, number, suggest
from pypomp_core.base.limits import check_memory
from pypomp_core.model.data.tables import numbers
from pypomp_core.model.parameters import OneSet, Params, read_sets
from pypomp_core.variates import keys
from pypomp_core.variates.keys import Seed, derive, resolve_seed, root_word


class _Box(NamedTuple):
    """The lower and upper bounds of some parameters."""

    names: list[str]
    lower: Floats
    upper: Floats

    def table(self, shares: Floats) -> pd.DataFrame:
        """Scale points of the unit cube, over (row, parameter), to a table within the bounds."""
        values = self.lower * (1 - shares) + self.upper * shares  # upper - lower may overflow
        return pd.DataFrame(np.clip(values, self.lower, self.upper), columns=self.names)


@documented
def runif_design(lower: OneSet, upper: OneSet, nseq: int, *, seed: Seed = None) -> pd.DataFrame:
    """Draw sets of parameters uniformly from a box, as starts for a global search.

    Parameters
    ----------
    lower, upper : dict, Series or DataArray
        The bounds of each parameter, on the natural scale. Both name the same parameters.
        Equal bounds fix a parameter at that value.
    nseq : int
        The number of sets. With one seed, a longer design starts with the rows of a shorter one.
    seed : int or JAX key, optional
        The seed of the draws. By default a new one is drawn. ``table.attrs["seed"]`` records it.

    Returns
    -------
    pandas.DataFrame
        One row for each set and one column for each parameter, as `params` takes them.

    Examples
    --------
    >>> starts = pomp.runif_design({"r": 0.05, "K": 0.5}, {"r": 0.2, "K": 2}, nseq=10, seed=1)
    >>> starts.shape
    (10, 2)
    """
    box, seed = _box(lower, upper), resolve_seed(seed)
    root = root_word(seed, "runif_design")
    table = box.table(_uniform(root, _rows("nseq", nseq, len(box.names)), box.names))
    table.attrs["seed"] = seed
    return table


def sobol_design(lower: OneSet, upper: OneSet, nseq: int) -> pd.DataFrame:
    """Spread sets of parameters over a box by Sobol's sequence, more evenly than random draws.

    Nothing is random. The first set is the centre of the box, and a longer design starts with the
    rows of a shorter one. R pomp starts elsewhere in the sequence, so its rows differ.

    Parameters
    ----------
    lower, upper : dict, Series or DataArray
        The bounds of each parameter, on the natural scale. Both name the same parameters.
        Equal bounds fix a parameter at that value.
    nseq : int
        The number of sets.

    Returns
    -------
    pandas.DataFrame
        One row for each set and one column for each parameter, as `params` takes them.

    Examples
    --------
    >>> pomp.sobol_design({"R0": 10, "rho": 0}, {"R0": 50, "rho": 1}, nseq=3)
         R0   rho
    0  30.0  0.50
    1  40.0  0.25
    2  20.0  0.75
    """
    box = _box(lower, upper)
    return box.table(_sobol(_rows("nseq", nseq, len(box.names)), len(box.names)))


def slice_design(center: OneSet, **values: ArrayLike) -> pd.DataFrame:
    """Make sets of parameters that vary one at a time around a point, for likelihood slices.

    Parameters
    ----------
    center : dict, Series or DataArray
        The point that all the slices pass through, such as ``coef(model)``.
    **values : array_like
        For each parameter to vary, the values that it takes.

    Returns
    -------
    pandas.DataFrame
        One row for each value, as `params` takes them. The column `slice` names the parameter that
        varies in that row.

    Examples
    --------
    >>> pomp.slice_design({"R0": 30, "rho": 0.5}, R0=[20, 40], rho=[0.4])
         R0  rho slice
    0  20.0  0.5    R0
    1  40.0  0.5    R0
    2  30.0  0.4   rho
    """
    middle = _one_set("center", center)
    if "slice" in middle:
        raise ArgumentError("center has a parameter 'slice', and the design needs that column.")
    rows = []
    for name, column in _grid_values("slice_design", values).items():
        if name not in middle:
            raise ArgumentError(f"center has no parameter '{name}'. {suggest(name, middle)}")
        rows += [{**middle, name: value, "slice": name} for value in column]
    return pd.DataFrame(rows)


def profile_design(
    values: Mapping[str, ArrayLike] | None = None,
    /,
    *,
    lower: OneSet,
    upper: OneSet,
    nprof: int,
    type: str = "runif",
    seed: Seed = None,
    **more: ArrayLike,
) -> pd.DataFrame:
    """Make the starts for a profile likelihood: a grid of some parameters, and a box for the rest.

    With one seed, a point of the grid keeps its starts when points are added or `nprof` grows.

    Parameters
    ----------
    values : dict, optional
        For each profiled parameter, the values that it takes. The grid has every combination.
    lower, upper : dict, Series or DataArray
        The bounds of the other parameters, on the natural scale. Equal bounds fix a parameter.
    nprof : int
        The number of starts at each point of the grid.
    type : {"runif", "sobol"}, default "runif"
        Whether the starts are drawn uniformly, or follow Sobol's sequence with a random shift for
        each point of the grid.
    seed : int or JAX key, optional
        The seed of the draws. By default a new one is drawn for "runif", and it is 0 for "sobol".
        ``table.attrs["seed"]`` records it.
    **more : array_like
        Profiled parameters as keywords, such as ``R0=[10, 20, 30]``, beside or in place of
        `values`.

    Returns
    -------
    pandas.DataFrame
        `nprof` rows for each point of the grid, as `params` takes them. From point to point, the
        first profiled parameter varies fastest.

    Examples
    --------
    >>> box = {"lower": {"rho": 0.3}, "upper": {"rho": 0.7}}
    >>> starts = pomp.profile_design(R0=[20, 30, 40], **box, nprof=2, seed=1)
    >>> starts["R0"].tolist()
    [20.0, 20.0, 30.0, 30.0, 40.0, 40.0]
    """
    arguments.choice("type", type, ("runif", "sobol"))
    if not isinstance(values, Mapping | None):
        raise ArgumentError("profile_design takes the profiled values by name: R0=[10, 20, 30].")
    arguments.names("profile_design", [*(values or {}), *more])
    grid, box = _grid_values("profile_design", {**(values or {}), **more}), _box(lower, upper)
    if both := [name for name in grid if name in box.names]:
        raise ArgumentError(f"{listing(both)} can't be both profiled and in lower and upper.")
    width = (len(grid) + len(box.names)) * np.prod([float(len(column)) for column in grid.values()])
    nprof = _rows("nprof", nprof, width)
    seed = resolve_seed(0 if seed is None and type == "sobol" else seed)

    points = np.array([point[::-1] for point in itertools.product(*reversed(grid.values()))])
    root, shares = root_word(seed, "profile_design"), []
    sobol = _sobol(nprof, len(box.names)) if type == "sobol" else None
    earlier: dict[np.uint64, int] = {}  # counts repeats, so that each gets other starts
    for point in points:
        key = derive(root, *point.view(np.uint64))
        earlier[key] = earlier.get(key, -1) + 1
        draws = _uniform(derive(key, earlier[key]), nprof, box.names)
        # Each point shifts the sequence by its own amount (Cranley and Patterson 1976).
        shares.append(draws if sobol is None else (sobol + draws[0]) % 1)
    fixed = pd.DataFrame(points.repeat(nprof, axis=0), columns=list(grid))
    table = pd.concat([fixed, box.table(np.concatenate(shares))], axis=1)
    table.attrs["seed"] = seed
    return table


def parmat(params: Params, nrep: int = 1, names: Iterable[str] | None = None) -> pd.DataFrame:
    """Repeat sets of parameters in a table, whose columns can then be changed.

    Parameters
    ----------
    params : dict, Series, DataArray, DataFrame or list
        One set of parameters, or many.
    nrep : int, default 1
        The number of copies. Many sets are repeated as a whole, in the order 0, 1, 0, 1.
    names : list of str, optional
        A label for each row of the table. By default the rows are numbered from 0.

    Returns
    -------
    pandas.DataFrame
        One row for each set, as `params` takes them. R's matrix has a set in each column.

    Examples
    --------
    >>> sets = pomp.parmat({"R0": 30, "rho": 0.5}, nrep=2, names=["low", "high"])
    >>> sets["R0"] = [20.0, 40.0]
    >>> sets
            R0  rho
    low   20.0  0.5
    high  40.0  0.5
    """
    sets = pd.DataFrame(list(read_sets(params, ()).rows))
    copies = np.tile(sets.to_numpy(), (_rows("nrep", nrep, sets.size), 1))
    labels = None if names is None else list(arguments.names("names", names))
    if labels is not None and len(labels) != len(copies):
        raise ArgumentError(f"There are {len(labels)} names for {len(copies)} sets.")
    return pd.DataFrame(copies, labels, sets.columns)


def _rows(name: str, value: Any, width: float) -> int:
    """The argument `name` as a count, if that many rows of `width` numbers fit in memory."""
    rows = arguments.count(name, value)
    check_memory(32.0 * rows * width, f"A design with {name}={rows}")
    return rows


def _one_set(name: str, params: Params) -> Mapping[str, float]:
    try:
        sets = read_sets(params, ())
    except ArgumentError as error:
        raise ArgumentError(f"{name} can't be read as a set of parameters: {error}") from None
    if len(sets.rows) != 1:
        raise ArgumentError(f"{name} must be one set of parameters, not {len(sets.rows)}.")
    if not sets.rows[0]:
        raise ArgumentError(f"{name} names no parameter.")
    return sets.rows[0]


def _box(lower: OneSet, upper: OneSet) -> _Box:
    low, high = _one_set("lower", lower), _one_set("upper", upper)
    for name in {**low, **high}:
        if name not in low or name not in high:
            side, known = ("upper", high) if name in low else ("lower", low)
            raise ArgumentError(f"'{name}' has no {side} bound. {suggest(name, known)}")
        if not -np.inf < low[name] <= high[name] < np.inf:
            raise ArgumentError(
                f"The bounds of '{name}' must be finite and in order, and they are "
                f"{number(low[name])} and {number(high[name])}."
            )
    return _Box(list(low), np.array([*low.values()]), np.array([high[name] for name in low]))


def _grid_values(owner: str, values: Mapping[str, ArrayLike]) -> dict[str, list[float]]:
    """For each parameter, its values as a checked list."""
    if not values:
        raise ArgumentError(f"{owner} needs a parameter and its values, such as R0=[10, 20, 30].")
    grid = {}
    for name, given in values.items():
        column = np.atleast_1d(numbers(f"the values of '{name}'", given))
        if column.ndim != 1 or not column.size or not np.isfinite(column).all():
            raise ArgumentError(f"The values of '{name}' must be one or more finite numbers.")
        grid[name] = column.tolist()
    return grid


def _uniform(root: np.uint64, rows: int, names: list[str]) -> Floats:
    """Uniform draws, each of which depends only on its row's number and its parameter's name."""
    cell_keys = [derive(root, *name.encode(), -1, np.arange(rows)) for name in names]
    return keys.unit(np.column_stack(cell_keys))


def _sobol(rows: int, columns: int) -> Floats:
    from scipy.stats import qmc

    # The sequence opens with a corner of the box, where a transform is often infinite.
    return qmc.Sobol(columns, scramble=False).random_base2(rows.bit_length())[1 : rows + 1]
