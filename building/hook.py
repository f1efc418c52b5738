"""The step of Hatchling's build that adds the native library to a wheel or an editable install."""

import os
import sys
import tempfile
from pathlib import Path
from typing import Any

from hatchling.builders.hooks.plugin.interface import BuildHookInterface

sys.path.insert(0, str(Path(__file__).parent))  # Hatchling loads this file by its path
import native_library

_ADVICE = """
The native kernel of pypomp-core could not be built, for the reason above.

To install without it, set the environment variable PYPOMP_KERNEL to off, and install again:

    PYPOMP_KERNEL=off pip install .            (Linux and macOS)
    $env:PYPOMP_KERNEL="off"; pip install .    (PowerShell)

The samplers are then still exact, but filters are about ten times slower or more.
To try another compiler instead, set PYPOMP_CXX to its command, such as g++.
"""


def _kernel_is_wanted() -> bool:
    chosen = os.environ.get("PYPOMP_KERNEL") or "on"
    if chosen not in ("on", "off"):
        sys.exit(f"PYPOMP_KERNEL must be on or off, not {chosen!r}.")
    return chosen == "on"


class NativeLibraryHook(BuildHookInterface):
    def dependencies(self) -> list[str]:
        """Only what this build will use, so that the others work where ziglang doesn't."""
        if not _kernel_is_wanted():
            return []
        zig = not native_library.own_compiler() and native_library.host() in native_library.TARGETS
        return [*self.config["headers"], *([self.config["compiler"]] if zig else [])]

    def initialize(self, version: str, build_data: dict[str, Any]) -> None:
        self._folder = tempfile.TemporaryDirectory()
        editable, target = version == "editable", native_library.host()
        folder = native_library.PACKAGE if editable else Path(self._folder.name)
        library = folder / native_library.NAME
        if not _kernel_is_wanted():
            library.unlink(missing_ok=True)  # an editable install would find an earlier one
            return
        try:
            native_library.build(library, target)
        except native_library.BuildError as error:
            sys.exit(f"{error}\n{_ADVICE}")
        if editable:
            return
        build_data["force_include"][str(library)] = f"pypomp_plugins/samplers/{library.name}"
        build_data["pure_python"] = False
        if native_library.own_compiler():  # its library needs this machine's C and C++ libraries
            build_data["infer_tag"] = True
        else:
            build_data["tag"] = f"py3-none-{native_library.TARGETS[target].tag}"

    def finalize(self, version: str, build_data: dict[str, Any], artifact_path: str) -> None:
        self._folder.cleanup()
