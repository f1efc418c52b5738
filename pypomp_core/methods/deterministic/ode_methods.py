"""One step of a differential equation. Each method gives the new state and its error."""

from collections.abc import Callable, Sequence
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

Field = Callable[[Array, Array], Array]  # of the time and the states

SMALL = 24  # states, up to which a matrix is inverted in line rather than by LAPACK

# Tsitouras (2011), Computers and Mathematics with Applications 62, 770. For each stage after the
# first: its time and its row of a. The last row is also the weights of the solution of order 5.
_TSIT5 = (
    (0.161, (0.161,)),
    (0.327, (-0.008480655492356989, 0.335480655492357)),
    (0.9, (2.8971530571054935, -6.359448489975075, 4.3622954328695815)),
    (0.9800255409045097, (5.325864828439257, -11.748883564062828, 7.4955393428898365,
      -0.09249506636175525)),
    (1.0, (5.86145544294642, -12.92096931784711, 8.159367898576159, -0.071584973281401,
      -0.028269050394068383)),
    (1.0, (0.09646076681806523, 0.01, 0.4798896504144996, 1.379008574103742, -3.290069515436081,
      2.324710524099774)),
)  # fmt: skip
_TSIT5_ERROR = (  # those weights, less the weights of order 4
    0.0017800110522257773, 0.0008164344596567463, -0.007880878010261994, 0.1447110071732629,
    -0.5823571654525552, 0.45808210592918686, -0.015151515151515152,
)  # fmt: skip

# RODAS: Hairer and Wanner (1996), Solving Ordinary Differential Equations II, section VI.4.
# For each stage: its time, the weight of df/dt, and the rows of a and c in their (IV.7.25).
_GAMMA = 0.25
_LAST = (1.221224509226641, 6.019134481288629, 12.53708332932087, -0.687886036105895)
_RODAS = (
    (0.0, 0.25, (), ()),
    (0.386, -0.1043, (1.544,), (-5.6688,)),
    (0.21, 0.1035, (0.9466785280815826, 0.2557011698983284),
     (-2.430093356833875, -0.2063599157091915)),
    (0.63, -0.0362, (3.314825187068521, 2.896124015972201, 0.9986419139977817),
     (-0.1073529058151375, -9.594562251023355, -20.47028614809616)),
    (1.0, 0.0, _LAST,
     (7.496443313967647, -10.24680431464352, -33.99990352819905, 11.7089089320616)),
    (1.0, 0.0, (*_LAST, 1.0),
     (8.083246795921522, -7.981132988064893, -31.52159432874371, 16.31930543123136,
      -6.058818238834054)),
)  # fmt: skip


def explicit(f: Field, t: Array, h: Array, y: Array, looped: bool) -> tuple[Array, Array]:
    """A Runge-Kutta pair of orders 5 and 4. See `_stages` for `looped`."""

    def stage(earlier: Sequence[Array], share: Any, weights: Any) -> tuple[Array, Array]:
        point = y + h * _combined(weights, earlier) if len(weights) else y
        return point, f(t + share * h, point)

    point, stages = _stages(stage, ((0.0, ()), *_TSIT5), y, looped)
    return point, h * _combined(_TSIT5_ERROR, stages)


def rosenbrock(f: Field, t: Array, h: Array, y: Array, looped: bool) -> tuple[Array, Array]:
    """An L-stable pair of orders 4 and 3, which needs the Jacobian and no iteration."""
    by_time, by_state = (jnp.where(jnp.isfinite(d), d, 0.0) for d in jax.jacfwd(f, (0, 1))(t, y))
    inverse = _inverse(jnp.eye(len(y)) - _GAMMA * h * by_state)

    def stage(earlier: Sequence[Array], share: Any, drift: Any, a: Any, c: Any) -> Any:
        point = y + _combined(a, earlier)
        right = h * f(t + share * h, point) + _combined(c, earlier) + drift * h * h * by_time
        return point, _GAMMA * (inverse * right).sum(axis=1)

    point, stages = _stages(stage, _RODAS, y, looped)
    return point + stages[-1], stages[-1]


def _stages(
    stage: Callable[..., tuple[Array, Array]], table: Sequence[Any], y: Array, looped: bool
) -> tuple[Array, Sequence[Array]]:
    """The last point and all stages, where `stage(earlier, *row)` gives a row's point and stage.

    If they are `looped`, the field is compiled once, and not once for each stage.
    """
    if not looped:
        stages: list[Array] = []
        for row in table:
            point, made = stage(stages, *row)
            stages.append(made)
        return point, stages

    def filled(entry: Any) -> Any:
        return np.pad(entry, (0, len(table) - 1 - len(entry))) if np.ndim(entry) else entry

    def turn(carry: tuple[Array, Array], row: Any) -> Any:
        point, made = stage(jnp.unstack(carry[1])[:-1], *row[1:])
        return (point, lax.dynamic_update_index_in_dim(carry[1], made, row[0], 0)), None

    columns = [np.array([*map(filled, column)]) for column in zip(*table, strict=True)]
    start = y, jnp.zeros((len(table), *y.shape))
    (point, stacked), _ = lax.scan(turn, start, (np.arange(len(table), dtype=np.uint32), *columns))
    return point, jnp.unstack(stacked)


def _combined(weights: Any, stages: Sequence[Array]) -> Array | float:
    terms = [weight * stage for weight, stage in zip(weights, stages, strict=True)]
    return sum(terms[1:], terms[0]) if terms else 0.0


def _inverse(matrix: Array) -> Array:
    """Gauss-Jordan elimination with partial pivoting."""
    size = len(matrix)
    if size > SMALL:
        return jnp.linalg.inv(matrix)
    rows = jnp.arange(size)

    def eliminate(k: Array, both: Array) -> Array:
        def pick(place: Array, array: Array, axis: int) -> Array:
            return lax.dynamic_index_in_dim(array, place, axis, keepdims=False)

        best = jnp.argmax(jnp.where(rows >= k, jnp.abs(pick(k, both, 1)), -1.0))
        pivot = pick(best, both, 0)
        pivot = pivot / pick(k, pivot, 0)
        both = jnp.where((rows == best)[:, None], pick(k, both, 0), both)
        return jnp.where((rows == k)[:, None], pivot, both - pick(k, both, 1)[:, None] * pivot)

    return lax.fori_loop(0, size, eliminate, jnp.hstack([matrix, jnp.eye(size)]))[:, size:]


def fastest_rate(f: Field, t: Array, y: Array, scale: Array) -> Array:
    """Roughly the largest size of an eigenvalue of the Jacobian, by power iteration."""
    start = jnp.cos(jnp.arange(y.size)).reshape(y.shape)

    # The first turn finds the field at y itself, so that the field is compiled only once.
    def iterate(turn: Array, carry: tuple[Array, Array, Array]) -> tuple[Array, Array, Array]:
        there = f(t, y + scale * carry[0])
        here = jnp.where(turn == 0, there, carry[1])
        image = jnp.where(turn == 0, start, (there - here) / scale)
        size = jnp.abs(image).max()
        return image / size, here, size

    return lax.fori_loop(0, 9, iterate, (jnp.zeros(y.shape), y, jnp.zeros(())))[2]
