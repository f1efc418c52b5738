"""The model that `load_model("tsir")` builds."""

from collections.abc import Mapping
from typing import Any

import pypomp_core as pomp
from pypomp_plugins.tsir.fitting import fit
from pypomp_plugins.tsir.model import from_series


def tsir(series: Any = None, params: Mapping[str, float] | None = None) -> pomp.Pomp:
    """The fit of Thakkar (2022), or the model that a `TsirResult` describes with these options.

    `series` has the columns time, cases, births, vaccinated, campaign and reporting.
    """
    if series is not None:
        return from_series(series, params)
    paper = fit(pomp.load_dataset("UKCities"), paper=True, starts=1)
    return pomp.pomp(paper.model, params=params)
