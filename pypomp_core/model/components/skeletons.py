"""A model's deterministic skeleton."""

from dataclasses import dataclass

from pypomp_core.base import arguments
from pypomp_core.base.errors import ArgumentError
from pypomp_core.model.components.steppers import Component


@dataclass(frozen=True)
class Skeleton:
    """Made by `vectorfield` or `map`."""

    method: str
    f: Component
    delta_t: float | None

    def __post_init__(self) -> None:
        if not callable(self.f):
            raise ArgumentError(f"{self.method} takes a function, not {self.f!r}.")


def vectorfield(f: Component) -> Skeleton:
    """Give a model's deterministic skeleton as a system of differential equations.

    Parameters
    ----------
    f : function or Csnippet
        Returns a dictionary of each state's derivative, per unit of the model's time. It asks by
        name for states, parameters, covariates and the time `t`.

    Returns
    -------
    Skeleton
        For the argument `skeleton` of `pomp`, which `trajectory` solves.

    Examples
    --------
    >>> decay = pomp.vectorfield(lambda x, mu: {"x": -mu * x})
    >>> model = pomp.pomp(times=[1, 2], t0=0, skeleton=decay, params={"x_0": 1, "mu": 0.5})
    """
    return Skeleton("vectorfield", f, None)


def map(f: Component, delta_t: float = 1.0) -> Skeleton:
    """Give a model's deterministic skeleton as a difference equation.

    Parameters
    ----------
    f : function or Csnippet
        Returns a dictionary of the states after one step. It asks by name for states, parameters,
        covariates and the time `t`.
    delta_t : float, default 1
        The size of a step, in the unit of the model's times.

    Returns
    -------
    Skeleton
        For the argument `skeleton` of `pomp`, which `trajectory` iterates.

    Examples
    --------
    >>> ricker = pomp.map(lambda N, r: {"N": r * N * jnp.exp(-N)})
    >>> model = pomp.pomp(times=[1, 2], t0=0, skeleton=ricker, params={"N_0": 1, "r": 5})
    """
    return Skeleton("map", f, arguments.positive("delta_t", delta_t))
