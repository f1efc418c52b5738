"""Covariate tables from files."""

from typing import Any

from pypomp_compat.tables.data import read_data
from pypomp_core.errors import FileError
from pypomp_core.model.covariates import CovariateTable, covariate_table
from pypomp_core.storage import PathLike


def read_covariates(
    path: PathLike,
    *,
    times: Any = None,
    order: str = "linear",
    table: str | None = None,
    decimal: str | None = None,
    dates: str | None = None,
) -> CovariateTable:
    """A table for `covar=`, whose times run down a column or along the header.

    `times` is a column's name, "row.names", or the times themselves. Dates become
    1950 + days since 1 January 1950 / 365.25, until a model with a `time_unit` puts them on its
    own clock. `order` is the interpolation, as in `covariate_table`.

    Three options settle what a file leaves open: `table` names a sheet or a
    workspace's object, `decimal` is "." or ",", and `dates` is "dmy", "mdy" or "ymd", with the
    earliest year if years have two digits ("dmy 1944"). For a column `date` of large numbers it
    is "excel" (serial days), "ymd" (19500106) or "numbers" (the times as they stand).
    """
    frame = read_data(path, times=times, table=table, decimal=decimal, dates=dates)
    if frame.select_dtypes("number").columns.empty:
        raise FileError(f"{path} has no numeric column beside the times.")
    in_file = times is None or isinstance(times, str)
    return covariate_table(frame, times=frame.index if in_file else times, order=order)
