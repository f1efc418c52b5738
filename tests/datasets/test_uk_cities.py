import numpy as np
import pandas as pd
import pytest

import pypomp_core as pomp
from support import thakkar


def test_the_dataset_is_the_author_s_inputs(monkeypatch):
    folder = thakkar.folder(monkeypatch)
    data = pomp.load_dataset("UKCities")
    biweekly, annual, ages, pyramid = (
        pd.read_csv(folder / f"{name}.csv") for name in ("biweekly", "annual", "age", "pyramid")
    )
    assert data.sizes["city"] == 60
    assert "Grenfell" in data.attrs["notice"] and "GPL" in data.attrs["notice"]
    np.testing.assert_allclose(data["time"], biweekly["year"] + biweekly["biweek"] / 26, rtol=1e-15)
    np.testing.assert_array_equal(data["cases"].sum("city"), biweekly["cases"])
    np.testing.assert_array_equal(data["births"].sum("city"), annual["births_unrounded"])
    np.testing.assert_array_equal(data["population"], annual["population"])
    np.testing.assert_allclose(data["ages"], ages["infection_fraction"], atol=1e-15)
    np.testing.assert_allclose(data["pyramid"][: len(pyramid)], pyramid["population_fraction"])
    assert data["births"].sel(city="London", year=1965) == 142_766


def test_without_the_files_the_error_says_what_to_get(tmp_path, monkeypatch):
    monkeypatch.setenv("PYPOMP_DATA", str(tmp_path))
    with pytest.raises(pomp.FileError, match=r"get https.*_data/60measles\.xls and save it as"):
        pomp.load_dataset("UKCities")
