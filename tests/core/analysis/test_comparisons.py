import numpy as np
import pytest

import pypomp_core as pomp
from pypomp_core.analysis.comparisons import aic, lrt
from support import models


def fitted(result, df):
    return type(result)(result.to_dataset(), model=result._model, settings={"df": df})


@pytest.fixture(scope="module")
def filters(gaussian):
    return pomp.pfilter(gaussian, params=[{"a": -0.9}, {"a": 0.7}], Np=100, reps=3, seed=1)


def test_aic_of_numbers():
    table = aic({"small": -100}, large=(-95.5, 0.2), df={"small": 0, "large": 3})
    assert table.index.tolist() == ["large", "small"]
    np.testing.assert_array_equal(table, [[-95.5, 0.2, 3, 197, 0], [-100, np.nan, 0, 200, 3]])


def test_lrt_of_numbers():
    test = lrt((-103, 0.3), pomp.LogMeanExp(-100, 0.4), df=2)
    assert test.tolist() == pytest.approx([6, 1, 2, np.exp(-3)])
    with pytest.raises(pomp.ArgumentError, match="below the null's.*Search again"):
        lrt(-100, -103, df=1)
    for null, alternative in [(-100, -100.01), ((-100, 0.5), (-101, 0.5))]:
        assert lrt(null, alternative, df=1)["p_value"] == 1


def test_a_result_gives_its_best_row_and_its_df(filters):
    worse, best = filters.summary()[["loglik", "loglik_se"]].to_numpy()
    assert aic(fit=fitted(filters, 2)).iloc[0].tolist() == [*best, 2, 4 - 2 * best[0], 0]
    test = lrt(fitted(filters.isel(set=0), 1), fitted(filters, 4))
    assert test[["statistic", "df"]].tolist() == [2 * (best[0] - worse[0]), 3]


def test_mistakes(gaussian, filters):
    walked = pomp.mif(gaussian, Np=20, Nmif=1, rw_sd={"a": 0.1}, cooling_fraction_50=0.5, seed=1)
    other = pomp.pfilter(models.linear_gaussian(seed=1), Np=100, seed=1)
    for call, message in [
        (lambda: aic(a=walked, df={"a": 1}), "perturbed"),
        (lambda: lrt(filters, other, df=1), "different data"),
        (lambda: aic(a=filters), "how many parameters"),
        (lambda: aic(full=-1, df={"ful": 1}), "Did you mean 'full'"),
        (lambda: aic(a=-1, df={"a": 1.5}), "whole"),
        (lambda: aic(a=np.nan, df={"a": 1}), "finite"),
        (lambda: aic([-1, -2]), "by name"),
        (lambda: lrt(-2, -1), "Give df="),
        (lambda: lrt(fitted(filters, 3), fitted(filters, 2)), "more parameters"),
    ]:
        with pytest.raises(pomp.ArgumentError, match=message):
            call()
