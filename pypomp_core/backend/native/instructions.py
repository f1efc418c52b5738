"""The instructions of a tape, before they have registers."""

from collections.abc import Iterable, Mapping, Sequence
from typing import Any, NamedTuple

DRAWS = frozenset({"normal", "gamma", "poisson", "binomial", "eulermultinom"})


class Instruction(NamedTuple):
    """An operation of the machine, with the nodes that it makes and those that it uses."""

    op: str
    made: tuple[int, ...] = ()
    used: tuple[int, ...] = ()
    detail: Any = None  # a label, the number of draws that it makes, or as in `Node`
    results: int = 0  # of a loop that "retire" ends


def renamed(steps: Iterable[Instruction], names: Mapping[int, int]) -> list[Instruction]:
    """The same instructions on other nodes."""

    def new(places: Sequence[int]) -> tuple[int, ...]:
        return tuple(names.get(place, place) for place in places)

    return [
        step._replace(made=new(step.made), used=new(step.used))
        if not names.keys().isdisjoint(step.made + step.used)
        else step
        for step in steps
    ]
