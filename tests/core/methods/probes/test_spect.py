import numpy as np
import pandas as pd
import pytest
import xarray as xr
from matplotlib import pyplot

import pypomp_core as pomp
from pypomp_core.methods.probes.spect import SpectResult, spect, spect_objfun

SETTINGS = {"kernel_width": 3, "nsim": 200, "seed": 1}


@pytest.mark.parametrize("detrend", ["none", "mean", "linear", "quadratic"])
def test_on_the_same_simulations_the_numbers_are_those_of_r(replay, r, detrend):
    result = spect(replay, kernel_width=3, nsim=12, transform_data=np.sqrt, detrend=detrend)
    ours = {
        "freq": result.datspec["frequency"],
        "log10_power": result.datspec.T,
        "pvals": [*result.pvals.values, float(result.pval_all)],
        "objfun": spect_objfun(result)(),
        "objfun_weighted": spect_objfun(result, weights=lambda f: 1 / f)(),
    }
    for name, theirs in r["spect"][detrend].items():
        np.testing.assert_allclose(ours[name], theirs, rtol=1e-11, err_msg=name)


def test_white_noise_has_its_variance_at_every_frequency_and_is_rejected(gaussian):
    result = spect(gaussian, params=[{"a": 0.7, "r": 0.8}, {"a": 0, "r": 5}], **SETTINGS)
    np.testing.assert_allclose((10 ** result.simspec[1]).mean("sim"), 26, rtol=0.15)
    assert result.pval_all[0] > 0.05 and result.pval_all[1] == 1 / 201
    assert result.summary()["pval"].tolist() == result.pvals.values.ravel().tolist()
    assert result.to_dataframe(include_data=True).shape == (12 * 401, 4)


def test_the_objective_prefers_the_truth(gaussian):
    f = spect_objfun(gaussian, est="r", **SETTINGS)
    assert f(f.start) == f(f.start) < f(np.log(5)) / 5
    xr.testing.assert_allclose(f.result(f.start).simspec, spect(gaussian, **SETTINGS).simspec)
    with pytest.raises(pomp.RunError, match="same in every simulation"):
        spect_objfun(gaussian, params={"q": 0, "r": 0}, **SETTINGS)()
    for weights in ([1, 2], -1, 0):
        with pytest.raises(pomp.ArgumentError, match="weights must be"):
            spect_objfun(gaussian, weights=weights, **SETTINGS)


def test_gaps_are_refused_unless_a_transform_fills_them_in_every_series(gaussian):
    y = pomp.obs(gaussian, "y").values.copy()
    y[4] = np.nan
    gappy = pomp.pomp(gaussian, data={"time": gaussian.times, "y": y}, times="time")
    with pytest.raises(pomp.ArgumentError, match="missing or infinite values in y"):
        spect(gappy, **SETTINGS)
    gaps = []

    def fill(x):
        gaps.append(np.flatnonzero(np.isnan(x)).tolist())
        return pd.Series(x).interpolate()

    assert np.isfinite(spect(gappy, transform_data=fill, **SETTINGS).simspec).all()
    assert gaps == [[4]] * 201


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"kernel_width": None}, "kernel_width is required"),
        ({"kernel_width": 13}, "needs 27 observations"),
        ({"nsim": 1}, "2 or more"),
        ({"detrend": "cubic"}, "detrend must be one of"),
        ({"vars": "yy"}, "Did you mean 'y'"),
        ({"transform_data": np.ones_like}, "data of y have no power"),
        ({"params": {"q": 0, "r": 0, "x_0": 0}}, "no log spectrum in 200 of 200"),
        ({"data": {"t": np.arange(1, 9) ** 2, "y": np.arange(8)}, "times": "t"}, "evenly spaced"),
    ],
)
def test_bad_input_is_named(gaussian, changes, message):
    with pytest.raises(pomp.PompError, match=message):
        spect(gaussian, **SETTINGS | changes)


def test_a_saved_result_never_loses_its_transform_in_silence(gaussian, tmp_path):
    result = spect(gaussian, transform_data=np.abs, detrend="linear", **SETTINGS)
    pomp.save(result, tmp_path / "spect.nc")
    back = pomp.load(tmp_path / "spect.nc", model=gaussian)
    assert isinstance(back, SpectResult) and "pval_all" in repr(back)
    again = spect(back, transform_data=np.abs, seed=1)
    xr.testing.assert_equal(again.to_dataset(), back.to_dataset())
    with pytest.raises(pomp.ArgumentError, match="Give it again"):
        spect(back)


def test_the_plot_has_a_panel_for_each_observable(replay):
    result = spect(replay, kernel_width=3, nsim=12)
    figure, given = pyplot.subplots(2)
    pyplot.close(figure)
    assert result.plot(given).tolist() == given.tolist()
    np.testing.assert_array_equal(given[1].lines[-1].get_ydata(), result.datspec[:, 1])
    assert given[1].get_title() == f"b, p = {float(result.pvals[1]):.3g}"
