"""The reader that all tables share: encodings, separators, layouts and numbers."""

import contextlib
import csv
import gzip
import io
import zipfile

import numpy as np
import openpyxl
import pandas as pd
import pytest
from hypothesis import HealthCheck, given, settings
from hypothesis import strategies as st

import pypomp_core as pomp
from pypomp_compat import read_covariates, read_params
from pypomp_compat.tables.frame import read_frame

CLEAN = "town,R0,pop\nLondon,56.8,3389620\nSt Étienne,-0.25,2170\n"
VALUES = {"town": ["London", "St Étienne"], "R0": [56.8, -0.25], "pop": [3389620, 2170]}
HEAD, FIRST, SECOND = CLEAN.splitlines(keepends=True)
SEMICOLONS = CLEAN.replace(",", ";").replace(".", ",")
SPACES = '"town" "R0" "pop"\n"1" "London" 56.8 3389620\n"2" "St Étienne" -0.25 2170\n'

SAME = {
    "semicolons": SEMICOLONS,
    "tabs": CLEAN.replace(",", "\t"),
    "sep line": "sep=;\n" + SEMICOLONS,
    "CRLF": CLEAN.replace("\n", "\r\n"),
    "CR": CLEAN.replace("\n", "\r"),
    "no last newline": CLEAN.rstrip(),
    "title": "Estimates for 2 towns\n\n" + CLEAN,
    "title with a comma": "He, Ionides and King (2010)\n" + CLEAN,
    "padded title": "Estimates,,\nExported:,2024-01-31,\nVersion,2,\n,,\n" + CLEAN,
    "title above semicolons": "Measles, 1950, London\n" + SEMICOLONS,
    "title above spaces": "Estimates for 1950\n" + SPACES + "\nSource: table 2\n",
    "comments": "# a, b, c\n" + HEAD + FIRST + "#Hull,1,2\n" + SECOND,
    "quoted comment": '"# made by R, 4.2",,\n' + CLEAN,
    "header in a comment": "# " + CLEAN,
    "blank rows": HEAD + "\n,,\n" + FIRST + "  \n" + SECOND + ",,\n\n",
    "units": HEAD + "(name),(1),(people)\n" + FIRST + SECOND,
    "dashes for units": HEAD + ",-,-\n" + FIRST + SECOND,
    "footnote": CLEAN + "\nSource: He et al. 2010\n",
    "appended": HEAD + FIRST + HEAD + SECOND,
    "spaces": CLEAN.replace(",", " , "),
    "margins": "".join(f",{line},,\n" for line in CLEAN.splitlines()),
    "trailing separators": HEAD + (FIRST + SECOND).replace("\n", ",\n"),
    "quoted numbers": CLEAN.replace("56.8", '"56.8"').replace("2170", '="2170"'),
    "quoted lines": "".join(f'"{line}"\n' for line in CLEAN.splitlines()),
    "thousands": CLEAN.replace("3389620", '"3,389,620"').replace("2170", '"2,170"'),
    "thousands by points": SEMICOLONS.replace("3389620", "3.389.620").replace("2170", "2.170"),
    "thousands by spaces": SEMICOLONS.replace("3389620", "3\u202f389\u202f620"),
    "percent": CLEAN.replace("56.8", "5680%").replace("-0.25", "-25 %"),
    "minus sign": CLEAN.replace("-", "\u2212"),
    "exponents": CLEAN.replace("56.8", "5.68E+01").replace("2170", "2.17D3"),
    "R's stray byte-order mark": "ï.." + CLEAN,
    "write.table": SPACES,
    "Markdown": "```\n|town|R0|pop|\n|---|--:|---|\n|London|56.8|3389620|\n"
    "|St Étienne|-0.25|2170|\n```\n",
}


@pytest.mark.parametrize("form", SAME)
def test_each_form_gives_the_clean_table(saved, form):
    assert read_frame(saved(SAME[form])).to_dict("list") == VALUES


@pytest.mark.parametrize("code", ["utf-8-sig", "latin-1", "utf-16", "utf-16-le", "utf-16-be"])
def test_encodings(saved, code):
    assert read_frame(saved(CLEAN, code)).to_dict("list") == VALUES


@pytest.mark.parametrize("code", ["utf-8", "utf-8-sig", "cp1252", "utf-16", "utf-16-be", "utf-32"])
@pytest.mark.parametrize("name", ["µ", "°C", "½", "€", "ü", "Größe", "a\u2013b"])
def test_encodings_of_short_files(saved, code, name):
    assert read_frame(saved(f"t,{name}\n1,2\n", code)).to_dict("list") == {"t": [1], name: [2]}


def test_compressed_text(saved):
    assert read_frame(saved(gzip.compress(CLEAN.encode()))).to_dict("list") == VALUES


@pytest.mark.parametrize(
    "text",
    [
        '"x"\n-3804.9\n-3805\n',
        '"x"\n-3804,9\n-3805\n',
        '"","x"\n"1",-3804.9\n"2",-3805\n',
        '"x"\n"1" -3804.9\n"2" -3805\n',
        '"";"x"\n"1";-3804,9\n"2";-3805\n',
        "-3804.9\n-3805\n",
        "Filters of 2000 particles\nloglik\n-3804.9\n-3805\n",
        "c(-3804.9, -3805)",
    ],
)
def test_one_column(saved, text):
    assert read_frame(saved(text)).values.tolist() == [[-3804.9], [-3805]]


def test_gaps_and_labels_stay_what_they_are(saved):
    frame = read_frame(saved('id,a,b\n"=1+1",NA,-Inf\n"<b>\n""x""",,2\n#3,#N/A,3\nd,4,\n'))
    assert frame["id"].tolist() == ["=1+1", '<b>\n"x"', "#3", "d"]
    np.testing.assert_equal(
        frame.values.T[1:].tolist(), [[np.nan] * 3 + [4], [-np.inf, 2, 3, np.nan]]
    )


@pytest.mark.parametrize(
    "text", [",1,2\n1,5,6\n2,7,8\n", "t,1,2\n1,5,6\n2,7,8\n", '"1" "2"\n"1" 5 6\n"2" 7 8\n']
)
def test_numbers_as_headings(saved, text):
    assert read_frame(saved(text))[["1", "2"]].values.tolist() == [[5, 6], [7, 8]]


def test_a_sparse_first_row_is_kept(saved):
    assert read_frame(saved("t,a,b,c\n0,,,\n1,2,3,4\n2,3,4,5\n"))["t"].tolist() == [0, 1, 2]


@pytest.mark.parametrize(
    ("text", "cell"), [("a;b\n1;1.234\n", "1.234"), ('a,b\n1,"1,234"\n', "1,234")]
)
def test_a_number_that_reads_both_ways_asks_for_the_mark(saved, text, cell):
    with pytest.raises(pomp.FileError, match=f"line 2: '{cell}'.*decimal="):
        read_frame(saved(text))
    other = ".,".replace(cell[1], "")
    assert read_frame(saved(text), decimal=cell[1])["b"][0] == 1.234
    assert read_frame(saved(text), decimal=other)["b"][0] == 1234


@pytest.mark.parametrize(
    ("contents", "message"),
    [
        ("", "empty"),
        (HEAD, "no table of numbers"),
        (CLEAN[:-6], "line 3.*truncated"),
        (CLEAN + "Hul", "line 4.*truncated"),
        (CLEAN + '"Hul', "line 4.*not closed"),
        (CLEAN + "Hull,38,9,300000\n", "line 4.*4 cells"),
        ("time,pop\n1949,3,5\n1950,4,5\n", "line 2.*3 cells"),
        (CLEAN.replace("56.8", "5o.8"), "line 2: '5o.8' in the column 'R0'"),
        ("a,b\nabout 1,x\n2,3\n3,4\n", "line 2: 'about 1'"),
        ("a,b\n#DIV/0!,1\n2,3\n", "line 2: '#DIV/0!'"),
        ("a;b\n01. Mai;1\n", "line 2: '01. Mai'"),
        ("a,b\n10²,1\n2,3\n", "line 2: '10²'"),
        ("a,a\n1,2\n", "two columns or rows named 'a'"),
        ("<!DOCTYPE html><p>1,2", "HTML"),
        (b"\0\1\2\3" * 9, "binary"),
        (b"PK\3\4 and no more", "truncated"),
        ("c(a = 1, b = system('ls'))", "line 1: 'system' is not plain data"),
        ("c(a = 1/3)", "line 1: '/'"),
        ("c(a = 1, b = 2", "truncated"),
    ],
)
def test_mistakes_are_named(saved, contents, message):
    with pytest.raises(pomp.FileError, match=message):
        read_frame(saved(contents))


@pytest.mark.parametrize("text", ["c(1:1e12)", "c(" * 5000, "structure(c(), dim = c(0, 1e9))"])
def test_absurd_dput_is_refused(saved, text):
    with pytest.raises(pomp.LimitError):
        read_frame(saved(text))


def test_many_columns_of_row_numbers(saved):
    """Each round of write.csv and read_csv adds one."""
    names = ",".join(f"...{k}" for k in range(1, 61))
    assert read_frame(saved(f"{names},a\n{'1,' * 60}5\n")).to_dict("list") == {"a": [5]}


def test_text_is_held_to_the_limit(saved, monkeypatch):
    monkeypatch.setenv("PYPOMP_MAX_FILE_GB", "0.001")
    with pytest.raises(pomp.LimitError, match="PYPOMP_MAX_FILE_GB"):
        read_frame(saved(gzip.compress(b"a\n" + b"1\n" * 100_000)))


def test_workbooks(tmp_path):
    book, path = openpyxl.Workbook(), tmp_path / "book.xlsx"
    book.active.append(["Read me"])
    sheet = book.create_sheet("mles")
    for row in [
        ["Estimates"],
        [],
        [None, *VALUES],
        *zip([None] * 2, *VALUES.values(), strict=True),
    ]:
        sheet.append(row)
    book.save(path)
    assert read_frame(path).to_dict("list") == VALUES
    other = book.create_sheet("other")
    for row in (["a", "b"], [1, 2], [3, "=A3*2"]):
        other.append(row)
    book.save(path)
    assert read_frame(path, table="mles").to_dict("list") == VALUES
    with pytest.raises(pomp.FileError, match=r"'mles', 'other'.*table="):
        read_frame(path)
    with pytest.raises(pomp.FileError, match=r"row 3: '=A3\*2'"):
        read_frame(path, table="other")


def test_a_workbook_is_held_to_the_limit(tmp_path, monkeypatch):
    with zipfile.ZipFile(tmp_path / "big.xlsx", "w", zipfile.ZIP_DEFLATED) as archive:
        archive.writestr("[Content_Types].xml", b" " * 2_000_000)
    monkeypatch.setenv("PYPOMP_MAX_FILE_GB", "0.001")
    with pytest.raises(pomp.LimitError):
        read_frame(tmp_path / "big.xlsx")


reuse = settings(max_examples=150, suppress_health_check=[HealthCheck.function_scoped_fixture])


@reuse
@given(
    rows=st.integers(1, 4).flatmap(
        lambda n: st.lists(st.tuples(*[st.floats(allow_nan=False)] * n), min_size=1, max_size=5)
    ),
    dialect=st.sampled_from([",.", ";,", ";.", "\t.", "\t,", " .", ",,"]),
    quoting=st.sampled_from([csv.QUOTE_MINIMAL, csv.QUOTE_ALL]),
    title=st.sampled_from(["", "# seed 1\n", "Table 1, revised\n\n"]),
    encoding=st.sampled_from(["utf-8", "utf-8-sig", "utf-16"]),
)
def test_every_digit_survives(saved, rows, dialect, quoting, title, encoding):
    frame = pd.DataFrame(rows).add_prefix("p.")
    frame.insert(0, "town", [f"Town {i}; a, b" for i in range(len(rows))])
    text = io.StringIO()
    writer = csv.writer(text, delimiter=dialect[0], quoting=quoting)
    writer.writerow(frame.columns)
    for town, row in zip(frame["town"], rows, strict=True):
        writer.writerow([town, *(repr(value).replace(".", dialect[1]) for value in row)])
    read = read_frame(saved(title + text.getvalue(), encoding), decimal=dialect[1])
    pd.testing.assert_frame_equal(read, frame, check_exact=True)


PIECES = [*',,;\t \n\n\n"#-()', "1", "2.5", "1,234", "time", "R0", "x", "NA", "1/2/50", "c(", "="]


@reuse
@given(pieces=st.lists(st.sampled_from(PIECES), max_size=25))
@pytest.mark.filterwarnings("ignore::pypomp_core.PompWarning")
def test_any_text_gives_a_table_or_our_error(saved, pieces):
    path = saved("".join(pieces))
    for read in (read_frame, read_params, read_covariates):
        with contextlib.suppress(pomp.PompError):
            read(path)
