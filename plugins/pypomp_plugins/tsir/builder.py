"""The model that `load_model("tsir")` builds."""

from collections.abc import Mapping
from typing import Any

import pypomp_core as pomp
from pypomp_plugins.tsir.fitting import fit
from pypomp_plugins.tsir.model import from_series


def tsir(series: Any = None, params: Mapping[str, float] | None = None) -> pomp.Pomp:
    """Build the time-series SIR (TSIR) model with a reporting rate that changes over time.

    Without options it is the paper's fit to the dataset `UKCities`, which is downloaded on first
    use. For your own data, call `pypomp_plugins.tsir.fit`, whose result builds its model with these
    options.

    Parameters
    ----------
    series : DataFrame, dict or path, optional
        A row for each period, with the columns `time` (in years, evenly spaced), `cases`, `births`,
        `vaccinated` (the number immunised by routine doses), `campaign` (the share of susceptibles
        immunised by a campaign) and `reporting` (the rate).
    params : dict, optional
        The parameters: `beta1`, `beta2` and so on for each period of the year, `alpha`,
        `sigma_eps`, `S_0`, `I_0`, `rho` (a factor on the reporting rate) and `psi` (about the
        rate's coefficient of variation). Without `series`, they replace the paper's estimates.

    Returns
    -------
    Pomp
        The model, with the states `S` and `I` and the observable `cases`.

    References
    ----------
    Thakkar (2022). A modeling approach for estimating dynamic measles case detection rates.

    Examples
    --------
    >>> model = pomp.load_model("tsir")  # doctest: +SKIP
    """
    if series is not None:
        return from_series(series, params)
    paper = fit(pomp.load_dataset("UKCities"), paper=True, starts=1)
    return pomp.pomp(paper.model, params=params)
