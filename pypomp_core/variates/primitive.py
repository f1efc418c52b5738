"""A draw as one JAX primitive, which a sampler fills in when the code is compiled.

So a model is traced once for all samplers, and under `vmap` a sampler gets every
particle in one call, with the arguments that they share still scalars.
"""

import contextlib
from collections.abc import Iterator, Sequence
from contextvars import ContextVar
from typing import Any

import jax
import jax.numpy as jnp
from jax.extend.core import Primitive
from jax.interpreters import ad, batching, mlir

from pypomp_core.base import jax_internals
from pypomp_core.base.errors import ModelError
from pypomp_core.variates.sampler import Sampler, find_sampler

_draw_p = Primitive("pomp_draw")
_draw_p.multiple_results = True
_compiling: ContextVar[Sampler | None] = ContextVar("sampler")


@contextlib.contextmanager
def drawing_with(sampler: Sampler | None) -> Iterator[None]:
    """Code compiled inside uses this sampler for each draw that names none."""
    token = _compiling.set(sampler)
    try:
        yield
    finally:
        _compiling.reset(token)


def current_sampler() -> Sampler | None:
    """The sampler that this code is being compiled for."""
    return _compiling.get(None)


def draw(law: str, sampler: Sampler | None, words: jax.Array, *args: jax.Array) -> list[jax.Array]:
    """Call the `Sampler` method `law` on arguments that broadcast to the words' shape."""
    args = tuple(jnp.broadcast_to(arg, words.shape) if arg.ndim else arg for arg in args)
    return _draw_p.bind(words, *args, law=law, sampler=sampler)


def _expand(*args: jax.Array, law: str, sampler: Sampler | None) -> list[jax.Array]:
    drawn = getattr(sampler or _compiling.get(), law)(*args)
    return list(drawn) if law == "eulermultinom" else [drawn]


def _lower(context: Any, *args: Any, law: str, sampler: Sampler | None) -> Any:
    # A draw outside a model runs where the user's own JAX code does, which may be on a GPU.
    on_cpu = "cpu" in jax_internals.lowering_platforms(context)
    if sampler and sampler.backend == "native" and not on_cpu:
        sampler = find_sampler("portable")[1]
    return mlir.lower_fun(_expand, multiple_results=True)(context, *args, law=law, sampler=sampler)


def _shapes(words: Any, *args: Any, law: str, sampler: Sampler | None) -> list[Any]:
    outputs = len(args) - 2 if law == "eulermultinom" else 1
    return [words.update(dtype=jnp.dtype(jnp.float64), weak_type=False)] * outputs


def _batch(
    args: Sequence[jax.Array], axes: Sequence[int | None], *, law: str, sampler: Sampler | None
) -> tuple[list[jax.Array], list[int]]:
    size = next(arg.shape[axis] for arg, axis in zip(args, axes, strict=True) if axis is not None)
    words, *rest = (
        arg if axis is None else jnp.moveaxis(arg, axis, 0)
        for arg, axis in zip(args, axes, strict=True)
    )
    if axes[0] is None:
        words = jnp.broadcast_to(words, (size, *words.shape))
    aligned = [
        arg if axis is None else arg.reshape(arg.shape + (1,) * (words.ndim - arg.ndim))
        for arg, axis in zip(rest, axes[1:], strict=True)
    ]
    drawn = draw(law, sampler, words, *aligned)
    return drawn, [0] * len(drawn)


def _differentiate(
    primals: Sequence[jax.Array], tangents: Sequence[Any], *, law: str, sampler: Sampler | None
) -> tuple[list[jax.Array], list[jax.Array]]:
    if law != "gamma":
        raise ModelError(f"A {law} draw is discrete, so it has no derivative.")
    # Implicit reparameterisation (Figurnov, Mohamed and Mnih 2018).
    (drawn,) = draw(law, sampler, *primals)
    slope = jax.lax.random_gamma_grad(jnp.broadcast_to(primals[1], drawn.shape), drawn)
    return [drawn], [slope * ad.instantiate_zeros(tangents[1])]


_draw_p.def_impl(_expand)
_draw_p.def_abstract_eval(_shapes)
mlir.register_lowering(_draw_p, _lower)
batching.primitive_batchers[_draw_p] = _batch
ad.primitive_jvps[_draw_p] = _differentiate
