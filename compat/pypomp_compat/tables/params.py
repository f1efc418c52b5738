"""Sets of parameters from files."""

import difflib
import re
from collections.abc import Iterable, Mapping
from typing import Any

import numpy as np
import pandas as pd

from pypomp_compat.tables import cells
from pypomp_compat.tables.grid import Grid
from pypomp_compat.tables.orientation import CUSTOMARY, sets_as_rows
from pypomp_compat.tables.source import read_grid
from pypomp_core import Pomp, Result
from pypomp_core.base.errors import ArgumentError, FileError, listing, suggest, warn
from pypomp_core.base.storage import PathLike
from pypomp_core.model.names import binding_name
from pypomp_core.model.parameters import LABELS

_ERROR = r"(?:mc)?(?:se|sem|sd|std|stdev|stddev|stderr|stderror|standarderror|err|error)"
_SPELT_OUT = r"loglik(?:e|elihood)?|logl"
_LOGLIK = re.compile(rf"(?:{_SPELT_OUT}|ll)(?:est)?({_ERROR})?|({_ERROR})(?:of)?(?:{_SPELT_OUT})")
# Standard errors if they stand beside a log likelihood, as logmeanexp(se=TRUE) leaves them.
_BARE_ERROR = re.compile(r"se|SE|s\.e\.|(?i:mc[._]?se|std[._ ]*err(or)?)|s[ed]([._]ll|[._]?LL)")
_IDENTIFIERS = re.compile(r"\.id|\.?L\d|id|ID|Id|index|label|town|city|unit|run|chain")
_BOOKKEEPING = re.compile(
    r"\.?iteration|etime|elapsed|nfail([._]\w+)?|Np|Nmif|[Nn]reps?|seed|AIC|log[._]?prior"
    r"|(?i:.*log[._ ]?lik.*|nll|(se|sd)[._ ]ll)|cooling[._].+|\.\.\.\d+"
)


def read_params(
    path: PathLike,
    *,
    row: str | int | None = None,
    model: Pomp | Result | None = None,
    table: str | None = None,
    decimal: str | None = None,
    names: Iterable[str] | None = None,
) -> pd.Series | pd.DataFrame:
    """Read one set of parameters, or many, from a file.

    Parameters
    ----------
    path : str or Path
        A table in text, a workbook, or an .rds or .rda file.
    row : str or int, optional
        The set to pick: its label (such as the town, or else its number from 1), or "best" for
        the highest log likelihood. By default all are read.
    model : Pomp or Result, optional
        Keep only the parameters of this model, in its spelling.
    table : str, optional
        The sheet, or the object of a workspace, if the file has several tables.
    decimal : {".", ","}, optional
        The decimal mark, if the numbers leave it open.
    names : list of str, optional
        The names of the columns, for a file without a header. R's row names need no name.

    Returns
    -------
    Series or DataFrame
        One set or several, ready for `params=`. Log likelihoods are named `loglik` and
        `loglik_se`. The other columns that aren't parameters are in `.attrs["labels"]`.

    Examples
    --------
    >>> import pypomp_compat as compat
    >>> fits = pd.DataFrame({"loglik": [-12.5, -10.1], "Beta": [15, 18], "rho": [0.5, 0.4]})
    >>> fits.to_csv("search.csv", index=False)
    >>> float(compat.read_params("search.csv", row="best")["Beta"])
    18.0
    """
    known = _parameters(model)
    grid = read_grid(path, table, decimal, names)
    grid = (sets_as_rows(grid, known) if names is None else grid).without_total()
    grid.check_names()
    kept, labels, foreign = _sort_columns(grid, known)
    if not any(name not in LABELS or name in known for name in kept):
        whose = f" of the model's ({listing(known.values())})" if known else ""
        raise FileError(f"{grid.path} holds no parameter{whose}. It has {listing(grid.header)}.")
    _check_spelling(grid, foreign, [name for name in known.values() if name not in kept])
    frame = pd.DataFrame(kept, _index(labels, grid.size))
    rows = list(range(grid.size)) if row is None else _pick(grid, frame, labels, row)
    rest = {
        k: [v[i] for i in rows]
        for k, v in (labels | foreign).items()
        if k and k != frame.index.name
    }
    if len(rows) > 1:
        picked = frame.iloc[rows].copy()
        picked.attrs["labels"] = rest
        return picked
    one = frame.iloc[rows[0]]
    text = {"status": one.pop("status")} if isinstance(one.get("status"), str) else {}
    one = one.astype(float)
    one.attrs["labels"] = {name: values[0] for name, values in rest.items()} | text
    return one


def _parameters(model: Any) -> dict[str, str]:
    """The model's own spelling of each parameter, by its binding name."""
    if model is None:
        return {}
    if not isinstance(model, Pomp | Result):
        raise ArgumentError(f"model must be a model or a result, not a {type(model).__name__}.")
    names = (model._own_model() if isinstance(model, Result) else model).paramnames
    if not names:
        raise ArgumentError("model has no parameters to match the file's with. Leave it out.")
    return {binding_name(name): name for name in names}


def _sort_columns(grid: Grid, known: Mapping[str, str]) -> tuple[dict[str, Any], ...]:
    """The columns that `params=` takes, those that label the sets, and those the model lacks."""
    kept: dict[str, Any] = {}
    labels: dict[str, Any] = {}
    foreign: dict[str, Any] = {}
    for column, name in enumerate(grid.header):
        ours = _our_name(name, grid.header)
        if (own := known.get(binding_name(name))) is not None:
            if own in kept:
                raise FileError(f"{grid.path} gives the parameter '{own}' twice, once as '{name}'.")
            kept[own] = grid.numbers(column)
        elif grid.is_empty_notes(column):
            continue
        elif ours and ours not in kept:
            kept[ours] = grid.numbers(column)
        elif name == "status":
            kept[name] = grid.texts(column)
        elif grid.is_row_names(column):
            # Row names that are text outrank the row numbers of a later write.csv.
            if not any(isinstance(label, str) for label in labels.get("", ())):
                labels[""] = _labels(grid, column)
        elif ours or name in LABELS or _IDENTIFIERS.fullmatch(name) or _BOOKKEEPING.fullmatch(name):
            labels[name] = _labels(grid, column)
        elif known:
            (foreign if grid.is_numeric(column) else labels)[name] = _labels(grid, column)
        elif not grid.is_numeric(column) and not CUSTOMARY.fullmatch(name):
            labels[name] = grid.texts(column)
        elif name:
            kept[name] = grid.numbers(column)
        else:
            raise grid.error(0, column, "has no name.")
    return kept, labels, foreign


def _our_name(name: str, header: list[str]) -> str | None:
    if match := _LOGLIK.fullmatch(cells.folded(name)):
        return "loglik_se" if match[1] or match[2] else "loglik"
    beside = _BARE_ERROR.fullmatch(name) and any(
        _LOGLIK.fullmatch(cells.folded(other)) for other in header
    )
    return "loglik_se" if beside else None


def _labels(grid: Grid, column: int) -> list[Any]:
    """A column of labels: numbers if every cell is one, and otherwise text."""
    texts = grid.texts(column)
    if any(re.fullmatch(r"0\d+", text or "") for text in texts):
        return texts
    try:
        values = grid.numbers(column).tolist()
    except FileError:
        return texts
    return [int(value) for value in values] if all(v.is_integer() for v in values) else values


def _check_spelling(grid: Grid, foreign: Mapping[str, Any], lacking: list[str]) -> None:
    """Refuse a near misspelling of a parameter that the file lacks, and warn of a looser one.

    A loose likeness, as of mu_EI to mu_IR, is usually a parameter of another model.
    """
    keys = {cells.folded(name): name for name in lacking}
    for name in foreign:
        if near := difflib.get_close_matches(cells.folded(name), keys, n=1, cutoff=0.85):
            raise FileError(
                f"'{name}' in {grid.path} is not a parameter of the model. Did you mean "
                f"'{keys[near[0]]}', which the file lacks? Rename it, or read the file without "
                "model= and drop it."
            )
        if near := difflib.get_close_matches(cells.folded(name), keys, n=1, cutoff=0.66):
            warn(
                f"'{name}' in {grid.path} is not a parameter of the model, and is left out. "
                f"Did you mean '{keys[near[0]]}', which the file lacks?"
            )


def _index(labels: Mapping[str, list[Any]], size: int) -> pd.Index:
    """Choose the column that labels the sets: text if there is any, and best if it is unique."""

    def is_text(name: str) -> bool:
        return all(isinstance(label, str) for label in labels[name])

    def tells_apart(name: str) -> bool:
        return len({label for label in labels[name] if label == label}) == size

    def rank(name: str) -> tuple[bool, ...]:
        return is_text(name), tells_apart(name), identifies(name), bool(name)

    def identifies(name: str) -> bool:
        return name == "set" or bool(_IDENTIFIERS.fullmatch(name))

    fit = [n for n in labels if is_text(n) or ((identifies(n) or not n) and tells_apart(n))]
    if not fit:
        return pd.Index(np.arange(1, size + 1))
    name = max(fit, key=rank)
    return pd.Index(labels[name], name=name or None)


def _pick(grid: Grid, frame: pd.DataFrame, labels: Mapping[str, list[Any]], row: Any) -> list[int]:
    if isinstance(row, bool) or not isinstance(row, str | int | np.integer):
        raise ArgumentError(f"row must be a label, a row's number or 'best', not {row!r}.")
    texts = [values for values in labels.values() if any(isinstance(v, str) for v in values)]
    choices = [[str(label) for label in values] for values in (frame.index, *texts)]
    if row == "best" and not any("best" in values for values in choices):
        if "loglik" not in frame or frame["loglik"].isna().all():
            raise ArgumentError(f"row='best' needs log likelihoods, and {grid.path} has none.")
        return [int(np.nanargmax(frame["loglik"]))]
    if frame.index.dtype.kind not in "if":
        choices.append([str(n) for n in labels.get("", range(1, grid.size + 1))])
    # R turns "Dalton in Furness" into Dalton.in.Furness when it heads a column.
    for form in (str, cells.folded) if isinstance(row, str) else (str,):
        for values in choices:
            if rows := [i for i, label in enumerate(values) if form(label) == form(str(row))]:
                return rows
    hint = suggest(str(row), dict.fromkeys(choices[0]))
    raise ArgumentError(f"{grid.path} has no row {row!r}. {hint}")
