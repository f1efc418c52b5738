"""Covariates at times that only compiled code knows: those of an event, or of a solver's step."""

from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array

from pypomp_core.backend.compiler import padded
from pypomp_core.model.data.covariates import CovariateTable


class Curves(NamedTuple):
    """The covariates as straight lines before, between and after the knots of their table."""

    knots: Array  # padded with infinity
    origins: Array  # (stretch,)
    values: Array  # (covariate, stretch), at the origin
    slopes: Array  # (covariate, stretch)

    def at(self, names: tuple[str, ...], t: Array) -> dict[str, Array]:
        """The covariates at one time or many. `names` are those that the curves were made for."""
        return self.on(self.stretch(t), names, t)

    def stretch(self, t: Array) -> Array:
        """How many knots are at or before t, by bisection."""
        found = jnp.zeros(jnp.shape(t), jnp.int64)
        for power in reversed(range(len(self.knots).bit_length() - 1)):
            found += jnp.where(self.end(found + (2**power - 1)) <= t, 2**power, 0)
        return found

    def end(self, stretch: Array) -> Array:
        """The knot at which a stretch ends."""
        return _picked(self.knots, stretch)

    def on(self, stretch: Array, names: tuple[str, ...], t: Array) -> dict[str, Array]:
        since = t - _picked(self.origins, stretch)
        # The slope next to a missing value is NaN, which must not spoil the knot's own value.
        return {
            name: _picked(self.values[row], stretch)
            + jnp.where(since == 0, 0, _picked(self.slopes[row], stretch) * since)
            for row, name in enumerate(names)
        }


def _picked(row: Array, place: Array) -> Array:
    return jnp.asarray(row).at[place].get(mode="clip", wrap_negative_indices=False)


def curves(table: CovariateTable | None, names: tuple[str, ...]) -> Curves | None:
    if not (table and names):
        return None
    knots, values = table.times, table.values[:, [table.names.index(name) for name in names]]
    rows = np.maximum(np.arange(len(knots) + 1) - 1, 0)
    slopes = np.zeros((len(rows), len(names)))
    if table.order == "linear":
        segments = np.minimum(rows, len(knots) - 2)
        width = np.diff(knots)[segments, None]
        np.divide(np.diff(values, axis=0)[segments], width, out=slopes, where=width > 0)
    origins, heights, slopes = (padded(a, least=32) for a in (knots[rows], values[rows], slopes))
    ends = np.append(knots, np.full(len(origins) - len(knots), np.inf))
    return Curves(*map(jnp.asarray, (ends, origins, heights.T, slopes.T)))
