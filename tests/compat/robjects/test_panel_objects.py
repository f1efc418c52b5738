"""panelPomp's objects, which R saves as the tests run."""

import numpy as np
import pytest

import pypomp_core as pomp
from pypomp_compat import read_rds
from pypomp_compat.rfiles.values import load_values
from pypomp_compat.robjects import panels
from pypomp_compat.robjects.models import Models
from support import live_r
from support.panels import LENGTHS, NOISE, series


@pytest.fixture(scope="module")
def path(tmp_path_factory):
    folder = tmp_path_factory.mktemp("r")
    for unit in LENGTHS:
        series(unit).to_csv(folder / f"{unit}.csv", index=False)
    live_r.run("panel_numbers.R", folder, "objects", package="panelPomp")
    return folder / "panel.rda"


@pytest.fixture(scope="module")
def saved(path):
    return read_rds(path)


def test_the_panel(saved):
    panel = saved["model"]
    assert panel.shared.to_dict() == {"a": 0.7, "q": 1}
    assert panel.specific.loc["r"].to_dict() == NOISE
    np.testing.assert_allclose(pomp.obs(panel.units["B"], "y"), series("B")["y"])
    assert len({unit._traced for unit in panel.units.values()}) == 1


def test_another_name_of_the_units_slot(path, saved):
    value = load_values(path)["model"]
    value.slots["unit.objects"] = value.slots.pop("unit_objects")
    assert panels.read_panel(value, Models()).params == saved["model"].params


def test_a_filter(saved):
    result, expected = saved["pf"], saved["expected"]
    assert pomp.logLik(result) == expected["total"][0]
    assert pomp.logLik(result, by_unit=True).to_series().to_dict() == expected["each"].to_dict()
    np.testing.assert_equal(pomp.cond_logLik(result.sel(unit="B")).values, expected["cond"])
    assert pomp.filter_mean(result, "x").count("time").to_series().to_dict() == LENGTHS


def test_a_fit_feeds_the_next_verb(saved):
    fit, expected = saved["fit"], saved["expected"]
    assert pomp.coef(fit).to_series().to_dict() == expected["coef"].to_dict()
    assert pomp.traces(fit, "unitLoglik")[2].to_series().to_dict() == expected["fitted"].to_dict()
    assert pomp.traces(fit, "r")[0].values.tolist() == [1.6, 3, 5]
    again = pomp.mif(fit, seed=1)
    assert again.settings["block"] and again.settings["cooling_type"] == "hyperbolic"
    assert again.to_dataset()["rw_sd"].max(["unit", "time"]).values.tolist() == [0.02, 0.05]
    with pytest.raises(pomp.ArgumentError, match="doesn't keep the swarm"):
        pomp.resume(fit)
