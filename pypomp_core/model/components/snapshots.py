"""Copies of Python functions that hold their outside variables as they were at one moment."""

import contextlib
import functools
import io
import pickle
from dataclasses import dataclass
from types import FunctionType, ModuleType
from typing import Any

import cloudpickle
import jax

from pypomp_core.base.bytecode import release
from pypomp_core.base.digests import fingerprint
from pypomp_core.model.components.steppers import Component

# A thousand units of a panel may all read one large table, and must not each copy it.
_MOST_BYTES = 2**20
_JITTED = type(jax.jit(abs))


@dataclass(frozen=True)
class Snapshot:
    """A function with its own copies of the globals and enclosed variables that it reads.

    It shares modules and classes with the original, so a change to one of their attributes
    reaches it. Whoever uses it must check that it still computes what it did.
    """

    copied: Component | bytes | None  # None if the function can't be copied

    def function(self) -> Component | None:
        return pickle.loads(self.copied) if isinstance(self.copied, bytes) else self.copied

    def portable(self) -> "Snapshot":
        """A copy that the standard library's `pickle` can write."""
        if callable(self.copied):
            with contextlib.suppress(Exception):
                _ByValue(buffer := io.BytesIO()).dump(self.copied)
                return Snapshot(buffer.getvalue())
            return Snapshot(None)
        return self


def snapshot(function: Component) -> Snapshot:
    """Copy a function, unless what it reads is large or can't be pickled."""
    shared: list[Any] = []

    class Writer(_ByValue):
        def persistent_id(self, value: Any) -> int | None:
            from_library = isinstance(value, _JITTED) and release(value.__module__)
            if not (from_library or isinstance(value, type | ModuleType | jax.Array)):
                return None
            shared.append(value)
            return len(shared) - 1

    class Reader(pickle.Unpickler):
        def persistent_load(self, place: int) -> Any:
            return shared[place]

    try:
        Writer(buffer := _Buffer()).dump(function)
        return Snapshot(Reader(io.BytesIO(buffer.getvalue())).load())
    except Exception:  # pickling runs the code of whatever the function reads
        return Snapshot(None)


def digest(function: Component | None) -> str | None:
    """A digest of a function's code and of all that it reads, or None if there can't be one."""
    with contextlib.suppress(Exception):  # it runs the code of whatever the function reads
        return fingerprint(function)
    return None


class _ByValue(cloudpickle.Pickler):
    """Writes the user's functions with their variables, even those that a module lists."""

    def reducer_override(self, value: Any) -> Any:
        if isinstance(value, _JITTED) and hasattr(value, "__wrapped__"):
            reduced: Any = value.__reduce_ex__(4)
            make, arguments, state = reduced[:3]
            return make, arguments, (state, value.__wrapped__), None, None, _restore_jitted
        if isinstance(value, FunctionType) and not release(value.__module__):
            value = _unlisted(value)
        return super().reducer_override(value)


def _restore_jitted(jitted: Any, state: tuple[Any, Component]) -> None:
    """Unpickle a jitted function with its argument names, which JAX's own pickle leaves out."""
    jitted.__setstate__(state[0])
    functools.update_wrapper(jitted, state[1])


class _Buffer(io.BytesIO):
    def write(self, data: Any) -> int:
        if self.tell() + memoryview(data).nbytes > _MOST_BYTES:
            raise OverflowError
        return super().write(data)


def _unlisted(function: FunctionType) -> FunctionType:
    """The same function as an object that no module lists, which cloudpickle copies by value."""
    twin = FunctionType(
        function.__code__,
        function.__globals__,
        function.__name__,
        function.__defaults__,
        function.__closure__,
    )
    twin.__kwdefaults__ = function.__kwdefaults__
    vars(twin).update(vars(function))
    return twin
