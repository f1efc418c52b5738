"""The measles data as pypomp's tables, and our measles model behind its interface."""

from collections.abc import Iterable
from typing import Any

import numpy as np
import pandas as pd

import pypomp_core as pomp
from pypomp_compat.pypomp import _unsupported
from pypomp_compat.pypomp._pomp import Pomp
from pypomp_compat.pypomp._settings import ThetaSets, read_theta
from pypomp_core.base import arguments
from pypomp_core.base.errors import suggest

STATES = ("S", "E", "I", "R", "W", "C")
PARAMETERS = (
    "R0", "sigma", "gamma", "iota", "rho", "sigmaSE", "psi", "cohort", "amplitude",
    "S_0", "E_0", "I_0", "R_0",
)  # fmt: skip
_DELAY = 4  # years from birth to school


class UKMeasles:
    """The dataset `UKMeasles` and the model `measles`, with pypomp's interface.

    Its methods are static, so call them on the class.

    References
    ----------
    He, Ionides and King (2010). Plug-and-play inference for disease dynamics: measles in large and
    small populations as a case study. Journal of the Royal Society Interface 7, 271-283.

    Examples
    --------
    >>> import pypomp_compat.pypomp as pp
    >>> reports = pp.UKMeasles.subset(["London"])["measles"]
    >>> m = pp.UKMeasles.Pomp("London", theta=pp.UKMeasles.AK_mles()["London"].to_dict())
    """

    @staticmethod
    def subset(units: Iterable[str] | None = None, clean: bool = False) -> dict[str, pd.DataFrame]:
        """Give the data of some places as pypomp's tables.

        Parameters
        ----------
        units : list of str, optional
            The places, by default all 1,422.
        clean : bool, default False
            Whether the six suspect counts are missing values.

        Returns
        -------
        dict of DataFrame
            "measles" has `cases` by `date` and `unit`, "demog" has `pop` and `births` by `year` and
            `unit`, and "coord" has each unit's `long` and `lat`.
        """
        data = pomp.load_dataset("UKMeasles", clean=clean)
        known = data["unit"].values.tolist()
        wanted = known if units is None else arguments.names("units", units)
        for name in sorted({*wanted} - {*known}):
            raise pomp.ArgumentError(f"UKMeasles has no unit '{name}'. {suggest(name, known)}")
        data = data.isel(unit=np.isin(known, wanted))

        def table(over: list[str], *names: str) -> pd.DataFrame:
            rows = data[list(names)].to_dataframe(["unit", *over]).reset_index()
            return rows[[*over, "unit", *names]]

        return {
            "measles": table(["date"], "cases").astype({"cases": float if clean else int}),
            "demog": table(["year"], "pop", "births").astype({"pop": int, "births": int}),
            "coord": table([], "long", "lat").dropna().reset_index(drop=True),
        }

    @staticmethod
    def AK_mles() -> pd.DataFrame:
        """Give the estimates of He et al. (2010).

        Returns
        -------
        DataFrame
            A row for each parameter of the model "001b", and a column for each of the 20 towns.
        """
        estimates = pomp.load_dataset("UKMeasles")["estimates"].sel(parameter=list(PARAMETERS))
        return estimates.to_pandas().T.rename_axis(None)

    @staticmethod
    def Pomp(
        unit: str | Iterable[str],
        theta: ThetaSets,
        model: str = "001b",
        interp_method: str = "shifted_splines",
        first_year: int = 1950,
        last_year: int = 1963,
        dt: float = 1 / 365.25,
        clean: bool = False,
        **unknown: Any,
    ) -> Pomp:
        """Build the measles model for one place, as `load_model("measles", form="001b")` does.

        Parameters
        ----------
        unit : str or list of str
            The name of one place.
        theta : dict or list of dict
            One whole set of parameters, or many.
        model : str, default "001b"
            The form of the model. Only "001b" is offered here.
        interp_method : {"shifted_splines", "linear"}, default "shifted_splines"
            How the yearly population and births are interpolated.
        first_year, last_year : int, default 1950 and 1963
            The first and the last year of the reports to keep.
        dt : float, default 1 / 365.25
            The size of Euler's steps, in years.
        clean : bool, default False
            Whether the six suspect counts are missing values.

        Returns
        -------
        Pomp
            The model, with pypomp's interface.
        """
        _unsupported.refuse_keywords(UKMeasles.Pomp, unknown)
        if model != "001b":
            raise pomp.ArgumentError(
                f"The lessons' interface has the model '001b' alone, not {model!r}. "
                'pypomp_core.load_model("measles") has other forms, and Pomp.from_model takes them.'
            )
        if len(units := arguments.names("unit", unit)) != 1:
            raise pomp.ArgumentError(
                f"unit must name one town, not {len(units)}. "
                'For a panel, use pypomp_core.load_model("measles", towns=[...]).'
            )
        arguments.choice("interp_method", interp_method, ("shifted_splines", "linear"))
        sets, tables = read_theta(theta, PARAMETERS), UKMeasles.subset(units, clean)
        town = pomp.load_model("measles", town=units[0], form="001b", clean=clean)
        changes: dict[str, Any] = {}
        if (first_year, last_year) != (1950, 1963):
            changes |= _years(tables["measles"], first_year, last_year)
        if interp_method == "linear":
            changes["covar"] = _linear(tables["demog"])
        assert town.rprocess
        if arguments.positive("dt", dt) != town.rprocess.delta_t:
            changes["rprocess"] = pomp.euler(town.rprocess.step_fun, dt)
        town = pomp.pomp(town, **changes) if changes else town
        return Pomp.__new__(Pomp)._set_model(town, sets, STATES)


def _years(reports: pd.DataFrame, first: Any, last: Any) -> dict[str, Any]:
    first, last = arguments.count("first_year", first), arguments.count("last_year", last)
    years = reports["date"].dt.year
    if not years.min() <= first <= last <= years.max():
        raise pomp.ArgumentError(
            f"The reports are of {years.min()} to {years.max()}, and can't give {first} to {last}."
        )
    times = first + (reports["date"] - pd.Timestamp(first, 1, 1)).dt.days / 365.25
    kept = years.between(first, last) & times.between(first, last + 1, inclusive="neither")
    data = {"time": times[kept].to_numpy(), "cases": reports["cases"][kept].to_numpy()}
    return {"data": data, "times": "time", "t0": data["time"][0] - 7 / 365.25}


def _linear(demography: pd.DataFrame) -> Any:
    years = demography["year"].to_numpy(float)
    births = np.interp(years - _DELAY, years, demography["births"])
    return pomp.covariate_table(times=years, pop=demography["pop"].to_numpy(), birthrate=births)
