"""Several towns of the measles model as one panel."""

from collections.abc import Callable, Iterable, Mapping
from typing import Any

import pypomp_core as pomp
from pypomp_plugins.models.measles.inputs import town_key


def measles_panel(
    build: Callable[[str, Any], pomp.Pomp],
    towns: str | Iterable[str],
    shared: str | Iterable[str] | Mapping[str, float] | None,
    cases: Any,
) -> pomp.Panel:
    """One unit for each town, named as it is given. Names may also be joined by commas.

    A `shared` parameter starts at the median of these towns' own estimates, unless `shared` is
    a dictionary that gives its value. If none of the towns has an estimate, it has no value.
    `cases` holds the counts to replace, by town.
    """
    towns = _names("towns", towns)
    own_cases = _by_town({} if cases is None else cases, towns)
    units: dict[str, pomp.Pomp] = {}
    for town in towns:
        if any(town_key(town) == town_key(other) for other in units):
            raise pomp.ArgumentError(f"'{town}' stands twice in towns.")
        units[town] = build(town, own_cases.get(town_key(town)))
    apart = pomp.panel(units)
    if isinstance(shared, Mapping):
        return pomp.panel(apart, shared=shared)
    names = _names("shared", () if shared is None else shared)
    return pomp.panel(apart, {name: pomp.coef(apart, name).to_series().median() for name in names})


def _by_town(cases: Any, towns: list[str]) -> dict[str, Any]:
    advice = 'For a panel, cases goes by town, as in {"London": {"1955-08-26": 76}}'
    if not isinstance(cases, Mapping):
        raise pomp.ArgumentError(f"{advice}, not {cases!r}.")
    found: dict[str, Any] = {}
    for town, own in cases.items():
        if (key := town_key(town)) not in map(town_key, towns):
            raise pomp.ArgumentError(f"{advice}, and {town!r} is not among the towns.")
        if key in found:
            raise pomp.ArgumentError(f"'{town}' stands twice in cases.")
        found[key] = own
    return found


def _names(argument: str, given: str | Iterable[str]) -> list[str]:
    if isinstance(given, str):
        return [name.strip() for name in given.split(",")]
    names = list(given) if isinstance(given, Iterable) else [None]
    if not all(isinstance(name, str) for name in names):
        raise pomp.ArgumentError(f"{argument} must be a list of names, not {given!r}.")
    return [str(name) for name in names]
