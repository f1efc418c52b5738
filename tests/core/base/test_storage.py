"""Files that appear whole, on systems that refuse to replace an open one."""

import sys
from pathlib import Path

import pytest

import pypomp_core as pomp
from pypomp_core.base import storage


@pytest.fixture
def path(tmp_path):
    (path := tmp_path / "fits.csv").write_text("old")
    return path


def write(path):
    with pomp.atomically(path) as draft:
        draft.write_text("new")


def contents(path):
    return [file.read_text() for file in path.parent.iterdir()]


def test_a_refusal_is_waited_out_but_not_for_ever(path, monkeypatch):
    refusals, replace = iter([True] * 5 + [False]), Path.replace

    def busy(draft, target):
        if next(refusals):
            raise PermissionError(13, "Access is denied")
        replace(draft, target)

    monkeypatch.setattr(storage, "_PAUSES", [0, 0])
    monkeypatch.setattr(Path, "replace", busy)
    with pytest.raises(pomp.FileError, match="open in another program"):
        write(path)
    assert contents(path) == ["old"]
    write(path)
    assert contents(path) == ["new"]


@pytest.mark.skipif(sys.platform != "win32", reason="only Windows refuses")
def test_a_file_is_replaced_once_its_reader_has_closed_it(path, monkeypatch):
    with path.open() as reader:
        monkeypatch.setattr(storage.time, "sleep", lambda _: reader.close())
        write(path)
        assert reader.closed
    assert contents(path) == ["new"]
