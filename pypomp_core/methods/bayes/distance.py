"""Whether simulations' probes lie within `epsilon` of the data's."""

from collections.abc import Callable, Mapping
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from pypomp_core.base.arguments import Floats
from pypomp_core.base.errors import ArgumentError, listing, suggest
from pypomp_core.methods.probes.basic import BasicProbe, Observables
from pypomp_core.methods.probes.probe_set import ProbeSet
from pypomp_core.model.data.tables import numbers
from pypomp_core.model.pomp import Pomp
from pypomp_core.results.result import observed


class Distance:
    """The sum of the squared, scaled differences between the probes of two series."""

    def __init__(self, model: Pomp, probes: Any, scale: Any) -> None:
        self.obsnames = model.obsnames
        data = self._named(observed(model).values.T[:, None])
        self.probe_set = ProbeSet(probes, data)
        self.scale = _scales(scale, self.probe_set.names)

        probes = self.probe_set.probes
        self._together: list[tuple[ProbeSet, Floats]] = []
        self._singly: list[tuple[ProbeSet, Floats]] = []
        rest = self.scale
        for probe in probes.values() if isinstance(probes, dict) else probes:
            part = ProbeSet([probe], data)
            own, rest = np.split(rest, [len(part.names)])
            (self._together if _takes_many(probe) else self._singly).append((part, own))

    @property
    def together(self) -> int:
        """How many of the probes' values are computed for all paths at once."""
        return sum(len(scale) for _, scale in self._together)

    def of(self, obs: Floats, enough: float) -> tuple[Floats, Callable[[int], float]]:
        """Those values' scaled gaps; and each path's distance, or a part of it that is `enough`.

        `obs` is over (observable, path, time). A user's function is slow, and may fail on a path
        that the chain never comes to. So it sees only those that are asked about.
        """
        gaps = self._gaps(self._together, obs)
        known = _squared(gaps).tolist()

        def one(path: int) -> float:
            if not self._singly or not known[path] < enough:
                return known[path]
            return known[path] + _squared(self._gaps(self._singly, obs[:, path : path + 1]))[0]

        return gaps, one

    def _gaps(self, parts: list[tuple[ProbeSet, Floats]], obs: Floats) -> Floats:
        series, none = self._named(obs), np.empty((obs.shape[1], 0))
        with np.errstate(all="ignore"):  # the verb counts what is not finite
            gaps = ((part(series) - part.on_data) / scale for part, scale in parts)
            return np.hstack([none, *gaps])

    def _named(self, obs: Floats) -> Observables:
        return Observables(zip(self.obsnames, obs, strict=True))


def _squared(gaps: Floats) -> Floats:
    with np.errstate(over="ignore"):
        return (gaps * gaps).sum(axis=1)


def _takes_many(probe: Any) -> bool:
    return isinstance(probe, BasicProbe) and isinstance(probe._transform, np.ufunc | None)


def _scales(scale: Any, names: list[str]) -> Floats:
    if scale is None:
        raise ArgumentError(
            "scale is required: one number, or one for each probe, such as "
            'probe(model, probes, nsim=500).simvals.std("sim").'
        )
    if isinstance(scale, xr.DataArray) and scale.dims == ("probe",) and "probe" in scale.coords:
        scale = scale.to_pandas()
    if isinstance(scale, Mapping) or (
        isinstance(scale, pd.Series) and scale.index.inferred_type == "string"
    ):
        given = dict(scale.items())
        if unknown := [name for name in given if name not in names]:
            hint = suggest(str(unknown[0]), names)
            raise ArgumentError(f"scale names '{unknown[0]}', not among the probes. {hint}")
        if missing := [name for name in names if name not in given]:
            raise ArgumentError(f"scale has no value for the probe {listing(missing)}.")
        scale = [given[name] for name in names]
    values = numbers("scale", scale)
    if values.shape not in ((), (1,), (len(names),)):
        raise ArgumentError(
            f"scale has {values.size} values, and must have 1 or {len(names)}, for the probes "
            f"{listing(names, most=30)}."
        )
    values = np.broadcast_to(values, len(names))
    if bad := [name for name, x in zip(names, values, strict=True) if not 0 < x < np.inf]:
        raise ArgumentError(f"scale must be positive and finite, and for {listing(bad)} it is not.")
    return values
