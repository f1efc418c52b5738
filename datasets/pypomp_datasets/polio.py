"""Polio in Wisconsin before vaccination. Its licence doesn't let us ship it."""

from typing import Any

import pandas as pd
import xarray as xr

from pypomp_datasets.download import fetch

_SOURCE = (
    "https://raw.githubusercontent.com/pypomp/tutorials/"
    "c4fcbe2662cb339306de761b3757edf377a9f29e/sbied/polio"
)
_CHECKSUMS = {
    "polio_wisconsin.csv": "dbbb789d2322ed12ec9b25da1348fb946be25a70664da11a13aac6cab8ed112d",
    "covar1.csv": "2d14f68eab9ae05d972d4c4d1f5ec0869b3231d04a79784dce2b76ea5b7eb254",
}
_NOTICE = (
    "Martinez-Bakker, King and Rohani (2015), Unraveling the transmission ecology of polio, "
    "PLoS Biology 13, e1002172. The files are those of the course Simulation-based Inference for "
    "Epidemiological Dynamics, by King and Ionides, translated by He, in sbied/polio of "
    "github.com/pypomp/tutorials. The course is under CC BY-NC 4.0, not this package's MIT licence."
)


def polio() -> xr.Dataset:
    """Load the monthly reports of polio in Wisconsin, from 1931 to 1954.

    The files are downloaded on first use, or read from the folder that PYPOMP_DATA names.

    Returns
    -------
    xarray.Dataset
        `cases`, `births` and the census `pop` by `time`, in years. Also the covariates that R's
        course made: `smooth_pop`, and the six periodic B-splines `seasonality`. The attribute
        `notice` holds the credit and the licence.

    References
    ----------
    Martinez-Bakker, King and Rohani (2015). Unraveling the transmission ecology of polio.
    PLoS Biology 13, e1002172.

    Examples
    --------
    >>> cases = pomp.load_dataset("polio")["cases"]  # doctest: +SKIP
    """
    reports = _table("polio_wisconsin.csv")
    # R wrote one row for each covariate. Its columns are the same months as the reports.
    covariates = _table("covar1.csv").T
    seasons = covariates.filter(like="xi")
    variables: dict[str, Any] = {name: ("time", reports[name].to_numpy(float)) for name in reports}
    variables["smooth_pop"] = ("time", covariates["P"].to_numpy())
    variables["seasonality"] = (("time", "basis"), seasons.to_numpy())
    coords = {"time": reports.index.to_numpy(), "basis": seasons.columns.tolist()}
    return xr.Dataset(variables, coords, {"notice": _NOTICE})


def _table(name: str) -> pd.DataFrame:
    path = fetch(f"polio/{name}", f"{_SOURCE}/{name}", _CHECKSUMS[name])
    return pd.read_csv(path, comment="#", index_col=0)
