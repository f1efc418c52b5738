"""What one cell holds. A cell is text, or a number or datetime from a file that has types."""

import datetime
import functools
import re
import unicodedata
from collections.abc import Iterable
from typing import Any

from pypomp_core.model.data.periods import label

_MISSING = {"", "na", "n/a", "#n/a", "n.a.", "nan", "-nan", "<na>", "null", "none", "-", "--", "."}
_WORDS = {"true": 1.0, "false": 0.0}
_DASHES = str.maketrans(
    dict.fromkeys("\u2010\u2011\u2012\u2013\u2014\u2212", "-") | {"\u2019": "'"}
)
_PLAIN = re.compile(r"-?(\d+|\d+\.(\d\d?|\d{4,})|(0|\d{4,})\.\d+)([eE][-+]?\d+)?", re.ASCII)
_INFINITE = re.compile(r"[-+]?(inf|infinity|\u221e)", re.IGNORECASE)


def _spelling(mark: str, grouper: str) -> re.Pattern[str]:
    mark = re.escape(mark)
    grouped = rf"[1-9]\d{{0,2}}(?P<by>[{grouper} '])(?:\d{{3}}(?P=by))*\d{{3}}"
    lakhs = r"[1-9]\d?(?:,\d\d)+,\d{3}|" if grouper == "," else ""
    return re.compile(
        rf"(?P<sign>[-+]?) ?(?={mark}?\d)(?P<whole>{grouped}|{lakhs}\d*)(?:{mark}(?P<part>\d*))?"
        r"(?:[eEdD](?P<power>[-+]?\d{1,4}))? ?(?P<percent>%?)",
        re.ASCII,
    )


_SPELLINGS = {".": _spelling(".", ","), ",": _spelling(",", ".")}
_MONTH = r"(?:jan|feb|mar|apr|may|jun|jul|aug|sep|oct|nov|dec)[a-z]*\.?"
_FIELD = rf"(?:\d{{1,4}}(?:st|nd|rd|th)?|{_MONTH})"
DATE = re.compile(
    r"(?:(?:mon|tue|wed|thu|fri|sat|sun)[a-z]*,? )?"
    rf"(?P<day>{_FIELD}(?:[-/ ]|\. ?){_FIELD}(?:[-/ ]|\. ?|, ){_FIELD}"
    rf"|{_MONTH}[-/ ]\d{{2,4}}|\d{{4}}[-/ ]{_MONTH}|\d{{4}}[-/]\d\d?|\d\d?[-/]\d{{4}})"
    r"(?:(?:T|,? )(?P<clock>\d\d?:\d\d.*))?",
    re.IGNORECASE | re.ASCII,
)


def clean(text: str) -> str:
    """Without the padding and the marks with which spreadsheets force a cell to be text."""
    if not text.isascii():
        text = re.sub("[\ufeff\u200b\u200e\u200f]", "", unicodedata.normalize("NFC", text))
    text = text.strip()
    if re.match(r"'([=@]|[-+][^\d.])", text) and (text[1] in "=@" or text[-1] != "'"):
        return text[1:]
    if text[:1] in ("=", "'", '"', "\u201c") and (
        inner := re.fullmatch(r"""=?"(.*)"|'(.*)'|\u201c(.*)\u201d|'([-+.\d].*)""", text)
    ):
        return inner[inner.lastindex or 0].strip()
    return text


def ascii_form(text: str) -> str:
    if text.isascii():
        return text
    # Not NFKC throughout, which would read 10² as 102.
    wide = (unicodedata.normalize("NFKC", c) if c.isspace() or c > "\uff00" else c for c in text)
    return "".join(wide).translate(_DASHES)


def is_missing(cell: Any) -> bool:
    return ascii_form(cell).lower() in _MISSING if isinstance(cell, str) else cell != cell


def readings(cell: Any) -> dict[str, float]:
    """The cell's value under each decimal mark that makes it a number."""
    if not isinstance(cell, str):
        return dict.fromkeys(".,", cell) if isinstance(cell, float) and cell == cell else {}
    if _PLAIN.fullmatch(cell):
        return dict.fromkeys("." if "." in cell else ".,", float(cell))
    text = ascii_form(cell)
    if text.lower() in _WORDS:
        return dict.fromkeys(".,", _WORDS[text.lower()])
    if _INFINITE.fullmatch(text):
        return dict.fromkeys(".,", float("-inf" if text[0] == "-" else "inf"))
    found = {}
    for mark, spelling in _SPELLINGS.items():
        if match := spelling.fullmatch(text):
            whole = re.sub(r"\D", "", match["whole"])
            # Shifting the exponent keeps 48.8% exactly 0.488, and dividing would not.
            power = int(match["power"] or 0) - 2 * bool(match["percent"])
            found[mark] = float(f"{match['sign']}0{whole}.{match['part'] or 0}e{power}")
    return found


def is_date(cell: Any) -> bool:
    """Whether it is a date, or a period such as a week."""
    if isinstance(cell, str):
        return _is_written_date(cell)
    return isinstance(cell, datetime.datetime)


@functools.lru_cache(maxsize=4096)
def _is_written_date(cell: str) -> bool:
    text = ascii_form(cell)
    return bool(DATE.fullmatch(text) or label(text)) and not readings(cell)


def is_value(cell: Any) -> bool:
    return bool(readings(cell)) or is_date(cell)


def is_text(cell: Any) -> bool:
    return not is_missing(cell) and not is_value(cell)


def as_text(cell: Any) -> str:
    if isinstance(cell, float):
        return "NA" if cell != cell else repr(cell).removesuffix(".0")
    return str(cell).removesuffix(" 00:00:00")


def count_up(column: Iterable[Any]) -> bool:
    """Whether the cells are 1, 2, 3 and so on."""
    return all(as_text(cell) == str(row) for row, cell in enumerate(column, 1))


def folded(name: str) -> str:
    """A name without the case and punctuation that R and people change."""
    return re.sub(r"[\W_]", "", name).casefold()
