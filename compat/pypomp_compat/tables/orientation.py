"""Whether a table's parameters are named along its header or down a column."""

import re
from collections.abc import Collection, Sequence
from dataclasses import replace
from typing import Any

from pypomp_compat.tables import cells
from pypomp_compat.tables.grid import Grid
from pypomp_compat.tables.layout import NAME_HEADINGS
from pypomp_core.base.errors import FileError, listing
from pypomp_core.model.names import binding_name

_VALUE_HEADINGS = {"value", "values", "val", "estimate", "estimates", "est", "mle"}
# What R calls columns that nobody named.
_AUTOMATIC = re.compile(r"|[xX]|\.|(V|X|X\.|\.\.\.|result\.|\[,)?\d+\]?|coef[.(].*")
_TELLING = re.compile(r"\w+[._]0|R0|log[._ ]?lik.*", re.IGNORECASE)
CUSTOMARY = re.compile(
    r"(log[._]?)?(alpha|beta|gamma|delta|epsilon|zeta|eta|theta|iota|kappa|lambda|mu|nu|xi|rho"
    r"|sigma|tau|phi|chi|psi|omega)((?-i:[\d._A-Z]).*)?|[\u03b1-\u03c9].{0,4}"
    f"|{_TELLING.pattern}",
    re.IGNORECASE,
)


def sets_as_rows(grid: Grid, known: Collection[str]) -> Grid:
    """Turn a table of parameters so that each set is a row.

    `known` holds the binding names of the model's parameters, if there is a model.
    """
    every = range(len(grid.header))
    text = [i for i in every if all(map(cells.is_text, grid.columns[i]))]
    headed = [i for i in text if cells.folded(grid.header[i]) in NAME_HEADINGS]
    if not any(grid.header) and not (text and _are_names(grid, text[0], known)):
        raise FileError(
            f"{grid.path} has no names for its parameters. Give a name for each of its "
            f"{len(every)} columns, as in read_params(path, names=['loglik', 'loglik_se', 'Beta', "
            "...]) (--param-names)."
        )
    if not text or not _names_run_down(grid, names := (headed or text)[0], known):
        return grid
    others = [i for i in every if i != names and not (i < names and grid.is_row_names(i))]
    values = [i for i in others if cells.folded(grid.header[i]) in _VALUE_HEADINGS]
    if len(set(grid.columns[names])) < grid.size and len(values) == 1 and len(others) > 1:
        return _widened(grid, names, values[0], [i for i in others if i != values[0]])
    # Beside the values may stand their errors, bounds, units or descriptions.
    sets = values or [i for i in others if any(map(cells.readings, grid.columns[i]))] or others
    if not sets:
        raise FileError(f"{grid.path} has names and no values.")
    corner = grid.header[names]
    if CUSTOMARY.fullmatch(corner) or binding_name(corner) in known:
        raise FileError(
            f"{grid.path}: the value of '{corner}', '{grid.header[sets[0]]}', is not a number."
        )
    if all(_AUTOMATIC.fullmatch(grid.header[i]) for i in sets) or len(values) == 1:
        return replace(grid, header=[""] * len(every)).transposed(names, sets)
    return grid.transposed(names, sets, "" if cells.folded(corner) in NAME_HEADINGS else corner)


def _are_names(grid: Grid, column: int, known: Collection[str]) -> bool:
    """In a file without a header, whether the text names parameters and not sets of them."""
    down = grid.columns[column]
    if any(map(_AUTOMATIC.fullmatch, down)):
        return False
    values = sum(any(map(cells.readings, other)) for other in grid.columns)
    return values < 2 or _share(down) > 0 or any(binding_name(name) in known for name in down)


def _names_run_down(grid: Grid, names: int, known: Collection[str]) -> bool:
    down, heading = grid.columns[names], grid.header[names]
    corner = cells.folded(heading)
    along = [
        h for i, h in enumerate(grid.header) if i != names and not (h and grid.is_row_names(i))
    ]
    in_rows, in_header = (sum(binding_name(n) in known for n in group) for group in (down, along))
    if in_rows != in_header:
        return in_rows > in_header
    has_values = any(cells.folded(heading) in _VALUE_HEADINGS for heading in along)
    if corner in NAME_HEADINGS - {"name", "names"} and (has_values or not _share(along)):
        return True
    open_corner = corner in NAME_HEADINGS or grid.is_row_names(names)
    if open_corner and all(
        _AUTOMATIC.fullmatch(heading) or cells.folded(heading) in _VALUE_HEADINGS
        for heading in along
    ):
        return True
    if _share(down) > 2 * _share(along) and corner != "set":
        # Under a heading of its own, alpha and delta may as well be the names of strains.
        if open_corner or has_values or any(map(_TELLING.fullmatch, (*down, heading))):
            return True
    elif (
        not open_corner or _share(along) > 2 * _share(down) or all(map(_AUTOMATIC.fullmatch, down))
    ):
        return False
    if has_values or grid.size == 1:
        return has_values
    raise FileError(
        f"Are the parameters in {grid.path} its columns ({listing(filter(None, along), most=3)}) "
        f"or its rows ({listing(down, most=3)})? Give model= to settle it, or head the first "
        "column 'set' or 'parameter'."
    )


def _share(names: Sequence[str]) -> float:
    """The share of the names that are customary for parameters."""
    return sum(bool(CUSTOMARY.fullmatch(name)) for name in names) / max(len(names), 1)


def _widened(grid: Grid, names: int, values: int, labels: list[int]) -> Grid:
    """A long table, with a row for each set and parameter."""
    sets: dict[tuple[Any, ...], dict[str, int]] = {}
    for row, name in enumerate(grid.columns[names]):
        members = sets.setdefault(tuple(cells.as_text(grid.columns[i][row]) for i in labels), {})
        if members.setdefault(name, row) != row:
            raise grid.error(row, names, "stands twice in one set.")
    parameters = list(dict.fromkeys(grid.columns[names]))
    rows = list(sets.values())
    for members in rows:
        if lacking := [name for name in parameters if name not in members]:
            raise grid.error(min(members.values()), names, f"is in a set without '{lacking[0]}'.")
    spread = [[grid.columns[values][members[name]] for members in rows] for name in parameters]
    return replace(
        grid,
        header=[*(grid.header[i] for i in labels), *parameters],
        columns=[*zip(*sets, strict=True), *spread],
        place=lambda row, i: grid.place(rows[row][parameters[max(i - len(labels), 0)]], values),
    )
