"""The panel object."""

import contextlib
import functools
import math
import threading
import warnings
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from types import MappingProxyType
from typing import Any

import numpy as np
import pandas as pd

from pypomp_core.base import arguments
from pypomp_core.base.errors import (
    ArgumentError,
    PompError,
    PompWarning,
    assignments,
    listing,
    warn,
)
from pypomp_core.model.data.calendars import Calendar
from pypomp_core.model.panels.flat_names import FlatNames
from pypomp_core.model.panels.programs import Programs
from pypomp_core.model.pomp import Pomp

# Two threads that catch warnings at once can leave them caught for good.
_catching = threading.RLock()


@dataclass(frozen=True, eq=False, repr=False)
class Panel:
    """Independent units, each a model with its own data, that share some of their parameters.

    Make one with `panel`. It is immutable. To the verbs it is one model whose parameters have
    flat names: `gamma` for a shared parameter, and `R0[London]` for one unit's own.

    Examples
    --------
    >>> model = pomp.load_model("gompertz")
    >>> both = pomp.panel({"north": model, "south": model}, shared=["r", "K", "sigma", "tau"])
    >>> both.paramnames
    ('r', 'K', 'sigma', 'tau', 'X_0[north]', 'X_0[south]')
    """

    _units: Mapping[str, Pomp]  # each with all of its values, the shared ones too
    _shared: tuple[str, ...]

    @property
    def units(self) -> Mapping[str, Pomp]:
        """Each unit's model by its name, at the panel's parameters."""
        return MappingProxyType(self._units)

    @property
    def paramnames(self) -> tuple[str, ...]:
        """The flat names of all the parameters: the shared ones, and then each unit's own."""
        return self._names.flat

    @property
    def params(self) -> Mapping[str, float]:
        """The parameters that have values, by their flat names."""
        values = {
            self._names.of[unit][name]: value
            for unit, model in self._units.items()
            for name, value in model.params.items()
            if not math.isnan(value)
        }
        return MappingProxyType({name: values[name] for name in self.paramnames if name in values})

    @property
    def shared(self) -> pd.Series:
        """The values of the shared parameters."""
        return pd.Series(dict(self.params), dtype=float).reindex(list(self._shared))

    @property
    def specific(self) -> pd.DataFrame:
        """The values of the specific parameters, with a row for each and a column for each unit."""
        names = [name for name in self._names.bare if name not in self._shared]
        values = [[unit.params.get(n, np.nan) for unit in self._units.values()] for n in names]
        table = pd.DataFrame(values, names, list(self._units), dtype=float)
        return table.rename_axis(index="parameter", columns="unit")

    def sel(self, *, unit: Any) -> Any:
        """Pick units by name.

        Parameters
        ----------
        unit : str or list of str
            One unit's name, or several.

        Returns
        -------
        Pomp or Panel
            For one name, that unit's model at the panel's parameters. For a list, a smaller panel.
        """
        if np.ndim(unit) == 0:
            return self._units[self._names.check_unit("sel", np.asarray(unit).item())]
        picked = [self._names.check_unit("sel", name) for name in np.ravel(unit)]
        if not arguments.names("sel", picked):
            raise ArgumentError("A panel needs at least one unit.")
        units = {name: replace(self._units[name], _timelines={}) for name in picked}
        used = {name for model in units.values() for name in model.paramnames}
        return Panel(units, tuple(name for name in self._shared if name in used))

    def isel(self, *, unit: Any) -> Any:
        """Pick units by position, counting from 0.

        Parameters
        ----------
        unit : int, list of int or slice
            One unit's position, or several.

        Returns
        -------
        Pomp or Panel
            For one position, that unit's model. For several, a smaller panel.
        """
        return self.sel(unit=self._units_at(unit))

    def _units_at(self, positions: Any) -> Any:
        try:
            return np.array(list(self._units), object)[positions]
        except IndexError:
            raise ArgumentError(
                f"The panel has {len(self._units)} units, and none at {positions!r}."
            ) from None

    @functools.cached_property
    def _names(self) -> FlatNames:
        return FlatNames(
            {name: unit.paramnames for name, unit in self._units.items()}, self._shared
        )

    @property
    def _calendar(self) -> Calendar | None:
        first, *others = (unit._calendar for unit in self._units.values())
        return first if all(other == first for other in others) else None

    def _mapped(self, change: Callable[[str, Pomp], Pomp]) -> "Panel":
        return Panel({name: change(name, unit) for name, unit in self._units.items()}, self._shared)

    def _own(self, unit: str, values: Mapping[str, float]) -> dict[str, float]:
        """One unit's part of some flat values, by the names that its model knows."""
        return {name: values.get(flat, np.nan) for name, flat in self._names.of[unit].items()}

    def _with_values(self, values: Mapping[str, float]) -> "Panel":
        return self._mapped(lambda name, unit: unit._with_values(self._own(name, values)))

    def _fit_for(self, sets: Sequence[Mapping[str, float]]) -> "Panel":
        return self._mapped(lambda name, unit: unit._fit_for([self._own(name, s) for s in sets]))

    def _program(self, verb: str, *needed: str) -> Programs:
        programs = {}
        for name, unit in self._units.items():
            with naming(name):
                programs[name] = unit._program(verb, *needed)
        return Programs(programs, self._names)

    def _digest_parts(self) -> tuple[Any, ...]:
        return "panel", dict(self._units), self._shared

    def __getstate__(self) -> dict[str, Any]:
        return {"_units": self._units, "_shared": self._shared}

    def __repr__(self) -> str:
        models = self._units.values()
        least, most = (pick(len(unit.times) for unit in models) for pick in (min, max))
        lines = {
            "units": listing(self._units, 20),
            "times": f"{least}{f' to {most}' * (most > least)} in each",
            "observables": listing(dict.fromkeys(n for m in models for n in m.obsnames), 20),
            "states": listing(dict.fromkeys(n for m in models for n in m.statenames), 20),
            "shared": assignments(self.shared.to_dict()),
            "specific": listing(self.specific.index, 60),
        }
        body = "".join(f"\n  {name:<12} {text}" for name, text in lines.items() if text)
        return f"<Panel of {len(models)} unit{'s' * (len(models) > 1)}>{body}"


def in_unit(unit: str, message: object) -> str:
    return f"In the unit '{unit}': {message}"


@contextlib.contextmanager
def naming(unit: str, but: Any = ()) -> Iterator[None]:
    """Prefix any unit's name to our warnings from this block, and to our errors `but` some."""
    if not unit:
        return (yield)
    try:
        with _catching, warnings.catch_warnings(record=True) as caught:
            warnings.simplefilter("always", PompWarning)
            yield
    except but:
        raise
    except PompError as error:
        raise type(error)(in_unit(unit, error)) from None
    for one in caught:
        if one.category is PompWarning:
            warn(in_unit(unit, one.message))
        else:
            warnings.warn_explicit(one.message, one.category, one.filename, one.lineno)


def panel_in(source: Any) -> Panel | None:
    """The panel that this is, or that it is a result of."""
    found = getattr(source, "_model", source)
    return found if isinstance(found, Panel) else None


def refuse_panel(verb: str, source: Any) -> None:
    if panel_in(source):
        raise ArgumentError(
            f"{verb} doesn't take a panel; the filters, simulate, mif, search and profile do. "
            "Give it one unit: panel.sel(unit=...), or result.model.sel(unit=...)."
        )


def units_of(model: Pomp | Panel) -> Mapping[str, Pomp]:
    """The units by name. A plain model is one unit, whose name is ""."""
    return model._units if isinstance(model, Panel) else {"": model}
