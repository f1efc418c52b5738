"""Draws and keys, ours and those of `jax.random`."""

from collections.abc import Callable
from typing import Any

import numpy as np

from pypomp_core.backend.native.arrays import Nodes, mapped
from pypomp_core.backend.native.graph import Graph, Unfusible
from pypomp_core.base import jax_internals

_LOW = 2**32 - 1
_MOST_EXITS = 64


def draw(g: Graph, equation: Any, *operands: Nodes) -> list[Nodes]:
    count = len(equation.outvars)
    if equation.params["sampler"] is not None or count > _MOST_EXITS:
        raise Unfusible("A draw names its own sampler, or has very many exits.")
    drawn = mapped(g, lambda g, *a: g.add("draw", a, (equation.params["law"], count)), *operands)
    return [
        mapped(g, lambda g, whole, i: g.add("part", [whole], i), drawn, i) for i in range(count)
    ]


def _halves(g: Graph, words: Nodes) -> tuple[Nodes, Nodes]:
    return (
        mapped(g, lambda g, word: g("right", word, g.integer(32)), words),
        mapped(g, lambda g, word: g("iand", word, g.integer(_LOW)), words),
    )


def _wrap(g: Graph, equation: Any, data: Nodes) -> Nodes:
    def word(g: Graph, high: int, low: int) -> int:
        return g("ior", g("left", high, g.integer(32)), low)

    return mapped(g, word, data[..., 0], data[..., 1])


def _hashed(g: Graph, equation: Any, keys: Nodes) -> Nodes:
    """Threefry's hash of each key with each of the counters 0, 1, ..."""
    if not jax_internals.setting("jax_threefry_partitionable"):
        raise Unfusible("jax.random is set to its former streams.")
    shape = equation.params["shape"]
    counters = np.arange(np.prod(shape, dtype=int)).reshape(shape)
    keys = keys.reshape(keys.shape + (1,) * len(shape))
    return mapped(g, lambda g, key, count: g("threefry", key, g.integer(count)), keys, counters)


def _bits(g: Graph, equation: Any, keys: Nodes) -> Nodes:
    words, width = _hashed(g, equation, keys), equation.params["bit_width"]
    if width == 64:
        return words
    mask = g.integer(2**width - 1)
    return mapped(g, lambda g, a, b: g("iand", g("ixor", a, b), mask), *_halves(g, words))


KEYS: dict[str, Callable[..., Nodes]] = {
    "random_wrap": _wrap,
    "random_unwrap": lambda g, equation, keys: np.stack(_halves(g, keys), -1),
    "random_split": _hashed,
    "random_bits": _bits,
    "random_fold_in": lambda g, equation, *given: mapped(
        g, lambda g, *a: g("threefry", *a), *given
    ),
}
