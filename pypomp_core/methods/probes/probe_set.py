"""Reading the argument `probes`: basic probes and the user's own, as one list of named values."""

from collections import Counter
from collections.abc import Iterable, Mapping
from typing import Any

import numpy as np
import pandas as pd

from pypomp_core.base.arguments import Floats
from pypomp_core.base.errors import ArgumentError, PompError, listing
from pypomp_core.methods.probes.basic import BasicProbe, Observables
from pypomp_core.model.data.tables import numbers


class ProbeSet:
    """All the probes of a call. `names` labels their values, and `on_data` holds the data's."""

    def __init__(self, probes: Any, data: Observables) -> None:
        self.probes = _read(probes)
        keyed = isinstance(self.probes, dict)
        self._each = list(self.probes.values() if keyed else self.probes)
        found = [_evaluate(probe, data) for probe in self._each]
        self._own_names = [names for names, _ in found]
        self.names = _by_key(self.probes, self._own_names) if keyed else self._unique_names()
        self.on_data = np.hstack([values for _, values in found])[0]

        if bad := [self.names[i] for i in np.flatnonzero(~np.isfinite(self.on_data))]:
            gaps = [name for name, values in data.items() if np.isnan(values).any()]
            advice = (
                f" There are missing values in {listing(gaps)}: pass over them (na_rm=True, "
                "np.nanmean), or fill them with a transform."
            )
            raise ArgumentError(
                f"These probes are not finite on the data: {listing(bad)}.{advice * bool(gaps)}"
            )

    def __call__(self, simulations: Observables) -> Floats:
        """The probes' values on simulations, over (sim, probe)."""
        pairs = zip(self._each, self._own_names, strict=True)
        return np.hstack([_evaluate(probe, simulations, names)[1] for probe, names in pairs])

    def _unique_names(self) -> list[str]:
        """Unique names for a list's values. A repeated name gains its observable, or a number."""
        pairs = zip(self._each, self._own_names, strict=True)
        owned = [(probe, name) for probe, names in pairs for name in names]
        observables: dict[str, set[tuple[str, ...]]] = {}
        for probe, name in owned:
            if isinstance(probe, BasicProbe):
                observables.setdefault(name, set()).add(probe._vars)
        return _numbered(
            ".".join([*probe._vars, name])
            if isinstance(probe, BasicProbe) and len(observables[name]) > 1
            else name
            for probe, name in owned
        )


def _read(probes: Any) -> Any:
    if probes is None:
        raise ArgumentError(
            "probes is required. A result hands its probes on, but a file does not keep them."
        )
    many = isinstance(probes, Iterable) and not isinstance(probes, str)
    read = dict(probes) if isinstance(probes, Mapping) else list(probes) if many else [probes]
    if not read:
        raise ArgumentError("probes is empty.")
    for probe in read.values() if isinstance(read, dict) else read:
        if not callable(probe):
            raise ArgumentError(
                f"A probe is a function, such as probe_mean('cases'), and {probe!r} is not one."
            )
    return read


def _by_key(keys: Iterable[Any], own_names: list[list[str]]) -> list[str]:
    """Unique names for a dict's values: the key, and the value's own name if it has several."""
    return _numbered(
        f"{key}.{name}" if len(names) > 1 else str(key)
        for key, names in zip(keys, own_names, strict=True)
        for name in names
    )


def _numbered(names: Iterable[str]) -> list[str]:
    """Make the names unique, by writing a repeat of "mean" as "mean (2)"."""
    seen: Counter[str] = Counter()
    distinct = []
    for name in names:
        seen[name] += 1
        distinct.append(name if seen[name] == 1 else f"{name} ({seen[name]})")
    return distinct if len(seen) == len(distinct) else _numbered(distinct)


def _evaluate(
    probe: Any, y: Observables, names: list[str] | None = None
) -> tuple[list[str], Floats]:
    """One probe's names, and its values over (series, name).

    On simulations, `names` are those that it gave on the data, and it must give the same again.
    """
    if isinstance(probe, BasicProbe):
        return list(probe._names), probe._of_many(y)
    title = getattr(probe, "__name__", "probe").replace("<lambda>", "probe")
    where = "the data" if names is None else "a simulation"
    rows = []
    for each in zip(*y.values(), strict=True):
        try:
            # Copies, so that a probe that sorts in place can't spoil the next.
            returned = probe(Observables(zip(y, map(np.array, each), strict=True)))
        except PompError:
            raise
        except Exception as error:
            raise ArgumentError(
                f"The probe '{title}' failed on {where}: {type(error).__name__}: {error}. "
                "It receives a dict that holds one array over time for each observable."
            ) from error
        values = _named(title, returned)
        names = names or list(values)
        if values.keys() != set(names):
            raise ArgumentError(
                f"The probe '{title}' gave {listing(names)} on the data, and "
                f"{listing(values)} on a simulation. It must always give the same values."
            )
        rows.append([values[name] for name in names])
    return names or [], np.array(rows)


def _named(title: str, returned: Any) -> dict[str, float]:
    """What a user's probe returned, as numbers by name."""
    parts = returned.items() if isinstance(returned, Mapping | pd.Series) else [(title, returned)]
    pairs = []
    for name, part in parts:
        if part is None:
            raise ArgumentError(f"The probe '{title}' returned None, and must return numbers.")
        values = numbers(f"the probe '{title}'", part)
        labels = [f"{name}[{i}]" for i in range(values.size)] if values.ndim else [str(name)]
        pairs += list(zip(labels, values.ravel().tolist(), strict=True))
    if not pairs or len(dict(pairs)) < len(pairs):
        raise ArgumentError(f"The probe '{title}' must return values, each with its own name.")
    return dict(pairs)
