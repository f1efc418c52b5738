"""Compile the C++ of the native samplers and kernel into one shared library.

The compiler is Clang, from the package ziglang, unless PYPOMP_CXX names another, such as g++.
PYPOMP_CXXFLAGS adds flags. The headers of XLA's interface come from the installed jaxlib.
"""

import argparse
import importlib.util
import os
import platform
import shlex
import subprocess
import sys
import tempfile
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path
from typing import NamedTuple

PACKAGE = Path(__file__).resolve().parent.parent / "plugins/pypomp_plugins/samplers"
NAME = "libpypomp_samplers.so"  # on every system, since it is loaded by its path


class Target(NamedTuple):
    triple: str  # ziglang's name for it, with the oldest system that jaxlib runs on
    tag: str  # of a wheel


TARGETS = {
    "linux-x86_64": Target("x86_64-linux-gnu.2.27", "manylinux_2_27_x86_64"),
    "linux-arm64": Target("aarch64-linux-gnu.2.27", "manylinux_2_27_aarch64"),
    "macos-arm64": Target("aarch64-macos.11.0", "macosx_11_0_arm64"),
    "windows-x86_64": Target("x86_64-windows-gnu", "win_amd64"),
}


class Build(NamedTuple):
    """The samplers and the machine for one instruction set. entry.h picks one at run time."""

    name: str
    parts: int  # the registers in a vector, or 0 for a build that takes one lane at a time
    level: str | None = None  # of x86-64. draws_ffi.cc tests the processor for all that it adds


BUILDS = (
    Build("baseline", 4),
    Build("baseline_narrow", 1),
    Build("baseline_scalar", 0),
    Build("avx2", 4, "v3"),
    Build("avx2_narrow", 1, "v3"),
    Build("avx2_scalar", 0, "v3"),
    Build("avx512", 2, "v4"),
)

# The code carries its own rounding errors, so a compiler that fused a product and a sum would
# make it wrong.
_ARITHMETIC = ("-ffp-contract=off", "-fno-math-errno")
_COMMON = ("-std=c++17", "-O3", "-g0", "-DNDEBUG", "-fPIC", "-fvisibility=hidden")
_SYSTEMS = {"darwin": "macos", "win32": "windows"}
_MACHINES = {"amd64": "x86_64", "aarch64": "arm64"}


class BuildError(Exception):
    pass


def host() -> str:
    """The target that this Python runs on."""
    # Windows on Arm reports its own processor even to a Python for x86-64.
    machine = "amd64" if "(AMD64)" in sys.version else platform.machine().lower()
    return f"{_SYSTEMS.get(sys.platform, sys.platform)}-{_MACHINES.get(machine, machine)}"


def own_compiler() -> list[str]:
    """The command in PYPOMP_CXX, or nothing if ziglang is to be used."""
    return _words("PYPOMP_CXX")


def compile_commands(target: str, folder: Path) -> dict[Path, list[str]]:
    """Each object file, and the command that makes it.

    Those for the baseline come first, so that the linker keeps their copy of any shared function.
    """
    entries = [*_compiler(target), *_COMMON, "-isystem", str(_headers())]
    units = {name: (name, entries) for name in ("draws_ffi", "steps_ffi", "launch_ffi")}
    for name, parts, level in BUILDS:
        if level is None or target.endswith("x86_64"):
            command = [*_compiler(target, level), *_COMMON, "-Wall", "-Wextra"]
            command += [f"-DPOMP_BUILD={name}", f"-DPOMP_PARTS={parts or 1}"]
            command += [] if parts else ["-DPOMP_SCALAR"]
            sources = "kernels" if parts else "scalar_kernels", "machine"
            units |= {f"{source}_{name}": (source, command) for source in sources}
    last = [*_words("PYPOMP_CXXFLAGS"), *_ARITHMETIC, "-c"]
    return {
        folder / f"{name}.o": [*command, *last, str(PACKAGE / f"cpp/{source}.cc")]
        for name, (source, command) in units.items()
    }


def build(library: Path, target: str, jobs: int | None = None) -> None:
    """Write the library. A process that has loaded an older one at that path is not disturbed."""
    library.parent.mkdir(parents=True, exist_ok=True)
    with tempfile.TemporaryDirectory(prefix=".build-", dir=library.parent) as temporary:
        folder = Path(temporary).resolve()
        commands = compile_commands(target, folder)
        with ThreadPoolExecutor(jobs or os.cpu_count()) as pool:
            list(pool.map(_run, commands.values(), commands))
        link = [*_compiler(target), "-shared", "-O3", *map(str, commands)]
        if target.startswith("linux"):  # else the C++ library's symbols are exported too
            (folder / "exports").write_text("{ global: pypomp_*; local: *; };\n", "ascii")
            link += ["-Xlinker", f"--version-script={folder / 'exports'}", "-pthread"]
        flags = _words("PYPOMP_CXXFLAGS")
        if not any(flag.startswith("-g") for flag in flags):
            link.append("-s")
        _run([*link, *flags], folder / NAME)
        (folder / NAME).replace(library)


def _compiler(target: str, level: str | None = None) -> list[str]:
    widest = ["-mprefer-vector-width=512"] if level == "v4" else []
    if own := own_compiler():
        return [*own, f"-march=x86-64-{level}", *widest] if level else own
    if target not in TARGETS:
        raise BuildError(
            f"The build knows {', '.join(TARGETS)}, and this is {target}. "
            "Set PYPOMP_CXX to a C++ compiler for it, such as g++."
        )
    # Without -mcpu, ziglang may use every instruction of the processor that it runs on.
    processor = f"-mcpu=x86_64_{level}" if level else "-mcpu=baseline"
    triple = TARGETS[target].triple
    return [sys.executable, "-m", "ziglang", "c++", "-target", triple, processor, *widest]


def _headers() -> Path:
    found = importlib.util.find_spec("jaxlib")  # which doesn't import it
    if found is None or not found.submodule_search_locations:
        raise BuildError("The build needs the headers in the package jaxlib. Install it.")
    return Path(found.submodule_search_locations[0], "include")


def _words(variable: str) -> list[str]:
    words = shlex.split(os.environ.get(variable, ""), posix=os.name != "nt")
    return [word.strip('"') for word in words]


def _run(command: list[str], output: Path) -> None:
    command = [*command, "-o", str(output)]
    try:
        done = subprocess.run(command, capture_output=True, text=True, errors="replace")
    except OSError as error:
        raise BuildError(f"The compiler {command[0]} could not be started: {error}") from error
    said = done.stdout + done.stderr
    if done.returncode:
        raise BuildError(f"{shlex.join(command)}\n{said}\nIt ended with status {done.returncode}.")
    sys.stderr.write(said)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument(
        "library", nargs="?", type=Path, default=PACKAGE / NAME, help="by default, in this clone"
    )
    parser.add_argument("--target", choices=TARGETS, default=host(), help="by default, this one")
    parser.add_argument("--jobs", type=int, help="by default, one for each core")
    args = parser.parse_args()
    try:
        build(args.library, args.target, args.jobs)
    except BuildError as error:
        sys.exit(str(error))


if __name__ == "__main__":
    main()
