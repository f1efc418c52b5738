"""What a Python function does and reads, apart from its comments and line numbers."""

import builtins
import contextlib
import dis
import functools
import importlib
import inspect
import re
import sys
import sysconfig
from collections.abc import Iterator
from importlib import metadata
from pathlib import Path
from types import CodeType, FunctionType, ModuleType
from typing import Any

# A fingerprint leaves out the versions of these packages, so that a checkpoint still recognises its
# model after an upgrade. Cache keys and checkpoints record the versions separately.
_KEPT_APART = (
    "pypomp_core", "pypomp_plugins", "pypomp_datasets", "pypomp_compat", "jax", "jaxlib", "numpy",
)  # fmt: skip
_GLOBAL_LOADS = ("LOAD_GLOBAL", "LOAD_NAME", "LOAD_FROM_DICT_OR_GLOBALS")
# Code that calls one of these can use values that its bytecode doesn't name.
OPAQUE = (eval, exec, globals, builtins.__import__, importlib.import_module)


def is_kept_apart(module: str | None) -> bool:
    """Whether the module is in a package whose version is left out of fingerprints."""
    return (module or "").partition(".")[0] in _KEPT_APART


def release(module: str | None) -> str | None:
    """The version of an installed library, which stands for its code. None for a user's module."""
    top = (module or "__main__").partition(".")[0]
    if is_kept_apart(module):
        return "installed"
    found = sys.modules.get(top)
    if found is None or top == "__main__":
        return None
    place = vars(found).get("__file__") or next(iter(vars(found).get("__path__", ())), None)
    return _release(top, place)


@functools.cache
def _release(top: str, place: str | None) -> str | None:
    path = Path(place or "")
    if {"site-packages", "dist-packages"}.isdisjoint(path.parts):
        home = sysconfig.get_path("stdlib")
        standard = top in sys.stdlib_module_names and (not place or path.is_relative_to(home))
        return sys.implementation.cache_tag if standard else None
    try:
        owners = [metadata.distribution(top)]
    except metadata.PackageNotFoundError:
        owners = [metadata.distribution(name) for name in sorted(_owners().get(top, ()))]
    # One installed from a folder or a repository changes under the same version.
    versions = [
        f"{owner.version} {owner.read_text('direct_url.json') and owner.read_text('RECORD')}"
        for owner in owners
    ]
    return " ".join(versions) or None


_owners = functools.cache(metadata.packages_distributions)


def enclosed(function: FunctionType) -> dict[str, Any]:
    """The variables of a function's closure that have been assigned."""
    found = {}
    for name, cell in zip(function.__code__.co_freevars, function.__closure__ or (), strict=True):
        with contextlib.suppress(ValueError):
            found[name] = cell.cell_contents
    return found


def _steps(code: CodeType) -> list[dis.Instruction]:
    return [step for step in dis.get_instructions(code) if step.opname != "EXTENDED_ARG"]


def _operand(code: CodeType, step: dis.Instruction) -> Any:
    return code.co_consts[step.arg or 0] if step.opcode in dis.hasconst else step.argval


def outline(code: CodeType) -> list[Any]:
    """The signature, the instructions, and the constants that they load."""
    steps = _steps(code)
    text, constants = [], []
    for step, after in zip(steps, [*steps[1:], steps[-1]], strict=True):
        if step.opcode in dis.hasconst:
            text.append(step.opname)
            if after.argval != "__firstlineno__":
                constants.append(_operand(code, step))
        elif after.argval != "__firstlineno__":
            text.append(f"{step.opname} {step.arg} {step.argrepr}")
    counts = code.co_argcount, code.co_posonlyargcount, code.co_kwonlyargcount
    kind = code.co_flags & (inspect.CO_VARARGS | inspect.CO_VARKEYWORDS)
    names = code.co_varnames, code.co_freevars
    return [repr((counts, kind, names, text, code.co_exceptiontable)).encode(), constants]


def outside_reads(code: CodeType, scope: dict[str, Any]) -> Iterator[tuple[str, Any]]:
    """Each global, attribute of a module and import that the code or its inner functions use."""
    steps = _steps(code)
    for place, step in enumerate(steps):
        if step.opname in _GLOBAL_LOADS:
            name = step.argval
            if name in scope and name != "__name__":
                yield _attribute(name, scope[name], steps[place + 1 :])
            elif vars(builtins).get(name) in OPAQUE:
                yield name, vars(builtins)[name]
        elif step.opname == "IMPORT_NAME":
            level, members = (_operand(code, earlier) for earlier in steps[place - 2 : place])
            yield from _imported(step.argval, scope, members or (), level)
    for constant in code.co_consts:
        if isinstance(constant, CodeType):
            yield from outside_reads(constant, scope)
        elif isinstance(constant, str) and "@" in constant:  # as in table.query("R0 > @least")
            names = re.findall(r"@(\w+)", constant)
            yield from ((name, scope[name]) for name in names if name in scope)


def _attribute(name: str, value: Any, steps: list[dis.Instruction]) -> tuple[str, Any]:
    """Follow a module's attributes, so that `helpers.step` counts without the rest of `helpers`."""
    for step in steps:
        if not isinstance(value, ModuleType) or step.opname not in ("LOAD_ATTR", "LOAD_METHOD"):
            break
        inner = vars(value).get(step.argval, value)
        special = any(inner is known for known in (sys.argv, *OPAQUE))
        # The rest of a library counts by its version.
        if inner is value or (release(value.__name__) and not special):
            break
        name, value = f"{name}.{step.argval}", inner
    return name, value


def _imported(
    name: str, scope: dict[str, Any], members: tuple[str, ...], level: int
) -> Iterator[tuple[str, Any]]:
    try:
        module = builtins.__import__(name, scope, None, members, level)
    except ImportError:
        yield name, None
        return
    if members and not release(module.__name__):
        yield from ((f"{name}.{member}", getattr(module, member, None)) for member in members)
    else:
        yield name, module
