"""What a filter can record at each observation, beyond the likelihood and the ESS."""

import jax.numpy as jnp
from jax import Array

from pypomp_core.backend.reductions import total
from pypomp_core.engine.filter_step import Filter, Weighed


def pred_mean(filter: Filter, seen: Weighed) -> Array:
    return total(filter.stacked(seen.predicted.states)) / filter.size


def pred_var(filter: Filter, seen: Weighed) -> Array:
    deviations = filter.stacked(seen.predicted.states) - pred_mean(filter, seen)[:, None]
    return total(deviations * deviations) / jnp.float64(filter.size - 1)


def weighted_mean(values: Array, seen: Weighed) -> Array:
    return total(values * seen.weights) / total(seen.weights)


def filter_mean(filter: Filter, seen: Weighed) -> Array:
    return weighted_mean(filter.stacked(seen.predicted.states), seen)


def predicted_states(filter: Filter, seen: Weighed) -> Array:
    return filter.stacked(seen.predicted.states).T


def filtered_states(filter: Filter, seen: Weighed) -> Array:
    return filter.stacked(seen.filtered.states).T


def log_weights(filter: Filter, seen: Weighed) -> Array:
    return seen.log_weights


def ancestors(filter: Filter, seen: Weighed) -> Array:
    return seen.ancestors
