"""Measles in 60 cities of England and Wales, 1944-66. Its licence doesn't let us ship it."""

from pathlib import Path

import numpy as np
import pandas as pd
import xarray as xr

from pypomp_datasets.download import fetch

_SOURCE = (
    "https://raw.githubusercontent.com/NThakkar-IDM/uk_measles_surveillance/"
    "0f783d24ac0bfb230e3d918540760a67cd835347/_data"
)
_WORKBOOK, _AGES, _PYRAMID = (
    "60measles.xls",
    "fine_clarkson_1982_scan.dat",
    "uk_age_pyramid_1950.csv",
)
_CHECKSUMS = {
    _WORKBOOK: "49274a367528e083cba90655c4f7b4c03012e4860473bec887f3620a9f93c53b",
    _AGES: "321518790b1eada47d16a5fd6d35e827cab14b590fbe6fd4069ef2653b047f49",
    _PYRAMID: "d292cbadde596c73d547371ff4781cd996d3f830a2ce6ee90c9e608a50e0040e",
}
_NOTICE = (
    "Cases and births: the Registrar General's reports, compiled by Grenfell and colleagues. Ages "
    "of cases: Fine and Clarkson (1982), International Journal of Epidemiology 11, 15, digitised "
    "by Thakkar. Age pyramid of 1950: populationpyramid.net. The files are those of Thakkar "
    "(2022), A modeling approach for estimating dynamic measles case detection rates, in _data of "
    "github.com/NThakkar-IDM/uk_measles_surveillance. That repository is under the GNU GPL, "
    "version 3, not this package's MIT licence."
)
_BIWEEKS = 26
_BAND = 5  # years, in the pyramid
# The United Kingdom from 1950 to 1966, whose growth Thakkar gives to the cities.
_NATION = (
    50616014, 50601935, 50651280, 50750976, 50890915, 51063902, 51265880, 51495702, 51754673,
    52045662, 52370602, 52727768, 53109399, 53500716, 53882751, 54240850, 54568868,
)  # fmt: skip
# What Thakkar's figure 4 marks, in biweeks: school holidays, and steps to a health service.
_HOLIDAYS = ((0, 0.5), (6.5, 7.5), (13.5, 17.5), (21.5, 22.5), (24.5, 25))
_MILESTONES = (4.75, 39.5, 74.5, 118)


def uk_cities() -> xr.Dataset:
    """Load the biweekly measles reports of 60 cities in England and Wales, from 1944 to 1966.

    The files are downloaded on first use, or read from the folder that PYPOMP_DATA names.

    Returns
    -------
    xarray.Dataset
        `cases` over (time, city), `births` over (year, city), each city's `size`, the total
        `population`, the shares of cases by age (`ages`) and the age `pyramid`. `tsir.fit` takes it
        whole. The attribute `notice` holds the credit and the licence.

    References
    ----------
    Thakkar (2022). A modeling approach for estimating dynamic measles case detection rates.

    Examples
    --------
    >>> total = pomp.load_dataset("UKCities")["cases"].sum("city")  # doctest: +SKIP
    """
    import xlrd

    with xlrd.open_workbook(str(_file(_WORKBOOK))) as book:
        reports, cities = (
            pd.DataFrame(map(sheet.row_values, range(1, sheet.nrows)), columns=sheet.row_values(0))
            for sheet in map(book.sheet_by_name, ("60measles", "60cities"))
        )
    time = 1900 + reports.pop("year") + (reports.pop("week") / 2 - 1) / _BIWEEKS
    births = cities.filter(regex=r"^B\d\d$")
    years = [1900 + int(name[1:]) for name in births]
    growth = np.pad(_NATION, (len(years) - len(_NATION), 0), "edge") / np.mean(_NATION)
    # The scan is cumulative, and falls once.
    ages = np.diff(np.loadtxt(_file(_AGES), usecols=1)).clip(min=0)
    bands = pd.read_csv(_file(_PYRAMID), index_col=0).sum(axis=1).to_numpy()
    variables = {
        "cases": (("time", "city"), reports.to_numpy(float)),
        "births": (("year", "city"), births.to_numpy(float).T),
        "size": ("city", cities["SIZE"].to_numpy(float)),
        "population": ("year", np.floor(growth * cities["SIZE"].sum())),
        "ages": ("age", ages / ages.sum()),
        "pyramid": ("pyramid_age", np.repeat(bands / bands.sum() / _BAND, _BAND)),
        "holidays": (("holiday", "edge"), np.array(_HOLIDAYS) / _BIWEEKS),
        "milestones": ("milestone", years[0] + np.array(_MILESTONES) / _BIWEEKS),
    }
    coords = {
        "time": time.to_numpy(float),
        "city": reports.columns.tolist(),
        "year": years,
        "age": np.arange(len(ages)),
        "pyramid_age": np.arange(_BAND * len(bands)),
    }
    return xr.Dataset(variables, coords, {"notice": _NOTICE})


def _file(name: str) -> Path:
    return fetch(f"thakkar/raw/{name}", f"{_SOURCE}/{name}", _CHECKSUMS[name])
