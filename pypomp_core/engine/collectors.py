"""What a filter can record at each observation, beyond the likelihood and the ESS."""

import jax.numpy as jnp
from jax import Array

from pypomp_core.backend.reductions import total
from pypomp_core.engine.filter_context import FilterContext, takes_rows
from pypomp_core.engine.filter_step import Collector, Weighed


@takes_rows
def pred_mean(context: FilterContext, seen: Weighed) -> Array:
    return total(context.stacked(seen.predicted)) / context.Np


@takes_rows
def pred_var(context: FilterContext, seen: Weighed) -> Array:
    deviations = context.stacked(seen.predicted) - pred_mean(context, seen)[:, None]
    return total(deviations * deviations) / jnp.float64(context.Np - 1)


def weighted_mean(values: Array, seen: Weighed) -> Array:
    return total(values * seen.weights.scaled) / total(seen.weights.scaled)


@takes_rows
def filter_mean(context: FilterContext, seen: Weighed) -> Array:
    return weighted_mean(context.stacked(seen.predicted), seen)


@takes_rows
def forecast(context: FilterContext, seen: Weighed) -> Array:
    return total(context.emeasure(seen.predicted)) / context.Np


@takes_rows
def predicted_states(context: FilterContext, seen: Weighed) -> Array:
    return context.stacked(seen.predicted).T


@takes_rows
def filtered_states(context: FilterContext, seen: Weighed) -> Array:
    return context.stacked(seen.filtered).T


@takes_rows
def log_weights(context: FilterContext, seen: Weighed) -> Array:
    return seen.weights.logs


@takes_rows
def ancestors(context: FilterContext, seen: Weighed) -> Array:
    return seen.ancestors


# What it takes to trace a particle's path back through the resamplings.
HISTORY: dict[str, Collector] = {"history": predicted_states, "ancestors": ancestors}
