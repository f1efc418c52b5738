"""Bayesian sequential Monte Carlo: Liu and West (2001), without the look-ahead stage."""

import functools
import math
from dataclasses import dataclass, replace
from typing import Any, Self, Unpack

import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from pypomp_core import extend
from pypomp_core.extend import ArgumentError, FilterContext, Particles, Problem, Run, RunError

_FEWEST, _MOST_GROWTH = 1000, 100  # particles in a filter, and the factor by which they may grow
_MOST_LOSS = 0.05  # of the particles' diversity. docs/bayesian.md gives the errors at this level
_MOST_OUTSIDE = 0.25  # of the particles, beyond the prior's range of one parameter
_RANGE_DRAWS = 100_000  # from the prior, to find its range
_SPAN = 20  # observations for which a particle's descendants count as one family


def _shrink(context: FilterContext, particles: Particles) -> Particles:
    """Move towards the mean and take a normal step, so that the mean and covariance stay."""
    swarm = jnp.stack([particles.params[name] for name in context.walkers])
    (smooth, last), Np = context.values, context.Np
    shifted = swarm - swarm[:, :1]  # so that what doesn't vary has exactly no variance
    centred = shifted - (extend.total(shifted) / Np)[:, None]
    variance = extend.total(centred[:, None] * centred) / (Np - 1)
    steps = extend.normal_steps(variance, context.normals(len(swarm)))
    moved = swarm - (1 - jnp.sqrt(1 - smooth**2)) * centred + smooth * steps
    params = dict(zip(context.walkers, jnp.where(context.n > last, swarm, moved), strict=True))
    family = jnp.where(context.n % _SPAN == 0, jnp.arange(Np), particles.extra["family"])
    return Particles(particles.states, params, {"family": family})


def _start(context: FilterContext, particles: Particles) -> Particles:
    """As in R, rinit sees the prior's own draws, and the first step follows."""
    return context.perturb(context.rinit(particles))


def _kinship(context: FilterContext, seen: extend.Weighed) -> Array:
    """At the end of a span, the chance that two particles are of one family.

    As in genetic drift, that is the share of the variance which resampling has turned into an
    error of the mean. Unlike the effective sample size, it sees that luck in the states persists.
    """

    def chance() -> Array:
        counts = jnp.bincount(seen.filtered.extra["family"], length=context.Np)
        return (counts * (counts - 1)).sum() / (context.Np * (context.Np - 1.0))

    ends = ((context.n + 1) % _SPAN == 0) | (context.n == context.values[1])
    return lax.cond(ends, chance, lambda: jnp.zeros(()))


_STEP = extend.FilterStep(start=_start, perturb=_shrink, collect={"kinship": _kinship})


@dataclass(frozen=True, kw_only=True)
class LiuWest(extend.ParticleAlgorithm):
    smooth: float = 0.1

    result, needs = extend.BsmcResult, (*extend.ParticleAlgorithm.needs, "rprior")

    def checked(self, problem: Problem) -> Self:
        if self.Np == 1:
            raise ArgumentError("Np must be 2 or more, for the particles to have a covariance.")
        if (smooth := extend.positive("smooth", self.smooth)) > 1:
            raise ArgumentError(f"smooth must be at most 1, not {self.smooth}.")
        if not problem.drawn_by_prior:
            raise extend.ModelError("rprior doesn't use its `key`: there is nothing to estimate.")
        return replace(self, smooth=smooth)

    def arrays(self, problem: Problem) -> extend.Dims:
        samples = dict.fromkeys(("prior", "post"), ("particle", "parameter"))
        own = {"post_states": ("particle", "state"), "coef": ("parameter",), "particles_used": ()}
        return super().arrays(problem) | samples | own

    def coords(self, problem: Problem) -> dict[str, Any]:
        return {"particle": range(self.Np)}

    def step(self, run: Run, state: extend.State) -> dict[str, Any]:
        model, walkers = run.problem.model, run.problem.drawn_by_prior
        columns = [model.paramnames.index(name) for name in walkers]
        size = first = max(self.Np, _FEWEST)
        while True:
            prior, est = run.rprior(size)
            if not np.ptp(est[:, columns], axis=0).any():
                raise RunError("All of rprior's draws are the same: there is nothing to estimate.")
            filtered = run.filter(
                _STEP,
                (self.smooth, len(model.times) - 1),
                params=prior[0],
                swarm=dict(zip(walkers, est.T[columns], strict=True)),
                extra={"family": np.arange(size)},
                Np=size,
                advice=functools.partial(_advice, run.problem, prior),
            )
            rows = filtered.rows
            if (loss := rows.pop("kinship").sum()) <= _MOST_LOSS:
                break
            # The loss falls as 1 / size. Doublings keep the sizes, and so the compilations, few.
            needed = size * 2 ** math.ceil(math.log2(1.2 * loss / _MOST_LOSS))
            if size * loss / _MOST_LOSS > _MOST_GROWTH * first:
                raise RunError(
                    f"Resampling {size:,} particles lost too much of their diversity for them to "
                    f"be a sample of the posterior. These data need about Np={needed:,} or more. "
                    "Give that, or a narrower prior, or use pmcmc."
                )
            size = min(needed, _MOST_GROWTH * first)

        swarm = np.column_stack([filtered.particles.params[name] for name in walkers])
        more = [run.rprior(size, run.key(-2, i))[1] for i in range(_RANGE_DRAWS // size)]
        inside = _within(np.vstack([est, *more])[:, columns], swarm, walkers)
        kept = np.resize(run.rng(run.key(-3)).permutation(inside), self.Np)
        point = est[0].copy()
        point[columns] = np.median(swarm[kept], axis=0)
        samples = {"prior": prior[: self.Np], "post": filtered.params[kept]}
        own = {"post_states": filtered.states[kept], "coef": run.problem.from_est(point, prior[0])}
        return rows | samples | own | {"particles_used": size}


def _within(prior: np.ndarray, swarm: np.ndarray, names: tuple[str, ...]) -> np.ndarray:
    """The particles in the range of the prior's draws. Smoothing takes some past its bounds."""
    within = (prior.min(axis=0) <= swarm) & (swarm <= prior.max(axis=0))
    if (share := 1 - within.mean(axis=0).min()) > _MOST_OUTSIDE:
        raise RunError(
            f"Smoothing took {share:.0%} of the particles beyond the range of the prior's draws "
            f"of {names[within.sum(axis=0).argmin()]}. If the data favour such values, widen the "
            "prior. To keep to its bounds, give a partrans that maps them to infinity, or use "
            "pmcmc."
        )
    return np.flatnonzero(within.all(axis=1))


def _advice(problem: Problem, prior: np.ndarray, values: dict[str, float]) -> str:
    """Point out the parameters that have no transform, and have left the prior's range."""
    left = [
        f"{name}={values[name]:.12g}"
        for name, drawn in zip(problem.model.paramnames, prior.T, strict=True)
        if name in values and name in problem.drawn_by_prior and name not in problem.transformed
        if not drawn.min() <= values[name] <= drawn.max()
    ]
    return bool(left) * (
        f"The smoothing took {', '.join(left)} beyond the prior's draws; to keep a parameter in "
        "its range, give partrans=parameter_trans(log=..., logit=...)."
    )


@extend.verb(LiuWest, panels=False)
def bsmc2(
    model: extend.ModelLike,
    /,
    Np: int | None = None,
    *,
    smooth: float | None = None,
    resampler: str | None = None,
    **options: Unpack[extend.Options],
) -> extend.BsmcResult:
    """Sample the posterior by filtering draws from `rprior` along with the states.

    Before each observation the draws shrink towards their mean, on the estimation scale, and
    take a small normal step (Liu and West 2001). Each resampling loses some of their diversity.
    A run that loses too much is made again with more particles, up to 100 times as many;
    beyond that it fails, and says how many it needs.

    Parameters
    ----------
    Np : int
        The size of the sample. The filter starts with this many particles, and at least 1,000.
    smooth : float, default 0.1
        The size of the step, as a share of the draws' standard deviation.

    Returns
    -------
    BsmcResult
        The samples `prior` and `post`. `logLik` gives the log evidence.

    Examples
    --------
    >>> model = pomp.window(pomp.load_model("gompertz"), end=20)
    >>> fit = pomp.bsmc2(model, 1000, rprior=lambda key: {"r": pomp.runif(key, 0.01, 0.5)}, seed=1)
    """
    settings = {"Np": Np, "smooth": smooth, "resampler": resampler}
    return extend.run_method(bsmc2, model, settings, options)
