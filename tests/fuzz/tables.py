"""Tables in text and in workbooks."""

import datetime
import functools
import io
import json
import zipfile

import openpyxl

from fuzz import mutations
from fuzz.mutations import split
from pypomp_compat import read_covariates, read_data, read_params
from support import R_FILES

READERS = [read_covariates, read_data, read_params]
# fmt: off
_NAMES = [
    "time", "date", "year", "R0", "S.0", "town", "name", "value", "loglik", "se", "status", "set",
    "X", "X.1", "V1", "...1", "", "age", "notes", "Total", "X1950.01.06", "id", "ll", "(per day)",
]
_CELLS = [
    *split("""1 2 3 4 -0.5 2,5 1.234 1,234 1e400 -Inf NA TRUE 50% 18269 19500106 1e18 -1e15 007
    5-9 1950-01-06 0001-01-01 9999-12-31 0000-00-00 1/2/50 13/1/1950 Jan-1950 1950-13 London =1+1 '
    2020-03-08T02:30:00-05:00 2020-03-08T02:30:00+99 9999-12-31T23:59:99 "
    "" #N/A # - ² ١٢ \uff11"""),
    "", " ", "6 Jan 1950 25:61", "9" * 5000,
]
_WORDS = [*_NAMES, *_CELLS, *',;\t|=\n\r"\\\0\ufeff()', "\n\n", "sep=", "c(", "<-", ":", "NULL"]
_DPUT = {
    "v": ["1", "2.5", "-1L", '"a"', "NA", "NULL", "1:3", "1e9", "0x1p9999", "Inf", "numeric(0)"],
    "V": [
        "c(@V, @V)", "c(a = @V, R0 = @V)", "list(@V)", "list(time = @V, a = @V)", "-@V", "@v:@v",
        "data.frame(time = @V, a = @V)", "structure(@V, @A)", "structure(@V, @A, @A)", "c()",
        'structure(list(a = @V), class = "data.frame", row.names = c(NA, @v))',
    ],
    "a": ["dim = c(0, 1e9)", "dim = c(1, 1)", 'class = "Date"', 'class = "factor"'],
    "A": [f"{name} = @V" for name in ("names", "dim", "dimnames", "levels", "class", "tzone")],
}
_XML = ["A1", "XFD9", "A2000000000", "2000000000", "-1", "1e400", "nan", "s", "d", "e", *'<>"&']
# fmt: on
_OPTIONS = {
    "decimal": [".", ","],
    "table": ["first"],
    "times": ["time", "row.names", "date", [1, 2]],
    "dates": ["dmy", "ymd", "mdy 1944", "excel", "numbers"],
    "row": ["best", "London", 2],
}


def _read(rng, folder, data):
    read = rng.choice([*READERS, read_params])
    names = ["decimal", "row"] if read is read_params else ["decimal", "times", "dates"]
    options = {name: rng.choice(_OPTIONS[name]) for name in names if rng.random() < 0.12}
    options |= {"table": "first"} if rng.random() < 0.03 else {}
    return functools.partial(read, mutations.written(rng, folder, data), **options)


@functools.cache
def _texts():
    paths = sorted([*R_FILES.glob("*.csv"), *R_FILES.glob("*.txt")])
    texts = ["\n".join(row[:300] for row in p.read_text("utf-8").split("\n")[:6]) for p in paths]
    dated = "date,town,cases\n1950-01-06,Hull,3\n1950-01-20,Hull,NA\n1950-02-03,Hull,5\n"
    return [*texts, *json.loads((R_FILES / "writers.json").read_text()).values(), *[dated] * 12]


def mutated(rng, folder):
    text = mutations.in_words(rng, rng.choice(_texts()), _WORDS)
    data = text.encode(rng.choice([*["utf-8"] * 6, "utf-16", "utf-32", "cp1252"]), "replace")
    return _read(rng, folder, mutations.in_bytes(rng, data) if rng.random() < 0.1 else data)


def _rows(rng):
    width = rng.choice([1, 2, 2, 3, 4, 40])
    kinds = [rng.choice([_CELLS[:4], _CELLS, _NAMES, rng.sample(_CELLS, 2)]) for _ in range(width)]
    rows = [[rng.choice(kind) for kind in kinds] for _ in range(rng.randrange(5))]
    names = rng.choices(rng.choice([_NAMES, rng.sample(_NAMES, 1)]), k=width)
    if rng.random() < 0.6:  # a sound table, with times or dates, but for one odd column
        form = rng.choice(
            ["{}", "1950-01-0{}", "0{}/01/1950", "2020-03-0{}T02:30:00-05:00", "{}e4"]
        )
        rows = [[form.format(k), *row[1:2], *"123"] for k, row in enumerate(rows, 1)]
        names = [rng.choice(_NAMES[:3]), *rng.sample(_NAMES[3:], 3 + (width > 1))]
    rows.insert(0, names)
    return list(zip(*rows, strict=True)) if rng.random() < 0.2 else rows


def generated(rng, folder):
    if rng.random() < 0.3:
        return _read(rng, folder, mutations.expanded(rng, _DPUT, "@V", 3).encode())
    separator = rng.choice(",,;\t |")
    rows = (row[: rng.choice([99] * 29 + [1, -1])] for row in _rows(rng))
    return _read(rng, folder, "\n".join(map(separator.join, rows)).encode())


def xls(rng, folder):
    data = (R_FILES / "covar.xls").read_bytes()
    # Most of the file is padding, and a shift would spoil every sector.
    at = rng.choice([at for at in range(0, len(data), 16) if len({*data[at : at + 16]}) > 1])
    part = mutations.in_bytes(rng, data[at : at + 16]).ljust(16, b"\0")[:16]
    data = data[:at] + part + data[at + 16 :]
    return _read(rng, folder, mutations.in_bytes(rng, data) if rng.random() < 0.1 else data)


@functools.cache
def _workbook():
    book = openpyxl.Workbook()
    book.active.title = "first"
    for row in (["time", "R0"], [datetime.date(1950, 1, 6), 2.5], [datetime.date(1951, 1, 6), 3]):
        book.active.append(row)
    book.save(made := io.BytesIO())
    with zipfile.ZipFile(made) as archive:  # without the date, so that each run has the same bytes
        return {name: archive.read(name) for name in archive.namelist() if "docProps" not in name}


def xlsx(rng, folder):
    members = dict(_workbook())
    name = rng.choice([*members, *["xl/worksheets/sheet1.xml"] * 12])
    head, mark, rest = members[name].decode().rpartition("<sheetData>")
    members[name] = (head + mark + mutations.in_words(rng, rest, _XML)).encode()
    data = mutations.zipped(members)
    return _read(rng, folder, mutations.in_bytes(rng, data) if rng.random() < 0.1 else data)
