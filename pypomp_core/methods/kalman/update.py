"""The step of the ensemble Kalman filters: propagate, take moments, and move each member."""

from dataclasses import dataclass
from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import Array

from pypomp_core.backend.reductions import total
from pypomp_core.engine.recursion import Inputs, Particles, Recursion, Stream, Values, words
from pypomp_core.engine.timeline import Timeline
from pypomp_core.methods.kalman.gaussian import SINGULAR, innovation, observed_part, root
from pypomp_core.variates.draws import rnorm
from pypomp_core.variates.keys import to_key


class Moments(NamedTuple):
    """Of the ensemble as it arrives at an observation."""

    y: Array
    state_mean: Array
    deviations: Array  # (state, member); 0 for a state that is not finite, which stays as it is
    expected: Array  # (observable, member): emeasure of each member
    forecast: Array
    spread: Array  # (observable, member): the deviations of the members' forecasts
    noise: Array  # vmeasure at the mean state
    variance: Array  # of the forecast


@dataclass(frozen=True)
class Ensemble(Recursion):
    """The update perturbs the observations (Evensen 1994), or `adjusts` (Anderson 2001)."""

    adjusts: bool

    def moments(self, timeline: Timeline, inputs: Inputs, members: Particles, n: Array) -> Moments:
        emeasure, vmeasure = self.program.emeasure, self.program.vmeasure
        assert emeasure and vmeasure
        layout = self.program.layout
        given = timeline.at_observation(self.program, n) | self.theta(inputs, members)
        y = jnp.stack([given[name] for name in layout.observable])
        mean, deviations = self._centred(self.stacked(members.states))
        at_mean = given | dict(zip(layout.state, mean, strict=True))
        noise = jnp.stack([*vmeasure(at_mean).values()]).reshape(y.size, y.size).T
        expected = jnp.stack([*self.spread(emeasure(given | members.states)).values()])
        expected = self.voided(members.states, expected)
        forecast, spread = self._centred(expected)
        if self.adjusts:  # as in R, on a linearised emeasure
            forecast = jnp.stack([*emeasure(at_mean).values()])
            spread = _times(self._slopes(spread, deviations), deviations)
        variance = self._covariance(spread, spread) + noise
        return Moments(y, mean, deviations, expected, forecast, spread, noise, variance)

    def step(
        self, timeline: Timeline, inputs: Inputs, members: Particles, n: Array, first: Array
    ) -> tuple[Particles, Values, Array]:
        members = self.advance(timeline, inputs, members, first, timeline.bounds[n + 1])
        now = self.moments(timeline, inputs, members, n)
        seen = ~jnp.isnan(now.y)
        noise, valid = root(observed_part(now.noise, seen))
        cross = self._covariance(now.spread, now.deviations)
        news = innovation(now.y, now.forecast, now.variance, cross)
        if self.adjusts:
            # Andrews's (1968) square root gives the deviations exactly the Kalman variance.
            lesser = jax.scipy.linalg.solve_triangular(
                news.root + noise, news.half_gain.T, lower=True, trans=1
            ).T
            moves = (news.gain @ news.residual)[:, None] - _times(lesser, now.spread)
        else:
            keys = to_key(words(self.lanes(inputs), Stream.RMEASURE, n))
            draws = jax.vmap(lambda key: rnorm(key, out_shape=seen.size), out_axes=1)(keys)
            moves = _times(news.gain, news.residual[:, None] + _times(noise, draws) - now.spread)
        moved = self.stacked(members.states) + moves

        squares = total(now.deviations * now.deviations) / (self.size - 1)
        row = {
            "cond_loglik": news.log_density,
            "pred_mean": now.state_mean,
            "pred_var": jnp.where(jnp.isfinite(now.state_mean), squares, jnp.nan),
            "filter_mean": now.state_mean + total(moves) / self.size,
            "forecast": now.forecast,
            "nan": self.nan_flags(members.states),
        }
        finite = jnp.isfinite(total(now.expected) + now.forecast)
        stopped = jnp.isnan(total(self.voided(members.states, jnp.zeros(self.size))))
        ok = valid & news.valid & (finite | ~seen).all() & ~stopped
        states = members.states | dict(zip(self.program.layout.state, moved, strict=True))
        return Particles(self.reset(states)), row, ok

    def _centred(self, values: Array) -> tuple[Array, Array]:
        """Measured from one member, a constant has no deviations, not even of rounding."""
        anchor = jnp.where(jnp.isfinite(values[:, :1]), values[:, :1], 0.0)
        mean = anchor + total(values - anchor)[:, None] / self.size
        return mean[:, 0], jnp.where(jnp.isfinite(mean), values - mean, 0.0)

    def _covariance(self, a: Array, b: Array) -> Array:
        return total(a[:, None] * b) / (self.size - 1)

    def _slopes(self, y: Array, x: Array) -> Array:
        """Of y on x by least squares. States may be constant, or have a constant sum."""
        variance = self._covariance(x, x)
        scale = jnp.where(jnp.diag(variance) > 0, jax.lax.rsqrt(jnp.diag(variance)), 0.0)
        values, vectors = jnp.linalg.eigh(scale[:, None] * variance * scale)
        basis = scale[:, None] * vectors
        inverse = jnp.where(values > SINGULAR, 1 / values, 0.0)
        return (self._covariance(y, x) @ basis * inverse) @ basis.T


def _times(matrix: Array, members: Array) -> Array:
    """`matrix @ members`, summed in a fixed order."""
    return total(matrix[:, None, :] * members.T)
