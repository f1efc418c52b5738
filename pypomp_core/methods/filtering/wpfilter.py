"""The weighted particle filter, which resamples only when its weights have grown uneven."""

from dataclasses import dataclass, replace
from typing import Self, Unpack

import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from pypomp_core import extend
from pypomp_core.extend import FilterContext, Particles, Weights


def _select(context: FilterContext, particles: Particles, logs: Array) -> extend.Selection:
    """Draw ancestors by a power of their weights, and let them keep the rest.

    The weights that the particles carry have a mean of 1 only in expectation. Dividing them by
    their own mean after a partial resampling would bias the likelihood.
    """
    trigger, target = context.values
    earlier = particles.extra["log_weight"]
    weights: Weights = context.normalise(earlier + logs)
    missing = jnp.all(logs == 0)  # a missing observation adds exactly 0
    weights = weights._replace(log_mean=jnp.where(missing, 0.0, weights.log_mean))
    fits = jnp.isfinite(weights.top)

    def resample() -> tuple[Array, Array]:
        possible = weights.logs > -jnp.inf
        relative = jnp.where(possible, weights.logs - weights.top, 0.0)
        chances = jnp.where(possible, jnp.exp((1 - target) * relative), 0.0)
        scale = weights.top - weights.log_mean + jnp.log(extend.total(chances) / context.Np)
        return target * relative + scale, context.resample(chances)

    def keep() -> tuple[Array, Array]:
        carried = jnp.where(fits, weights.logs - weights.log_mean, earlier)
        return carried, jnp.arange(context.Np, dtype=jnp.int32)

    carried, ancestors = lax.cond(fits & (weights.ess < trigger * context.Np), resample, keep)
    return particles._replace(extra={"log_weight": carried}), weights, ancestors


class WpfilterResult(extend.PfilterResult):
    """What `wpfilter` returns. Its `ess` counts the weights that the particles carry too.

    Examples
    --------
    >>> pomp.wpfilter(pomp.load_model("gompertz"), Np=100, seed=1).settings["trigger"]
    1.0
    """

    kind = "wpfilter"


@dataclass(frozen=True, kw_only=True)
class WeightedFilter(extend.ParticleAlgorithm):
    trigger: float = 1.0
    target: float = 0.5

    result = WpfilterResult

    def checked(self, problem: extend.Problem) -> Self:
        trigger, target = extend.real("trigger", self.trigger), extend.real("target", self.target)
        if trigger < 0:
            raise extend.ArgumentError(
                f"trigger is a share of Np, and must be 0 or more, not {trigger}."
            )
        if not 0 <= target <= 1:
            raise extend.ArgumentError(f"target must be from 0 to 1, not {target}.")
        return replace(self, trigger=trigger, target=target)

    def step(self, run: extend.Run, state: extend.State) -> extend.State:
        step, equal = extend.FilterStep(select=_select), {"log_weight": np.zeros(self.Np)}
        return run.filter(step, (self.trigger, self.target), extra=equal).rows


@extend.verb(WeightedFilter)
def wpfilter(
    model: extend.ModelLike,
    /,
    Np: int | None = None,
    *,
    trigger: float | None = None,
    target: float | None = None,
    resampler: str | None = None,
    **options: Unpack[extend.Options],
) -> WpfilterResult:
    """Estimate the log likelihood with a particle filter that resamples only when it must.

    Parameters
    ----------
    trigger : float, default 1
        The filter resamples when the effective sample size is below ``trigger * Np``.
    target : float, default 0.5
        A particle of weight w is then drawn with a chance proportional to w ** (1 - target), and
        keeps the weight w ** target. With 0, this is ordinary resampling.

    Returns
    -------
    WpfilterResult
        `logLik` gives its estimates, and `logmeanexp` pools them.

    Examples
    --------
    >>> model = pomp.load_model("gompertz")
    >>> filters = pomp.wpfilter(model, Np=1000, trigger=0.5, reps=5, seed=1)
    """
    settings = {"Np": Np, "trigger": trigger, "target": target, "resampler": resampler}
    return extend.run_method(wpfilter, model, settings, options)
