"""Names for compiled code, which are equal in two processes only if the code would be.

A key of the lowered program is always right, but tracing and lowering take nearly as long as
compiling. So a kernel that is made of nothing but our own code, plain values and traced
components is named by those instead.
"""

import contextlib
import enum
import functools
import hashlib
import importlib.util
import os
import platform
import re
import sys
from collections.abc import Iterator
from pathlib import Path
from types import FunctionType
from typing import Any

import jax
import jaxlib
import numpy as np
from jax.extend.backend import get_compile_options
from jax.extend.core import Primitive, primitives

from pypomp_core.base import limits, startup
from pypomp_core.model.components.trace import Traced
from pypomp_core.model.program import Program
from pypomp_core.tracing import jaxprs

_PACKAGES = ("pypomp_core", "pypomp_plugins", "pypomp_compat")
_VARIABLES = re.compile(r"(PYPOMP|JAX|XLA|LIBTPU|TF|NVIDIA_TF32|EQX)_\w+")
_IRRELEVANT = ("PYPOMP_COMPILE_CACHE", "PYPOMP_DATA", "PYPOMP_MAX_CACHE_GB", "PYPOMP_MAX_MEMORY_GB")
_CLOCK_SLACK = 2 * 10**9  # some file systems round their times to two seconds
_CPU_FACTS = re.compile(
    r"^(?:vendor_id|cpu family|model|model name|stepping|flags|Features|CPU \w+|cpu|isa)\s*:.*",
    re.MULTILINE,
)
# JAX's own that it doesn't export, and ours.
_OTHER_PRIMITIVES = ("random_wrap", "random_unwrap", "pomp_draw")
# Where JAX's own derivative rules stand. Elsewhere it wraps those of users, as `defjvps` does.
_JAX_RULES = ("numpy/", "scipy/", "nn/", "lax/other.py")


class _Unknown(Exception):
    """Only a trace can tell what this value does."""


def of_lowered(text: str, device: jax.Device, options: Any) -> str:
    return _hash("lowered", _surroundings(device), options, text)


def of_recipe(recipe: Any, device: jax.Device, options: Any) -> str | None:
    """A key that needs no trace, if the kernel, its static arguments and its shapes allow one."""
    try:
        return _hash("recipe", _surroundings(device), options, _spell(recipe), _installation())
    except (_Unknown, OSError, RecursionError):
        return None


def _hash(*parts: Any) -> str:
    return hashlib.sha256(ascii(parts).encode()).hexdigest()


def _surroundings(device: jax.Device) -> list[Any]:
    variables = filter(_VARIABLES.fullmatch, os.environ.keys() - _IRRELEVANT)
    return [
        [sys.version, jax.__version__, jaxlib.__version__, np.__version__],
        [_processor(), limits.cores()],
        [device.platform, device.client.platform_version, device.device_kind, device.id],
        get_compile_options(1, 1).SerializeAsString(),  # XLA's flags, as it read them
        sorted((name, os.environ[name]) for name in variables),
        sorted(item for item in jax.config.values.items() if item[0] != "jax_default_device"),
    ]


@functools.cache
def _processor() -> list[str]:
    """XLA uses every instruction that this one has. If nothing lists them, name the machine."""
    facts = []
    with contextlib.suppress(OSError):
        facts = _CPU_FACTS.findall(Path("/proc/cpuinfo").read_text().partition("\n\n")[0])
    return [platform.machine(), *platform.libc_ver(), *(facts or platform.uname())]


@functools.cache
def _homes() -> tuple[str, ...]:
    """An editable install has two for a package: its source, and what was built."""
    specs = filter(None, map(importlib.util.find_spec, _PACKAGES))
    return tuple(sorted(home for spec in specs for home in spec.submodule_search_locations or ()))


def _files() -> Iterator[str]:
    """All of ours, the native library among them, and the record of each installed package."""
    for home in _homes():
        for folder, inner, names in os.walk(home):
            inner[:] = (name for name in inner if name != "__pycache__")
            yield from (os.path.join(folder, name) for name in names if name[0] != ".")
    for folder in filter(os.path.isdir, sys.path):
        records = (name for name in os.listdir(folder) if name.endswith(".dist-info"))
        yield from (os.path.join(folder, name) for name in records)


def _installation() -> list[tuple[str, int, int, int]]:
    """Looked at anew each time. After a change, this process may run the old code or the new."""
    found = {path: os.stat(path) for path in _files()}
    if any(about.st_ctime_ns > startup.BEGAN - _CLOCK_SLACK for about in found.values()):
        raise _Unknown
    return sorted((path, s.st_size, s.st_mtime_ns, s.st_ctime_ns) for path, s in found.items())


def _spell(value: Any) -> Any:
    """As plain values. Whatever isn't known to be spelt in full is refused."""
    kind = type(value)
    if value is None or kind in (bool, int, float, str, bytes):
        return value
    if isinstance(value, np.dtype):
        return "dtype", repr(value)
    if isinstance(value, np.bool_ | np.number):
        return repr(value.dtype), value.tobytes()
    if kind in (tuple, list):
        return kind.__name__, [*map(_spell, value)]
    if kind is dict:
        return "dict", _spell([*value.items()])
    if kind is frozenset:
        return "set", sorted(ascii(_spell(item)) for item in value)
    if kind is jax.tree_util.PyTreeDef:
        node, extra = value.node_data() or ("leaf", None)
        own = repr(node) if node in ("leaf", tuple, list, dict, type(None)) else _name(node)
        return own, _spell(extra), _spell(value.children())
    if kind is Program:
        return value.fingerprint, _spell([*value.parts.values()])
    if kind is Traced:
        return _spell_trace(value)
    if kind is FunctionType or isinstance(value, type):
        return _name(value)
    if isinstance(value, enum.Enum):
        return _name(kind), value.name
    if isinstance(value, tuple):
        return _name(kind), [*map(_spell, value)]
    if not hasattr(value, "__dict__") or any(map(_hides_state, kind.__mro__[:-1])):
        raise _Unknown
    return _name(kind), _spell(vars(value))


def _hides_state(kind: type) -> bool:
    return kind.__module__ == "builtins" or bool(vars(kind).get("__slots__"))


def _name(code: Any) -> str:
    """Of a function or class that stands in one of our modules, so that `_files` covers it."""
    module = getattr(code, "__globals__", {}).get("__name__", code.__module__)  # despite `wraps`
    found: Any = sys.modules.get(module) if str(module).partition(".")[0] in _PACKAGES else None
    for word in code.__qualname__.split("."):
        found = getattr(found, word, None)
    if found is not code:
        raise _Unknown
    return f"{module}:{code.__qualname__}"


@functools.lru_cache(maxsize=256)
def _spell_trace(traced: Traced) -> list[Any]:
    equations = list(jaxprs.all_equations(traced.program))
    if not (all(map(_is_settled, equations)) and jaxprs.is_portable(traced.program)):
        raise _Unknown
    own = jaxprs.fingerprint([traced.inputs, traced.outputs, traced.stops, traced.program])
    return [own, *(repr(equation.ctx) for equation in equations)]


def _is_settled(equation: Any) -> bool:
    """A fingerprint sees neither how a stranger's primitive is lowered, nor a derivative's rule."""
    if not (
        equation.primitive in _jax_primitives() or equation.primitive.name in _OTHER_PRIMITIVES
    ):
        return False
    if not equation.primitive.name.startswith("custom_"):
        return True
    rule = getattr(equation.params.get("jvp_jaxpr_fun"), "debug_info", None)
    place = getattr(rule, "func_filename", None) or ""
    theirs = (f"{jax.__path__[0]}/_src/{part}" for part in _JAX_RULES)
    return place.startswith((*theirs, *(f"{home}/" for home in _homes())))


@functools.cache
def _jax_primitives() -> frozenset[Primitive]:
    offered = (value for module in (primitives, jax.lax) for value in vars(module).values())
    return frozenset(value for value in offered if isinstance(value, Primitive))
