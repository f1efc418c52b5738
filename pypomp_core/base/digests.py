"""Digests of values, which differ wherever the values could make a computation differ."""

import copyreg
import functools
import hashlib
import random
import sys
from collections.abc import Iterable, Iterator, Mapping
from concurrent.futures import Executor
from types import CodeType, FunctionType, MappingProxyType, MethodType, ModuleType
from typing import Any

import jax
import numpy as np

from pypomp_core.base import bytecode
from pypomp_core.base.containers import CONTAINERS, container_name
from pypomp_core.base.errors import ArgumentError

# What Python keeps in a class or module beside the code and values that its author put there.
_BOOKKEEPING = frozenset(
    {"__doc__", "__module__", "__dict__", "__weakref__", "__slotnames__", "_abc_impl"}
    | {"__firstlineno__", "__annotations__", "__dataclass_fields__", "__dataclass_params__"}
    | {"__builtins__", "__cached__", "__file__", "__loader__", "__path__", "__spec__"}
    | {"__warningregistry__", "__orig_bases__"}
    | {"__annotate__", "__annotate_func__", "__annotations_cache__", "__conditional_annotations__"}
    | {"__classdictcell__"}
)
_IMMUTABLE_TYPE = 1 << 8  # CPython's flag on the types that are written in C
# Wrappers that give their function's values, and hold caches.
_MEMOIZED = type(functools.cache(abs))
_TRANSPARENT = (type(jax.jit(abs)), _MEMOIZED)
# Our own functions and classes count by their module and name, and checkpoints store the digest.
# So those that a component or a probe can hold keep the module that they had in format version 1.
_STORED_AS = {
    "pypomp_core.methods.probes.basic": "pypomp_core.features.basic",
    "pypomp_core.methods.probes.series": "pypomp_core.features.series",
    "pypomp_core.model.components.events": "pypomp_core.model.events",
    "pypomp_core.model.components.stopping": "pypomp_core.model.checks",
    "pypomp_core.model.data.covariates": "pypomp_core.model.covariates",
    "pypomp_core.model.data.splines": "pypomp_core.model.splines",
}


def fingerprint(value: Any) -> str:
    """A SHA-256 digest, the same in every process with the same Python and libraries.

    A function counts with the helpers, globals and closures that it reads, and an installed
    library by its version, but for this package, JAX and NumPy, whose versions the caller must
    record. A value whose contents can't be read is an `ArgumentError`.
    """
    return Digest({"the value": value}).digest


class Digest:
    """The digest of some named values, with lists of the code and text found inside them.

    A class of ours that holds caches or traces says what counts with a method `_digest_parts`.
    It returns a dictionary of named parts, or a tag followed by the parts.
    """

    def __init__(self, values: Mapping[str, Any]) -> None:
        self.callables: list[Any] = []  # in an order that the digest determines
        self.texts: set[str] = set()
        self.described: list[Any] = []  # the values that have `_digest_parts`
        self.libraries: set[str] = set()  # the names of their modules, classes and functions
        self.memoized: list[Any] = []  # the functions under `functools.cache` or `lru_cache`
        self._hash = hashlib.sha256()
        self._trail: list[str] = []
        self._open: dict[int, int] = {}  # the depth of each value that the walk is inside
        self._code: dict[int, tuple[int, Any]] = {}  # each function, class and module met so far
        try:
            self._named(values.items())
        except RecursionError:
            raise self._refusal("it is nested too deeply") from None
        self.digest = self._hash.hexdigest()

    def _refusal(self, reason: str) -> ArgumentError:
        return ArgumentError(
            f"There is no way to tell whether {' > '.join(self._trail[:8])} has changed: "
            f"{reason}. Make it inside the function, or pass the plain values that it stands for."
        )

    def _write(self, *words: Any) -> None:
        self._hash.update(ascii(words).encode())

    def _named(self, pairs: Iterable[tuple[str, Any]]) -> None:
        for name, value in pairs:
            self._trail.append(name)
            self._write(name)
            self._add(value)
            self._trail.pop()
        self._write("end")

    def _add(self, value: Any) -> None:
        if value is None or type(value) in (bool, float, str):
            self._write(value)
            if isinstance(value, str):
                self.texts.add(value)
        elif type(value) is int:
            self._write("int", hex(value))
        elif id(value) in self._code:
            self._write("again", self._code[id(value)][0])
        elif id(value) in self._open:
            self._write("cycle", self._open[id(value)])
        else:
            if callable(value):
                self.callables.append(value)
            if isinstance(value, _MEMOIZED) and not bytecode.is_kept_apart(value.__module__):
                self.memoized.append(value)
            if isinstance(value, FunctionType | type | ModuleType):
                self._code[id(value)] = len(self._code), value
            self._open[id(value)] = len(self._open)
            self._compound(value)
            del self._open[id(value)]

    def _compound(self, value: Any) -> None:
        kind = type(value)
        if kind in (list, tuple):
            self._write(kind.__name__, len(value))
            for item in value:
                self._add(item)
        elif kind in (set, frozenset):
            self._unordered(value)
        elif (kind is np.ndarray or isinstance(value, np.generic)) and not value.dtype.hasobject:
            self._write(kind.__name__, value.dtype.descr, value.shape)
            self._hash.update(value.tobytes())
            if isinstance(value, str):
                self.texts.add(str(value))
        elif form := container_name(value):
            self._tagged(form, *CONTAINERS[form].apart(value))
        elif isinstance(value, jax.Array) and not isinstance(value, jax.core.Tracer):
            typed = jax.dtypes.issubdtype(value.dtype, jax.dtypes.prng_key)
            cells = np.asarray(jax.random.key_data(value) if typed else value)
            self._tagged(f"jax {value.dtype} {getattr(value, 'weak_type', False)}", cells)
        elif hasattr(kind, "_digest_parts"):
            self.described.append(value)
            parts = value._digest_parts()
            self._named(parts.items()) if isinstance(parts, dict) else self._tagged(*parts)
        elif any(value is known for known in bytecode.OPAQUE):
            raise ArgumentError(
                f"{' > '.join(self._trail)} can reach code and values that no fingerprint sees. "
                "Pass them as arguments."
            )
        else:
            self._program(value)

    def _tagged(self, tag: str, *pieces: Any) -> None:
        self._write(tag)
        self._add(pieces)

    def _unordered(self, items: Any) -> None:
        """Add a set, whose members are digested one by one so that their order doesn't count."""
        digests = [Digest({"a member of a set": item}) for item in items]
        for one in digests:
            self.texts |= one.texts
            self.libraries |= one.libraries
            self.memoized += one.memoized
        self._write(type(items).__name__, sorted(one.digest for one in digests))

    def _program(self, value: Any) -> None:
        """Add a module, function, class or other object that is not plain data."""
        if isinstance(value, ModuleType):
            release = bytecode.release(value.__name__)
            self._write("module", value.__name__, release)
            self._named(() if release else _members(value))
            self.libraries.add(value.__name__)
        elif name := _library_name(value):
            self._write("library", *name)
            self.libraries.add(".".join(name[:2]))
        elif isinstance(value, FunctionType):
            self._function(value)
        elif isinstance(value, CodeType):
            self._tagged("code", *bytecode.outline(value))
        elif isinstance(value, type):
            self._write("class", value.__name__, release := bytecode.release(value.__module__))
            # A class made on request, as by make_dataclass, may bear a library's name.
            if not release or not value.__flags__ & _IMMUTABLE_TYPE:
                self._add([type(value), value.__bases__])
                self._named(_members(value))
        elif isinstance(value, MethodType):
            self._tagged("method", value.__func__, value.__self__)
        elif isinstance(value, (*_TRANSPARENT, staticmethod, classmethod)):
            self._tagged(type(value).__name__, value.__wrapped__)  # type: ignore[union-attr]
        elif isinstance(value, property):
            self._tagged("property", value.fget, value.fset, value.fdel)
        elif isinstance(value, functools.cached_property):
            self._tagged("cached_property", value.func)
        elif isinstance(value, MappingProxyType):
            self._tagged("mapping", dict(value))
        elif value is np.random.mtrand._rand or value is vars(random)["_inst"]:
            self._write("a global generator, which the seed decides")
        elif isinstance(value, (Executor, getattr(sys.modules.get("distributed"), "Client", ()))):
            self._write("workers, which decide only where the work is done")
        else:
            self._instance(value)

    def _function(self, function: FunctionType) -> None:
        scope = function.__globals__
        release = bytecode.release(scope.get("__name__"))
        self._write("function", function.__name__, release)
        self._add([function.__code__, function.__defaults__, function.__kwdefaults__])
        self._named(bytecode.enclosed(function).items())
        self._named(_members(function))
        self._named(() if release else bytecode.outside_reads(function.__code__, scope))

    def _instance(self, value: Any) -> None:
        """Add an object by the state that `copy` would take from it. Nothing is pickled."""
        reducer = copyreg.dispatch_table.get(type(value))
        try:
            state = reducer(value) if reducer else value.__reduce_ex__(4)
        except Exception:
            raise self._refusal(f"it is a {type(value).__name__}") from None
        if not isinstance(state, str):
            self._tagged("object", *(list(x) if isinstance(x, Iterator) else x for x in state))
        elif "(vectorized)" in state or not bytecode.release(
            getattr(value, "__module__", "builtins")
        ):
            raise self._refusal(f"it is a {type(value).__name__}, whose code can't be read")
        else:
            self._tagged(f"singleton {state}", type(value))


def _members(owner: Any) -> list[tuple[str, Any]]:
    return [item for item in vars(owner).items() if item[0] not in _BOOKKEEPING]


def _library_name(value: Any) -> tuple[str, str, str] | None:
    """The module, name and version of what a library offers under its own name."""
    if not callable(value):
        return None
    module = getattr(value, "__module__", None)
    name = getattr(value, "__qualname__", None) or getattr(value, "__name__", None)
    if not (
        isinstance(module, str) and isinstance(name, str) and (release := bytecode.release(module))
    ):
        return None
    found = sys.modules.get(module)
    for word in name.split("."):
        found = getattr(found, word, None)
    return (_STORED_AS.get(module, module), name, release) if found is value else None
