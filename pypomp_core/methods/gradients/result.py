"""What `ifad` returns."""

import numpy as np

from pypomp_core.base.arguments import Floats
from pypomp_core.base.docstrings import documented
from pypomp_core.methods.mle.result import IteratedFiltering
from pypomp_core.results.axes import AxesLike


class IfadResult(IteratedFiltering):
    """The estimates that `ifad` reached.

    `coef` gives them, over any `set` and `rep`. `traces` has the iterations of IF2 and then the
    gradient steps. `logLik` is that of one filter before the last step, so run `pfilter` on the
    result for a figure to report. `resume` adds gradient steps.

    Examples
    --------
    >>> model = pomp.load_model("gompertz")
    >>> fit = pomp.ifad(model, 100, 2, 2, rw_sd={"r": 0.02}, cooling_fraction_50=0.5, seed=1)
    >>> pomp.traces(fit, "r").sizes["iteration"]
    5
    """

    kind = "ifad"

    @documented
    def plot(self, ax: AxesLike = None) -> np.ndarray:
        """Plot the traces, with a dotted line where the gradient steps begin.

        Returns
        -------
        numpy.ndarray
            The matplotlib axes, one for each subplot.
        """
        axes = super().plot(ax)
        for axis in np.ravel(axes) if self._if2_iterations else ():
            axis.axvline(self._if2_iterations, color="gray", linestyle=":", linewidth=0.9)
        return axes

    def _listed(self) -> list[str]:
        moved = {*self._step_sizes(), *self._settings["pars"]}
        return [name for name in self._data["parameter"].values.tolist() if name in moved]

    def _step_sizes(self) -> dict[str, Floats]:
        return super()._step_sizes() if "rw_sd" in self._data else {}

    @property
    def _if2_iterations(self) -> int:
        """The number of iterations of IF2, which come first in the traces."""
        return self._settings.get("Nmif", 0)
