import copy

import numpy as np
import pytest
from matplotlib import pyplot

import pypomp_core as pomp


def test_results_are_immutable(result):
    for each in (result, result.isel(set=[0])):
        for array in each.to_dataset().values():
            with pytest.raises(ValueError, match="read-only"):
                array.values[...] = 0
    with pytest.raises(TypeError):
        result.settings["sampler"] = "other"
    with pytest.raises(AttributeError):
        result.seed = 1
    data = result.to_dataset()
    del data["coef"]
    assert (pomp.coef(result).sel(set="é", parameter="N") == 1000).all()
    assert not pomp.coef(copy.deepcopy(result)).values.flags.writeable


def test_a_result_records_how_it_was_made(result):
    assert result.seed == 2**63 + 1 and result.versions["pypomp-core"] == pomp.__version__
    assert f"sampler={result.sampler}" in repr(result) and result.kind in repr(result)


def test_picking_runs(result):
    assert (result.sel(set="é").status == "ok").all()
    assert result.sel(set="bad").to_dataset().identical(result.isel(set=1).to_dataset())
    for pick in ({"set": "other"}, {"time": 2}, {"set": []}):
        with pytest.raises(pomp.ArgumentError, match="no run"):
            result.sel(**pick)
    with pytest.raises(pomp.ArgumentError, match="Pick one"):
        pomp.pomp(result)


def test_the_table_keeps_tied_times(result):
    table = result.to_dataframe()
    along, values = ("iteration", [0, 1, 2]) if result.kind == "mif" else ("time", [1, 2, 2, 3])
    assert table[along].tolist() == values * 4
    assert table["set"].tolist() == ["é"] * 2 * len(values) + ["bad"] * 2 * len(values)
    if result.kind == "pfilter":
        np.testing.assert_array_equal(
            table["filter_mean_H"], pomp.filter_mean(result, "H").values.ravel()
        )


def test_plots(result):
    axes = result.plot()
    first = {"pfilter": "reports", "mif": "loglik", "simulate": "reports"}[result.kind]
    assert axes[0].get_ylabel() == first and len(axes[-1].lines) == 4
    own = pyplot.subplots(len(axes))[1]
    assert result.plot(ax=own)[0] is own[0]
    with pytest.raises(pomp.ArgumentError, match="panels"):
        result.plot(ax=own[0])
    pyplot.close("all")


def test_accessors(tied):
    assert pomp.time(tied, t0=True).values.tolist() == [0, 1, 2, 2, 3] and pomp.timezero(tied) == 0
    assert pomp.coef(tied, "rho") == 0.5 and pomp.coef(tied, "rho", transform=True) == 0
    with pytest.raises(pomp.ArgumentError, match="pred_mean=True"):
        pomp.pred_mean(pomp.pfilter(tied, Np=20))
    with pytest.raises(pomp.ArgumentError, match="comes from pfilter"):
        pomp.logLik(tied)
    with pytest.raises(pomp.PompError, match="Did you mean 'Beta'"):
        pomp.coef(tied, "beta")
