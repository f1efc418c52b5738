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
    """A differential equation: `f` gives a dictionary of each state's derivative."""
    return Skeleton("vectorfield", f, None)


def map(f: Component, delta_t: float = 1.0) -> Skeleton:
    """A difference equation: `f` gives a dictionary of the states after `delta_t`."""
    return Skeleton("map", f, arguments.positive("delta_t", delta_t))
