import numpy as np
import pytest
from matplotlib import pyplot

import pypomp_core as pomp
from support import models


@pytest.fixture(scope="module")
def smoothed(gaussian):
    """With so few particles that a single filter's path is plainly biased."""
    return pomp.smooth(gaussian, 20, 1000, reps=2, seed=1)


def test_the_weighted_paths_have_the_kalman_smoother_s_mean(gaussian, smoothed):
    exact, weights = models.kalman(gaussian), smoothed.weights
    x = smoothed.to_dataset()["paths"].sel(state="x")[..., 1:]
    mean = (x * weights).sum(["rep", "filter"])
    error = np.sqrt((((x - mean) * weights) ** 2).sum(["rep", "filter"]))
    assert np.abs((mean - exact["smooth_mean"].values) / error).max() < 4
    unweighted = x.mean(["rep", "filter"]) - exact["smooth_mean"].values
    assert np.abs(unweighted / x.std(["rep", "filter"]) * np.sqrt(2000)).max() > 6
    median = smoothed.quantiles([0.5]).values[1:, 0, 0]
    np.testing.assert_allclose(median, exact["smooth_mean"], atol=0.2)
    assert smoothed.summary()["effective_paths"].item() == pytest.approx(1 / (weights**2).sum())


def test_its_tables_and_plot_show_the_paths(smoothed):
    table = smoothed.to_dataframe()
    assert table.query("time == 3")["weight"].sum() == pytest.approx(1)
    (axis,) = smoothed.plot()
    np.testing.assert_array_equal(
        axis.lines[0].get_ydata(), smoothed.quantiles([0.5]).values.ravel()
    )
    pyplot.close(axis.figure)
    with pytest.raises(pomp.ArgumentError, match="probs must be from 0 to 1"):
        smoothed.quantiles([2.5, 97.5])


def test_a_set_that_fails_has_no_quantiles(gaussian):
    with pytest.warns(pomp.PompWarning, match="1 of 2 runs failed"):
        both = pomp.smooth(gaussian, 20, 3, params=[{"r": -1}, {"r": 1}], seed=1)
    assert both.quantiles().isnull().all(["time", "state", "quantile"]).values.tolist() == [
        True,
        False,
    ]
    assert both.summary()["effective_paths"].isna().tolist() == [True, False]
