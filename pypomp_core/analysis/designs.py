"""Tables of parameter sets, one to a row, that go straight into `params=`."""

import itertools
from collections.abc import Iterable, Mapping
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from pypomp_core.base import arguments
from pypomp_core.base.arguments import Floats
from pypomp_core.base.errors import ArgumentError, listing, number, suggest
from pypomp_core.base.limits import check_memory
from pypomp_core.model.data.tables import numbers
from pypomp_core.model.parameters import read_sets
from pypomp_core.variates import keys
from pypomp_core.variates.keys import Seed, derive, resolve_seed, root_word


class _Box(NamedTuple):
    names: list[str]
    lower: Floats
    upper: Floats

    def table(self, shares: Floats) -> pd.DataFrame:
        values = self.lower * (1 - shares) + self.upper * shares  # upper - lower may overflow
        return pd.DataFrame(np.clip(values, self.lower, self.upper), columns=self.names)


def runif_design(lower: Any, upper: Any, nseq: int, *, seed: Seed = None) -> pd.DataFrame:
    """`nseq` sets drawn uniformly between the named bounds.

    With one seed, a longer design starts with the rows of a shorter one. The table's
    `attrs["seed"]` records the seed.
    """
    box, seed = _box(lower, upper), resolve_seed(seed)
    root = root_word(seed, "runif_design")
    table = box.table(_uniform(root, _rows("nseq", nseq, len(box.names)), box.names))
    table.attrs["seed"] = seed
    return table


def sobol_design(lower: Any, upper: Any, nseq: int) -> pd.DataFrame:
    """The first `nseq` points of Sobol's sequence between the named bounds, from the centre on."""
    box = _box(lower, upper)
    return box.table(_sobol(_rows("nseq", nseq, len(box.names)), len(box.names)))


def slice_design(center: Any, **values: Any) -> pd.DataFrame:
    """Copies of `center` in which one parameter at a time takes its `values`.

    The column `slice` names the parameter that varies.
    """
    middle = _one_set("center", center)
    if "slice" in middle:
        raise ArgumentError("center has a parameter 'slice', and the design needs that column.")
    rows = []
    for name, axis in _axes("slice_design", values).items():
        if name not in middle:
            raise ArgumentError(f"center has no parameter '{name}'. {suggest(name, middle)}")
        rows += [{**middle, name: value, "slice": name} for value in axis]
    return pd.DataFrame(rows)


def profile_design(
    values: Mapping[str, Any] | None = None,
    /,
    *,
    lower: Any,
    upper: Any,
    nprof: int,
    type: str = "runif",
    seed: Seed = None,
    **more: Any,
) -> pd.DataFrame:
    """`nprof` starts between the bounds, for each combination of the profiled values.

    The first profiled parameter varies fastest. With one seed, a point keeps its starts when
    other points are added or `nprof` grows. The type "sobol" is repeatable without a seed.
    """
    arguments.choice("type", type, ("runif", "sobol"))
    if not isinstance(values, Mapping | None):
        raise ArgumentError("profile_design takes the profiled values by name: R0=[10, 20, 30].")
    arguments.names("profile_design", [*(values or {}), *more])
    axes, box = _axes("profile_design", {**(values or {}), **more}), _box(lower, upper)
    if both := [name for name in axes if name in box.names]:
        raise ArgumentError(f"{listing(both)} can't be both profiled and in lower and upper.")
    width = (len(axes) + len(box.names)) * np.prod([float(len(axis)) for axis in axes.values()])
    nprof = _rows("nprof", nprof, width)
    seed = resolve_seed(0 if seed is None and type == "sobol" else seed)

    points = np.array([point[::-1] for point in itertools.product(*reversed(axes.values()))])
    root, shares = root_word(seed, "profile_design"), []
    even = _sobol(nprof, len(box.names)) if type == "sobol" else None
    earlier: dict[np.uint64, int] = {}  # a point that is listed again gets other starts
    for point in points:
        word = derive(root, *point.view(np.uint64))
        earlier[word] = earlier.get(word, -1) + 1
        draws = _uniform(derive(word, earlier[word]), nprof, box.names)
        # Each point shifts the sequence by its own amount (Cranley and Patterson 1976).
        shares.append(draws if even is None else (even + draws[0]) % 1)
    fixed = pd.DataFrame(points.repeat(nprof, axis=0), columns=list(axes))
    table = pd.concat([fixed, box.table(np.concatenate(shares))], axis=1)
    table.attrs["seed"] = seed
    return table


def parmat(params: Any, nrep: int = 1, names: Iterable[str] | None = None) -> pd.DataFrame:
    """One set or many, repeated as a whole `nrep` times. `names` labels the rows."""
    sets = pd.DataFrame(list(read_sets(params, ()).rows))
    copies = np.tile(sets.to_numpy(), (_rows("nrep", nrep, sets.size), 1))
    labels = None if names is None else list(arguments.names("names", names))
    if labels is not None and len(labels) != len(copies):
        raise ArgumentError(f"There are {len(labels)} names for {len(copies)} sets.")
    return pd.DataFrame(copies, labels, sets.columns)


def _rows(name: str, value: Any, width: float) -> int:
    rows = arguments.count(name, value)
    check_memory(32.0 * rows * width, f"A design with {name}={rows}")
    return rows


def _one_set(name: str, params: Any) -> Mapping[str, float]:
    try:
        sets = read_sets(params, ())
    except ArgumentError as error:
        raise ArgumentError(f"{name} can't be read as a set of parameters: {error}") from None
    if len(sets.rows) != 1:
        raise ArgumentError(f"{name} must be one set of parameters, not {len(sets.rows)}.")
    if not sets.rows[0]:
        raise ArgumentError(f"{name} names no parameter.")
    return sets.rows[0]


def _box(lower: Any, upper: Any) -> _Box:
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


def _axes(owner: str, values: Mapping[str, Any]) -> dict[str, list[float]]:
    if not values:
        raise ArgumentError(f"{owner} needs a parameter and its values, such as R0=[10, 20, 30].")
    axes = {}
    for name, given in values.items():
        axis = np.atleast_1d(numbers(f"the values of '{name}'", given))
        if axis.ndim != 1 or not axis.size or not np.isfinite(axis).all():
            raise ArgumentError(f"The values of '{name}' must be one or more finite numbers.")
        axes[name] = axis.tolist()
    return axes


def _uniform(root: np.uint64, rows: int, names: list[str]) -> Floats:
    """A draw depends on its row and its parameter's name, and not on the table's shape."""
    words = [derive(root, *name.encode(), -1, np.arange(rows)) for name in names]
    return keys.unit(np.column_stack(words))


def _sobol(rows: int, columns: int) -> Floats:
    from scipy.stats import qmc

    # The sequence opens with a corner of the box, where a transform is often infinite.
    return qmc.Sobol(columns, scramble=False).random_base2(rows.bit_length())[1 : rows + 1]
