"""Cholera in the Dacca district of Bengal. NOTICE gives the sources."""

from importlib import resources

import numpy as np
import pandas as pd
import xarray as xr


def dacca() -> xr.Dataset:
    """Load the monthly deaths from cholera in Dacca, from 1891 to 1940.

    Returns
    -------
    xarray.Dataset
        `deaths` and `pop` by `time`, which is a month's end in years. A spline through the
        censuses, `smooth_pop`, and its slope, `smooth_dpopdt`, by `covar_time`. The attribute
        `notice` holds the credit and the licence.

    References
    ----------
    King, Ionides, Pascual and Bouma (2008). Inapparent infections and cholera dynamics.
    Nature 454, 877-880.

    Examples
    --------
    >>> pomp.load_dataset("dacca").sizes["time"]
    600
    """
    months, smooth = _table("cholera.csv"), _table("covariates.csv")
    variables = {
        "deaths": ("time", months["deaths"].to_numpy()),
        "pop": ("time", months["pop"].to_numpy()),
        "smooth_pop": ("covar_time", smooth["pop"].to_numpy()),
        "smooth_dpopdt": ("covar_time", smooth["dpopdt"].to_numpy()),
    }
    coords = {
        "time": (months["year"] + months["month"] / 12).to_numpy(),
        "covar_time": smooth["time"].to_numpy(),
    }
    notice = (resources.files(__name__) / "NOTICE").read_text(encoding="utf-8")
    return xr.Dataset(variables, coords, {"notice": notice})


def _table(name: str) -> pd.DataFrame:
    header, *rows = (resources.files(__name__) / name).read_text(encoding="utf-8").splitlines()
    return pd.DataFrame(np.loadtxt(rows, delimiter=","), columns=header.split(","))
