"""The build of the native library. `.ci/packages` tries whole installs."""

import runpy
import shlex
import subprocess
import sys
from pathlib import Path

import pytest

SCRIPT = Path(__file__).parents[1] / "building/native_library.py"


@pytest.fixture
def building(monkeypatch):
    for name in ("PYPOMP_CXX", "PYPOMP_CXXFLAGS"):
        monkeypatch.delenv(name, raising=False)
    return runpy.run_path(str(SCRIPT))


@pytest.mark.parametrize("target", ["linux-x86_64", "linux-arm64", "macos-arm64", "windows-x86_64"])
def test_no_build_is_for_this_processor_or_fuses_arithmetic(building, monkeypatch, target):
    monkeypatch.setenv("PYPOMP_CXXFLAGS", "-ffp-contract=fast")
    commands = building["compile_commands"](target, Path())
    assert any("avx" in file.name for file in commands) == target.endswith("x86_64")
    for file, command in commands.items():
        (processor,) = (word for word in command if word.startswith("-mcpu="))
        assert (processor == "-mcpu=baseline") == ("avx" not in file.name)
        assert [word for word in command if "fp-contract" in word][-1] == "-ffp-contract=off"


def test_an_unknown_system_needs_a_compiler_of_its_own(building, monkeypatch):
    with pytest.raises(building["BuildError"], match="Set PYPOMP_CXX"):
        building["compile_commands"]("linux-ppc64le", Path())
    monkeypatch.setenv("PYPOMP_CXX", "ccache g++")
    commands = building["compile_commands"]("linux-ppc64le", Path())
    assert {(*command[:2],) for command in commands.values()} == {("ccache", "g++")}


def test_a_failure_shows_the_compiler_s_message_and_keeps_the_old_library(tmp_path, monkeypatch):
    compiler, library = tmp_path / "compiler.py", tmp_path / "out/library.so"
    compiler.write_text("raise SystemExit('error: no such header')")
    library.parent.mkdir()
    library.write_bytes(b"old")
    join = subprocess.list2cmdline if sys.platform == "win32" else shlex.join
    monkeypatch.setenv("PYPOMP_CXX", join([sys.executable, "-S", str(compiler)]))
    done = subprocess.run([sys.executable, SCRIPT, library], capture_output=True, text=True)
    assert done.returncode == 1 and "error: no such header" in done.stderr
    assert [file.read_bytes() for file in library.parent.iterdir()] == [b"old"]
