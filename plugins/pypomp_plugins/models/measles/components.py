"""The SEIR model of measles of He, Ionides and King (2010). Time is in years.

As they stand, these components are the R lesson's model, and they use the public interface alone.
An argument's default is its value in a variant that lacks the parameter. With several stages,
`E` or `I` is a vector.
"""

import jax.numpy as jnp
from jax import Array
from jax.typing import ArrayLike

import pypomp_core as pomp
from pypomp_plugins.models.measles.variants import Variant
from pypomp_plugins.models.measurement import rounded_normal_draw, rounded_normal_mass

LESSON = Variant()
DEATH_RATE = 0.02  # He et al. fix it for every town
SCHOOL_ENTRY = 251 / 365
TOLERANCE = 1e-18


def rinit(
    S_0: Array, E_0: Array, I_0: Array, R_0: Array, pop: Array, variant: Variant = LESSON
) -> dict[str, Array | float]:
    S, E, I, R = jnp.round(pop / (S_0 + E_0 + I_0 + R_0) * jnp.array([S_0, E_0, I_0, R_0]))
    E, I = _spread(E, variant.latent_stages), _spread(I, variant.infectious_stages)
    return {"S": S, "E": E, "I": I, "R": R, "C": 0.0, "W": 0.0}


def step(
    S: Array, E: Array, I: Array, C: Array, W: Array,
    R0: Array, sigma: Array, gamma: Array, iota: Array, amplitude: Array,
    pop: Array, birthrate: Array, t: Array, dt: Array, key: Array,
    mu: ArrayLike = DEATH_RATE, alpha: ArrayLike = 1, sigmaSE: ArrayLike = 0.0,
    cohort: Array | float = 0.0, phase: ArrayLike = 0.0, variant: Variant = LESSON,
) -> dict[str, Array]:  # fmt: skip
    """Box 1 of the paper, with the force of infection of equation 2.1."""
    k_noise, k_births, k_S, k_E, k_I = pomp.split(key, 5)
    beta = R0 * variant.beta_per_R0(gamma, mu, dt) * variant.season(t, amplitude, phase)
    noise = pomp.rgammawn(k_noise, sigmaSE, dt)
    force = beta * (total(I) + iota) ** alpha / pop * noise / dt

    births = pomp.rpois(k_births, birthrate * recruited(cohort, t, dt))
    infected, dead = pomp.reulermultinom(k_S, S, [force, mu], dt)
    S = S + births - infected - dead
    E, onset = _advance(k_E, E, infected, sigma, mu, dt)
    I, recovered = _advance(k_I, I, onset, gamma, mu, dt)

    R = pop - S - total(E) - total(I)
    W = W + (noise - dt) / jnp.where(sigmaSE == 0, 1.0, sigmaSE)
    return {"S": S, "E": E, "I": I, "R": R, "C": C + recovered, "W": W}


def skeleton(
    S: Array, E: Array, I: Array, R: Array,
    R0: Array, sigma: Array, gamma: Array, iota: Array, amplitude: Array,
    pop: Array, birthrate: Array, t: Array,
    mu: ArrayLike = DEATH_RATE, alpha: ArrayLike = 1, phase: ArrayLike = 0.0,
    variant: Variant = LESSON,
) -> dict[str, Array | float]:  # fmt: skip
    """Equation A 3. Births enter at their smoothed rate, with no pulse at school entry."""
    beta = R0 * variant.beta_per_R0(gamma, mu, None) * variant.season(t, amplitude, phase)
    infections = beta * (total(I) + iota) ** alpha / pop * S
    dS = birthrate - infections - mu * S
    dE, onsets = _flow(E, infections, sigma, mu)
    dI, recoveries = _flow(I, onsets, gamma, mu)
    return {"S": dS, "E": dE, "I": dI, "R": recoveries - mu * R, "C": recoveries, "W": 0.0}


def dmeasure(cases: Array, C: Array, rho: Array, psi: Array) -> Array:
    """Equation A 6."""
    mass = rounded_normal_mass(cases, *_reports(C, rho, psi))
    # Far above the mean the difference is lost to rounding, and then it must have no slope either.
    likelihood = jnp.where(mass == 0, 0.0, mass) + TOLERANCE
    return jnp.where(jnp.isnan(cases), 0.0, jnp.log(likelihood))


def rmeasure(C: Array, rho: Array, psi: Array, key: Array) -> dict[str, Array]:
    return {"cases": rounded_normal_draw(key, *_reports(C, rho, psi))}


def _reports(C: Array, rho: Array, psi: Array) -> tuple[Array, Array]:
    """The mean and sd of the reports of C cases: binomial, with overdispersion psi."""
    mean = rho * C
    return mean, jnp.sqrt(mean * (1 - rho + psi**2 * mean)) + TOLERANCE


def recruited(cohort: Array | float, t: Array, dt: Array | float) -> Array:
    """The share of a year's children who turn susceptible in a step. The cohort enter together."""
    return (1 - cohort) * dt + jnp.where(from_school_entry(t) < dt / 2, cohort, 0.0)


def from_school_entry(t: Array) -> Array:
    return jnp.abs(t - jnp.floor(t) - SCHOOL_ENTRY)


def total(X: Array) -> Array:
    return sum(X[1:], X[0]) if X.ndim else X


def _spread(count: Array, stages: int) -> Array:
    """As evenly as whole people allow."""
    return count if stages == 1 else jnp.diff(jnp.ceil(count * jnp.arange(stages + 1) / stages))


def _advance(
    key: Array, X: Array, entering: Array, rate: Array, mu: ArrayLike, dt: Array
) -> tuple[Array, Array]:
    """A compartment after one step, and how many left its last stage alive."""
    if not X.ndim:
        leaving, dead = pomp.reulermultinom(key, X, [rate, mu], dt)
        return X + entering - leaving - dead, leaving
    stages = []
    for own_key, count in zip(pomp.split(key, len(X)), X, strict=True):
        count, entering = _advance(own_key, count, entering, len(X) * rate, mu, dt)
        stages.append(count)
    return jnp.stack(stages), entering


def _flow(X: Array, entering: Array, rate: Array, mu: ArrayLike) -> tuple[Array, Array]:
    """A compartment's derivative, and the flow out of its last stage."""
    if not X.ndim:
        return entering - (rate + mu) * X, rate * X
    leaving = len(X) * rate * X
    return jnp.append(entering, leaving[:-1]) - leaving - mu * X, leaving[-1]
