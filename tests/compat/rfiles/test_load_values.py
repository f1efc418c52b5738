import gzip
import importlib
import struct
import sys
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import pypomp_core as pomp
from pypomp_compat.rfiles import parser
from pypomp_compat.rfiles.objects import S4, RCall, RFunction, ROpaque, RSymbol
from pypomp_compat.rfiles.values import load_values

FILES = Path(__file__).parents[2] / "support" / "r" / "files"
HEADER = b"X\n" + struct.pack(">3i", 2, 0x040202, 0x020300)
NAN = np.nan
VECTORS = {
    "one": [0.1],
    "reals": [0.25, NAN, NAN, np.inf, -np.inf],
    "ints": [1, NAN],
    "flags": [True, False],
    "flags_na": [1, NAN],
    "text": np.array(["a b?", None, "β", "café", ""], dtype=object),
    "raw": np.array([0, 255], np.uint8),
    "complex": [1 + 2j],
    "seq": [1, 2, 3, 4, 5],
    "down": [3, 2, 1],
    "real_seq": [2.0, 3, 4],
    "sorted": [1.0, 2, 3],
    "deferred": np.array(["1.5", "1e+05", "123456"], dtype=object),
    "deferred_int": np.array(["7", "100000", None], dtype=object),
    "last": [42.0],
}


@pytest.fixture(
    scope="module",
    params=["zoo.rds", "zoo_ascii.rds", "zoo_v2.rds", "zoo_native.rds", "zoo_hex.rda"],
)
def zoo(request):
    """One list of every kind of object, which R saved in each format and compression."""
    return load_values(FILES / request.param)


@pytest.fixture
def saved(tmp_path):
    def save(contents):
        (tmp_path / "file.rds").write_bytes(contents)
        return tmp_path / "file.rds"

    return save


def ints(*numbers):
    return struct.pack(f">{len(numbers)}i", *numbers)


def symbol(name):
    return ints(1, 9, len(name)) + name


def test_vectors(zoo):
    for name, expected in VECTORS.items():
        np.testing.assert_array_equal(zoo[name], np.array(expected), strict=True)
    assert zoo["null"] is None
    assert zoo["named"].to_dict() == {"a": 1, "b.c": 2}
    assert np.isnan(zoo["reals"] * 2)[1]


def test_arrays(zoo):
    assert zoo["matrix"].dims == ("name", "dim_1")
    assert zoo["matrix"].sel(name="b").values.tolist() == [2, 4, 6]
    assert zoo["array"].shape == (2, 3, 4)
    assert zoo["array"][1, 0, 2] == 14


def test_data_frames(zoo):
    frame = zoo["frame"]
    dates = [pd.Timestamp("1950-01-06"), pd.Timestamp("2020-06-01 12:00")]
    assert frame.loc["r1"].tolist() == [1, "x", "u", *dates]
    assert frame.loc["r2"].isna().tolist() == [True, True, False, True, True]
    assert frame["f"].dtype == "category"
    assert (zoo["factor"].codes.tolist(), zoo["factor"].ordered) == ([0, -1, 1], True)
    assert zoo["empty"].shape == (0, 0)
    assert zoo["table"].to_dict("list") == {"a": [1, 2], "b": ["x", "y"]}
    assert zoo["tibble"].iloc[1].to_dict() == {"g": "b", "x": 2, "l": ["z"], "m.p": 2, "m.q": 4}


def test_lists(zoo):
    assert (zoo["partial"], zoo["partial"].names) == ([1, 2, 3], ["a", "", "a"])
    assert (zoo["bare"], zoo["bare"].names) == ([1, "a"], None)
    assert zoo["pairs"] == {"a": 1, "b": 2}


def test_code_is_kept_as_data(zoo):
    assert zoo["closure"] == zoo["compiled"]
    assert zoo["closure"].source.startswith("function(x, y = 2) {\n")
    assert zoo["closure"].source.endswith("# é\n  switch('a', a = x, b = 2)\n}")
    assert zoo["sourceless"] == zoo["base"] == RFunction(None)
    assert zoo["builtin"] == RFunction('.Primitive("sum")')
    ivp = RCall(RSymbol("::"), ((None, RSymbol("pomp")), (None, RSymbol("ivp"))))
    assert zoo["call"].function == RSymbol("rw_sd")
    assert zoo["call"].args[:2] == (("a", 0.02), (None, RCall(ivp, ((None, 0.1),))))
    assert zoo["env"] == zoo["package"] == ROpaque("environment")
    assert (zoo["pointer"].kind, zoo["code"].kind) == ("external pointer", "byte code")


def test_s4(zoo):
    many = zoo["s4"]
    assert (many.classname, many.slots["note"], list(many.slots[".Data"])) == (
        "Many",
        "n",
        ["p", "q"],
    )
    assert many.slots[".Data"]["p"].slots["none"] is None


def test_a_workspace_is_known_by_its_contents(saved):
    workspace = load_values(saved((FILES / "workspace.rda").read_bytes()))
    assert set(workspace) == {"london", "mles", "covar"}
    assert isinstance(workspace["london"], S4)
    assert workspace["london"].slots["params"]["R0"] == 56.8
    assert workspace["london"].slots["data"].shape == (1, 730)


def test_what_bake_and_stew_add():
    baked = load_values(FILES / "baked.rds")
    assert baked["R0"].tolist() == [24.7, 43.4, 32.1]
    assert baked.attrs["ingredients"]["seed"] == 5
    assert len(pd.concat([baked, baked.copy()])) == 6
    stewed = load_values(FILES / "stewed.rda")
    assert (list(stewed), stewed.attrs[".ingredients"]["seed"]) == (["a", "b"], 3)


def test_a_long_workspace_with_objects_that_we_cannot_convert(saved):
    one = ints(14, 1) + struct.pack(">d", 1)
    unknown = ints(238, 2) + symbol(b"mmap_real") + ints(254, 254, 254)
    misshapen = ints(13 | 512, 1, 7, 1026) + symbol(b"dim") + ints(13, 2, 5, 5, 254)
    objects = [unknown, misshapen, *[one] * 3000]
    cells = b"".join(ints(1026) + symbol(b"x%d" % i) + item for i, item in enumerate(objects))
    workspace = load_values(saved(b"RDX2\n" + HEADER + cells + ints(254)))
    assert "mmap_real" in workspace["x0"].kind
    assert isinstance(workspace["x1"], ROpaque)
    assert workspace["x3001"] == 1


def test_zstd(saved):
    zstd = importlib.import_module(
        f"{'compression' if sys.version_info >= (3, 14) else 'backports'}.zstd"
    )
    assert load_values(saved(zstd.compress(HEADER + ints(13, 1, 7)))) == 7


@pytest.mark.parametrize(
    ("contents", "message"),
    [
        (b"", "empty"),
        (b"X\n1\n2\n3\n4\n5\n6\n7\n8\n9\n10\n", "CSV"),
        (b"\n<!DOCTYPE html>", "HTML"),
        (b"\x89HDF\r\n\x1a\n", "netCDF"),
        (b"version https://git-lfs.github.com/spec/v1\n", "git-lfs"),
        (HEADER + ints(99), "R type that isn't supported"),
        (HEADER + ints(14, 2**31 - 1), "claims a vector of length 2147483647"),
        (HEADER + ints(19, -1, 5, 0), "claims a vector"),
        (HEADER + ints(16, -7), "claims a vector"),
    ],
)
def test_other_files_are_named(saved, contents, message):
    with pytest.raises(pomp.FileError, match=message):
        load_values(saved(contents))


def test_a_missing_file(tmp_path):
    with pytest.raises(pomp.FileError, match="No such file"):
        load_values(tmp_path / "absent.rds")


def test_truncation_is_always_noticed(saved):
    wholes = [path.read_bytes() for path in FILES.glob("zoo*")]
    for whole in [*wholes, gzip.decompress((FILES / "zoo.rds").read_bytes())]:
        for size in [*range(30, len(whole), len(whole) // 25), len(whole) - 1]:
            with pytest.raises(pomp.FileError, match="truncated"):
                load_values(saved(whole[:size]))


def test_limits(saved, monkeypatch):
    with pytest.raises(pomp.LimitError, match="too deeply"):
        load_values(saved(HEADER + ints(19, 1) * 100_000))
    sequence = ints(238, 2) + symbol(b"compact_realseq") + ints(254, 14, 3)
    with pytest.raises(pomp.LimitError, match="2 GB"):
        load_values(saved(HEADER + sequence + struct.pack(">3d", 1e12, 1, 1) + ints(254)))
    path = saved(gzip.compress(HEADER + ints(14, 250_000) + bytes(2_000_000)))
    assert load_values(path).size == 250_000
    monkeypatch.setenv("PYPOMP_MAX_FILE_GB", "0.001")
    with pytest.raises(pomp.LimitError, match="PYPOMP_MAX_FILE_GB"):
        load_values(path)


def attributes(**values):
    return b"".join(ints(1026) + symbol(k.encode()) + v for k, v in values.items()) + ints(254)


def text(word):
    return ints(16, 1, 9, len(word)) + word


def test_a_few_bytes_never_claim_gigabytes(saved):
    rows = {"row.names": ints(13, 2, -(2**31), 1 - 2**31), "class": text(b"data.frame")}
    frame = ints(19 | 512, 1, 254) + attributes(names=text(b"a"), **rows)
    hollow = ints(13 | 512, 0) + attributes(dim=ints(13, 2, 2**31 - 1, 0))
    for value in (frame, hollow):
        with pytest.raises(pomp.LimitError, match="2 GB"):
            load_values(saved(HEADER + value))


def test_a_factor_with_a_code_that_has_no_level(saved):
    factor = ints(13 | 512, 1, -1) + attributes(levels=text(b"a"), **{"class": text(b"factor")})
    with pytest.raises(pomp.FileError, match="without a level"):
        load_values(saved(HEADER + factor))


def test_escapes_in_an_ascii_file(saved):
    start = b"A\n2\n262658\n131840\n16\n1\n32777\n"
    assert (
        load_values(saved(start + rb"7" + b"\n" + rb"\\\?\n\"\040\303\251" + b"\n")) == '\\?\n" é'
    )
    with pytest.raises(pomp.FileError, match="not as long"):
        load_values(saved(start + b"7\nshort\n"))


def test_a_repeated_slot_is_parsed_once_and_copied(tmp_path, monkeypatch):
    def cell(tag, *values):
        vector = struct.pack(f">2i{len(values)}d", 14, len(values), *values)
        return ints(2 | 1 << 10) + tag + vector + ints(254)

    symbol, again = ints(1, 9, 1) + b"x", ints(255 | 1 << 8)
    cells = [cell(symbol, 1, 2), cell(again, 1, 2), cell(again, 1, 3), cell(again, 1)]
    (path := tmp_path / "slots.rds").write_bytes(HEADER + ints(19, 4) + b"".join(cells))
    parsed, real = [], parser._Xdr._parse_array
    monkeypatch.setattr(parser._Xdr, "_parse_array", lambda *a: parsed.append(1) or real(*a))
    found = [member["x"] for member in load_values(path)]
    assert [vector.tolist() for vector in found] == [[1, 2], [1, 2], [1, 3], [1]]
    assert len(parsed) == 3
    assert not np.shares_memory(found[0], found[1])
