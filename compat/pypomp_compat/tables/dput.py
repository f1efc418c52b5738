"""The text that R's `dput` and `dump` write. It is parsed as data, and never evaluated."""

import re
from typing import Any

import numpy as np
import pandas as pd

from pypomp_compat.rfiles.memory_budget import CELL, OBJECT, MemoryBudget
from pypomp_compat.rfiles.shapes import named_list, shape
from pypomp_compat.tables import cells
from pypomp_core.base.errors import FileError, LimitError

DPUT = re.compile(r"(?:\s|#.*\n)*+(?:\S+\s*(?:<-|=)\s*)?(?:c|list|structure|data\.frame)\s*\(")

_TOKEN = re.compile(
    r"""(?P<skip>[\s;]+|\#.*)
    |(?P<number>0[xX][0-9a-fA-F.]+(?:[pP][-+]?\d+)?|(?:\d+\.?\d*|\.\d+)(?:[eE][-+]?\d+)?)L?
    |(?P<string>"(?:[^"\\]|\\.)*+"|'(?:[^'\\]|\\.)*+')
    |(?P<name>`[^`]*`|[\w.]+)
    |(?P<pointer><pointer:[^>]*>|<environment>)
    |(?P<sign><-|.)""",
    re.VERBOSE,
)
_CONSTANTS = {"TRUE": 1.0, "FALSE": 0.0, "T": 1.0, "F": 0.0, "Inf": np.inf}
_CONSTANTS |= dict.fromkeys(("NA", "NaN", "NA_real_", "NA_integer_", "NA_character_"), np.nan)
_OLD_NAMES = {".Names": "names", ".Dim": "dim", ".Dimnames": "dimnames", ".Label": "levels"}
_OLD_NAMES[".Tsp"] = "tsp"
_EMPTY = ("character", "numeric", "integer", "logical", "double")


def read_dput(path: str, text: str, budget: MemoryBudget) -> Any:
    """The value, or for `dump`'s assignments a dict by name."""
    reader = _Reader(path, text, budget)
    try:
        found = reader.arguments(until="")
    except RecursionError:
        raise LimitError(f"{path} nests its brackets too deeply.") from None
    except (ValueError, TypeError, LookupError, AttributeError, OverflowError) as error:
        raise FileError(f"{path} is not a vector or table as dput writes it: {error}.") from error
    return found[0][1] if len(found) == 1 else dict(found)


class _Reader:
    def __init__(self, path: str, text: str, budget: MemoryBudget) -> None:
        self._path, self._budget = path, budget
        self._text = cells.ascii_form(re.sub("[\u201c\u201d]", '"', text))
        self._tokens: list[re.Match[str]] = []
        for token in _TOKEN.finditer(self._text):
            if token.lastgroup != "skip":
                budget.spend(OBJECT)
                self._tokens.append(token)
        self._tokens.reverse()

    def _peek(self, ahead: int = 0) -> str:
        return self._tokens[-1 - ahead][0] if ahead < len(self._tokens) else ""

    def _accept(self, sign: str) -> bool:
        return self._peek() == sign and bool(not sign or self._tokens.pop())

    def _refuse(self, token: re.Match[str] | None) -> FileError:
        if token is None:
            return FileError(f"{self._path} is truncated: a bracket is not closed.")
        line = self._text.count("\n", 0, token.start()) + 1
        return FileError(
            f"{self._path}, line {line}: '{token[0]}' is not plain data, and R code is never "
            "run. Save the value with dput or saveRDS."
        )

    def arguments(self, until: str = ")") -> list[tuple[str | None, Any]]:
        found: list[tuple[str | None, Any]] = []
        while not self._accept(until):
            name = None
            if self._peek(1) in ("=", "<-"):
                name, _ = _unquote(self._tokens.pop()[0]), self._tokens.pop()
            found.append((name, self._value()))
            if until and not self._accept(",") and self._peek() != until:
                raise self._refuse(self._tokens[-1] if self._tokens else None)
        return found

    def _value(self) -> Any:
        first = self._term()
        if not self._accept(":"):
            return first
        start, end = first.item(), self._term().item()
        self._budget.spend(CELL * abs(end - start))
        return start + np.copysign(np.arange(int(abs(end - start)) + 1), end - start)

    def _term(self) -> Any:
        if not self._tokens:
            raise self._refuse(None)
        token = self._tokens.pop()
        word, kind = token[0], token.lastgroup
        if word in ("-", "+"):
            return -self._term() if word == "-" else self._term()
        if kind == "number":
            digits = token[kind]
            return np.array([float.fromhex(digits) if "x" in digits.lower() else float(digits)])
        if kind == "string":
            return np.array([_unquote(word)], dtype=object)
        if word in _CONSTANTS:
            return np.array([_CONSTANTS[word]])
        if word == "NULL" or kind == "pointer":
            return None
        if word in ("c", "list", "structure", "data.frame", *_EMPTY) and self._accept("("):
            return _call(word, self.arguments(), self._budget)
        raise self._refuse(token)


def _unquote(word: str) -> str:
    if word[0] not in "\"'`":
        return word
    word = re.sub(r"\\u([0-9a-fA-F]{4})", lambda code: chr(int(code[1], 16)), word[1:-1])
    return re.sub(r"\\(.)", lambda sign: {"n": "\n", "t": "\t"}.get(sign[1], sign[1]), word)


def _call(function: str, arguments: list[tuple[str | None, Any]], budget: MemoryBudget) -> Any:
    names, values = [name for name, _ in arguments], [value for _, value in arguments]
    if function in _EMPTY or not values:
        return [] if function == "list" else np.array([])
    if function == "list":
        return named_list(values, names)
    if function == "data.frame":
        budget.spend(CELL * len(values) * max(map(len, values)))
        return pd.DataFrame(
            {k: v.item() if len(v) == 1 else v for k, v in arguments}, range(max(map(len, values)))
        )
    if function == "c":
        if any(names) and any(len(value) != 1 for value in values):
            raise ValueError("a name in c() stands for several values")
        flat = np.concatenate(values)
        return pd.Series(flat, [name or "" for name in names]) if any(names) else flat
    data, attributes = values[0], {_OLD_NAMES.get(k or "", k or ""): v for k, v in arguments[1:]}
    if isinstance(data, dict | pd.Series):
        attributes.setdefault("names", list(data.keys()))
        data = list(data.values()) if isinstance(data, dict) else data.to_numpy()
    elif getattr(data, "names", None):
        attributes.setdefault("names", data.names)
    return shape(data, attributes, budget)
