"""Drawing many sets of parameters from a model's prior."""

from typing import Any

import jax.numpy as jnp
import numpy as np
from jax import Array

from pypomp_core.backend import compiler
from pypomp_core.base.arguments import Floats
from pypomp_core.model.program import Program
from pypomp_core.variates.keys import GOLDEN, derive
from pypomp_core.variates.sampler import Sampler


def _draw(static: tuple[Program, int], word: Array, params: Array) -> list[Array]:
    program, count = static
    assert program.rprior
    names, lanes = program.layout.parameter, word + jnp.arange(count, dtype=jnp.uint64) * GOLDEN
    theta = dict(zip(names, params, strict=True))
    theta |= program.rprior(theta | {"key": derive(lanes, np.int64(-1))})
    both = theta, program.transform.to_est(theta)
    return [jnp.stack([jnp.broadcast_to(values[n], count) for n in names]) for values in both]


def draw_prior(
    program: Program, sampler: Sampler, count: int, word: Any, params: Floats
) -> tuple[Floats, Floats]:
    """Over (draw, parameter), on the natural and on the estimation scale."""
    natural, est = compiler.run(_draw, (program, count), sampler, word, params)
    return np.asarray(natural).T, np.asarray(est).T
