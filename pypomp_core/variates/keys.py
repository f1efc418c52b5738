"""Keys from a cheap counter hash.

They are ordinary threefry-typed JAX keys, so `jax.random` accepts them, but making
one costs a few multiplications. Inside the package a key is its 64-bit *word*.
"""

import contextlib
import functools
import hashlib
import itertools
import secrets
from collections.abc import Callable, Iterator
from contextvars import ContextVar
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np

from pypomp_core.base import arguments
from pypomp_core.base.errors import ArgumentError

GOLDEN = np.uint64(0x9E3779B97F4A7C15)
_CHILD = np.uint64(0xE7037ED1A0B428DB)

Seed = int | np.integer | jax.Array | None

_supply: ContextVar[Iterator[int] | None] = ContextVar("seeds", default=None)


def mix(word: Any) -> Any:
    """SplitMix64's finaliser (Steele, Lea and Flood 2014), on JAX or NumPy arrays."""
    return mixed(word) if isinstance(word, jax.Array) else _mix(word)


def _mix(word: Any) -> Any:
    word = (word ^ (word >> 30)) * np.uint64(0xBF58476D1CE4E5B9)
    word = (word ^ (word >> 27)) * np.uint64(0x94D049BB133111EB)
    return word ^ (word >> 31)


def derive(word: Any, *path: Any) -> Any:
    """A new word from `word` and some counters. Negative counters are reserved for the core."""
    if isinstance(word, np.uint64) and all(type(counter) is int for counter in path):
        return np.uint64(functools.reduce(_child_in_python, path, int(word)))
    with np.errstate(over="ignore"):
        for counter in path:
            index = counter if isinstance(counter, jax.Array) else np.asarray(counter)
            word = mix(word * GOLDEN + (index.astype(np.uint64) * 2 + 1) * _CHILD)
    return word


def _child_in_python(word: int, counter: int) -> int:
    """A step of `derive` in Python's integers, which are ten times as quick as NumPy's scalars."""
    word = (word * int(GOLDEN) + (2 * counter + 1) * int(_CHILD)) % 2**64
    for shift, factor in ((30, 0xBF58476D1CE4E5B9), (27, 0x94D049BB133111EB)):
        word = (word ^ word >> shift) * factor % 2**64
    return word ^ word >> 31


def unit(word: Any) -> Any:
    """A word as a uniform number strictly between 0 and 1, on JAX or NumPy arrays."""
    return ((word >> 12) | np.float64(1).view(np.uint64)).view(np.float64) - (1 - 2.0**-53)


def _marked(function: Callable[..., jax.Array], static: Any = ()) -> Any:
    """Make the function a named call in a trace, so that the interpreters can recognise it."""
    function.__name__ = f"pomp_{function.__name__}"
    return jax.jit(function, static_argnums=static)


@_marked
def mixed(word: jax.Array) -> jax.Array:
    return _mix(word)


@_marked
def to_key(word: jax.Array) -> jax.Array:
    halves = [(word >> 32).astype(jnp.uint32), word.astype(jnp.uint32)]
    return jax.random.wrap_key_data(jnp.stack(halves, axis=-1), impl="threefry2x32")


@_marked
def to_word(key: jax.Array) -> jax.Array:
    data = jax.random.key_data(key).astype(jnp.uint64)
    word = (data[..., 0] << 32) | data[..., 1]
    for extra in range(2, data.shape[-1]):
        word = derive(word, data[..., extra])
    return word


def is_key(value: Any) -> bool:
    """Whether this is a JAX key, typed or from `jax.random.PRNGKey`."""
    if not isinstance(value, jax.Array | np.ndarray):
        return False
    typed = jax.dtypes.issubdtype(value.dtype, jax.dtypes.prng_key)
    return typed or (value.dtype == np.uint32 and value.shape[-1:] == (2,))


def checked_key(owner: str, key: Any) -> jax.Array:
    if not is_key(key):
        raise ArgumentError(
            f"The first argument of {owner} must be a key: a component's `key`, "
            "a part of it from pomp.split, or jax.random.key(seed)."
        )
    return jax.random.wrap_key_data(key) if key.dtype == np.uint32 else key


def split(key: jax.Array, num: int = 2) -> jax.Array:
    """Split a key into independent keys, one for each draw.

    It does the job of `jax.random.split` at a fraction of the cost. Splitting one key twice gives
    the same parts, so split it once.

    Parameters
    ----------
    key : JAX key
        A component's `key`, a part from an earlier split, or ``jax.random.key(seed)``.
    num : int, default 2
        The number of keys.

    Returns
    -------
    jax.Array
        `num` keys, which can be unpacked.

    Examples
    --------
    >>> k1, k2 = pomp.split(jax.random.key(1))
    >>> births, deaths = pomp.rpois(k1, 20), pomp.rbinom(k2, 1000, 0.02)
    """
    return children(checked_key("split", key), arguments.count("num", num))


@functools.partial(_marked, static=1)
def children(key: jax.Array, count: int) -> jax.Array:
    return to_key(child_words(key, count))


def child_words(key: jax.Array, count: int) -> jax.Array:
    """The words of the keys that `split` gives."""
    return derive(to_word(key)[..., None], jnp.arange(count))


def resolve_seed(seed: Seed) -> int:
    """The integer that a result records. Given back as `seed=`, it repeats the run."""
    if seed is None:
        supply = _supply.get()
        # R and JSON hold numbers as doubles, which keep 52 bits exactly.
        return secrets.randbits(52) if supply is None else next(supply)
    if is_key(seed):
        word = to_word(checked_key("seed", seed))
        if word.ndim:
            raise ArgumentError(f"seed must be one key, not {word.size}. For several, use reps=.")
        return int(word)
    whole = isinstance(seed, int) and not isinstance(seed, bool)
    if not whole and arguments.real("seed", seed) % 1:
        raise ArgumentError(f"seed must be a whole number or a JAX key, not {seed!r}.")
    if not -(2**63) <= int(seed) < 2**64:
        raise ArgumentError(f"seed must fit in 64 bits, and {seed} does not.")
    return int(seed)


def unit_word(unit: str) -> np.uint64:
    """Keys follow from a unit's name, so its draws don't depend on which others are there."""
    return np.uint64(int.from_bytes(hashlib.sha256(unit.encode()).digest()[:8]))


def root_word(seed: int, verb: str) -> np.uint64:
    """The word from which a verb's keys come. Two verbs given one seed draw independently."""
    return derive(np.uint64(seed % 2**64), *verb.encode())


def seeds_are_supplied() -> bool:
    """Whether this is inside `supplying_seeds`."""
    return _supply.get() is not None


@contextlib.contextmanager
def supplying_seeds(seed: int) -> Iterator[None]:
    """In this block and thread, the calls without a seed take theirs in turn from `seed`."""
    root = root_word(seed, "freeze")
    token = _supply.set(int(derive(root, turn)) >> 12 for turn in itertools.count())
    try:
        yield
    finally:
        _supply.reset(token)
