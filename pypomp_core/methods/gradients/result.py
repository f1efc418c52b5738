"""What `ifad` returns."""

from typing import Any

import numpy as np

from pypomp_core.base.arguments import Floats
from pypomp_core.methods.mle.result import IteratedFiltering


class IfadResult(IteratedFiltering):
    """Estimates by set and replicate, their traces, and what `resume` needs to carry on."""

    kind = "ifad"

    def plot(self, ax: Any = None) -> Any:
        """The traces, with a dotted line where the gradient steps begin. Returns the axes."""
        axes = super().plot(ax)
        for axis in np.ravel(axes) if self._walked else ():
            axis.axvline(self._walked, color="gray", linestyle=":", linewidth=0.9)
        return axes

    def _listed(self) -> list[str]:
        moved = {*self._step_sizes(), *self._settings["pars"]}
        return [name for name in self._data["parameter"].values.tolist() if name in moved]

    def _step_sizes(self) -> dict[str, Floats]:
        return super()._step_sizes() if "rw_sd" in self._data else {}

    @property
    def _walked(self) -> int:
        """The iterations of IF2, which come first in the traces."""
        return self._settings.get("Nmif", 0)
