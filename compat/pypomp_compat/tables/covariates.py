"""Covariate tables from files."""

from collections.abc import Iterable, Mapping
from typing import Any

from pypomp_compat.tables.data import read_data
from pypomp_core.base.errors import FileError
from pypomp_core.base.storage import PathLike
from pypomp_core.model.data.covariates import CovariateTable, covariate_table


def read_covariates(
    path: PathLike,
    *,
    times: Any = None,
    order: str = "linear",
    table: str | None = None,
    decimal: str | None = None,
    dates: str | None = None,
    where: Mapping[str, Any] | None = None,
    columns: str | Iterable[str] | None = None,
    missing: str | Iterable[str] = (),
    names: Iterable[str] | None = None,
) -> CovariateTable:
    """Read a table of covariates from a file.

    Parameters
    ----------
    path : str or Path
        A table whose times run down a column or along the header, earliest first.
    times : str, list of str or array_like, optional
        The column or columns of times, or the times themselves. By default the evident column.
    order : {"linear", "constant"}, default "linear"
        The interpolation between the times, as in `covariate_table`.
    table, decimal, dates, where, columns, missing, names : optional
        Which part of the file to read, and how, as in `read_data`.

    Returns
    -------
    CovariateTable
        A table for `covar=`. Dates become 1950 + days since 1 January 1950 / 365.25, until a
        model with a `time_unit` puts them on its own clock.

    Examples
    --------
    >>> import pypomp_compat as compat
    >>> pd.DataFrame({"day": [0, 7, 14], "rain": [2.5, 0, 4]}).to_csv("weather.csv", index=False)
    >>> covar = compat.read_covariates("weather.csv", times="day")
    """
    frame = read_data(
        path, times=times, table=table, decimal=decimal, dates=dates, where=where,
        columns=columns, missing=missing, names=names,
    )  # fmt: skip
    if frame.select_dtypes("number").columns.empty:
        raise FileError(f"{path} has no numeric column beside the times.")
    return covariate_table(frame, times=frame.index, order=order)
