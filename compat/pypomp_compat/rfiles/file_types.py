"""Recognising a file's type from its first bytes, for error messages."""

import re

# The version that follows the format's letter tells an .rds from a column headed "X".
R_HEADER = re.compile(
    rb"(?P<workspace>RD[XAB][23]\r?\n)?"
    rb"(?P<format>X\n(?=\0)|B\n(?=[\0\2\3])|A\r?\n(?=[23]\r?\n\d{6}\r?\n))"
)

_KINDS = {
    rb"\x89HDF|CDF[\1\2\5]": "a netCDF or HDF5 file (pomp.load reads those that pomp.save wrote)",
    rb"version https://git-lfs": "a git-lfs pointer (`git lfs pull` gets the file itself)",
    rb"(?i)(\xef\xbb\xbf)?\s*<(!doctype html|html|head|body|table)": (
        "an HTML page (if it was downloaded, use the link to the raw file)"
    ),
    rb"(\xef\xbb\xbf)?\s*<\?xml": "an XML document",
    rb"PK\x03\x04": "a zip archive or a spreadsheet",
    rb"\xd0\xcf\x11\xe0": "an Excel or other Office file",
    rb"%PDF": "a PDF document",
    rb"\{\\rtf": "an RTF document",
    rb"\x89PNG|\xff\xd8\xff|GIF8[79]a": "an image",
    rb"PAR1|ARROW1|FEA1": "a Parquet or Feather file",
    rb"\x93NUMPY": "a NumPy array",
    rb"\x80[\2-\5]": "a Python pickle",
    rb"\x0b\x0e\x0a[\x0c\xc1]": "a file of R's qs package (save it with saveRDS)",
    rb"RD[XAB]1\r?\n": "a workspace from before R 1.4 (load and save it in R)",
    rb'(\xef\xbb\xbf)?\s*(\{\s*"|\[\s*[\[{])': "JSON text",
}


def other_file_type(data: bytes) -> str | None:
    """Name the file's type, if it is plainly neither one of R's files nor a table in text."""
    return next((kind for start, kind in _KINDS.items() if re.match(start, data[:512])), None)


def file_type(data: bytes) -> str:
    """Name the type of a file that is known not to be one of R's."""
    if kind := other_file_type(data):
        return kind
    if len(data) < 20 and data.startswith((b"RD", b"X\n", b"A\n", b"B\n")):
        return "truncated"
    if b"\0" in data[:512] and not data.startswith((b"\xff\xfe", b"\xfe\xff")):
        return "a binary file of an unknown kind"
    return "text, such as a CSV table (read_params and read_covariates read those) or R code"
