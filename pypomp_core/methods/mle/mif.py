"""Iterated filtering."""

from collections.abc import Mapping
from typing import Any, Unpack

from pypomp_core.extend import ModelLike, Options, run_method, verb
from pypomp_core.methods.mle.if2 import IF2
from pypomp_core.methods.mle.panel_if2 import PanelIF2
from pypomp_core.methods.mle.result import MifResult


@verb(IF2, panels=PanelIF2)
def mif(
    model: ModelLike,
    /,
    Np: int | None = None,
    Nmif: int | None = None,
    *,
    rw_sd: Mapping[str, Any] | None = None,
    cooling_fraction_50: float | None = None,
    cooling_type: str | None = None,
    block: bool | None = None,
    resampler: str | None = None,
    **options: Unpack[Options],
) -> MifResult:
    """Climb the likelihood with filters in which the parameters take a random walk (IF2).

    Given a result, this starts afresh from its estimate, with its settings; `resume` carries on
    instead. On a panel this is panel iterated filtering.

    Returns
    -------
    MifResult
        `coef` gives its estimates, and `traces` their path.

    References
    ----------
    Ionides, Nguyen, Atchadé, Stoev and King (2015), PNAS 112, 719. For panels, Bretó, Ionides and
    King (2020), JASA 115, 1178.

    Examples
    --------
    >>> model = pomp.load_model("gompertz")
    >>> fit = pomp.mif(model, 1000, 50, rw_sd={"r": 0.02}, cooling_fraction_50=0.5, seed=1)
    >>> estimate = pomp.coef(fit, "r")
    """
    settings = {"Np": Np, "Nmif": Nmif, "rw_sd": rw_sd, "block": block, "resampler": resampler}
    cooling = {"cooling_fraction_50": cooling_fraction_50, "cooling_type": cooling_type}
    return run_method(mif, model, settings | cooling, options)


mif2 = mif
