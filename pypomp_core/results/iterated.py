"""What the results of mif, ifad, polish, the searches and the chains have in common."""

from collections.abc import Collection
from typing import ClassVar

import numpy as np
import pandas as pd
import xarray as xr

from pypomp_core.results.frames import long_frame
from pypomp_core.results.result import Result


class Iterated(Result):
    """A result with traces, whose row 0 is the start."""

    _columns: ClassVar[tuple[str, ...]] = ()  # as in R, these stand before the parameters

    def to_dataframe(self) -> pd.DataFrame:
        """The traces, with one row for each member and iteration."""
        return long_frame((*self._run_dims, "iteration"), self._traces())

    def _without_fixed(self, estimated: Collection[str]) -> tuple[pd.DataFrame, int]:
        """The summary without the parameters that stood still, and how many those are."""
        traces = self._data["traces"]
        start = traces.isel(iteration=0)
        # A share moves with the rest of its group, and a walk may be from an earlier stage.
        moved = (abs(traces - start) > 1e-7 * abs(start)).any(set(traces.dims) - {"parameter"})
        still = traces["parameter"].values[~moved.values].tolist()
        fixed = [name for name in still if name not in estimated]
        return self.summary().drop(columns=fixed, errors="ignore"), len(fixed)

    def _traces(self) -> xr.DataArray:
        traces = self._data["traces"]
        first = [self._data[f"{name}_trace"].values[..., None] for name in self._columns]
        coords = {**traces.coords, "parameter": [*self._columns, *traces["parameter"].values]}
        values = np.concatenate([*first, traces.values], axis=-1)
        return xr.DataArray(values, coords, traces.dims, name="traces")

    @property
    def _iterations(self) -> int:
        return self._data.sizes["iteration"] - 1
