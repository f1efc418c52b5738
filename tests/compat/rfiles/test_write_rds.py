import numpy as np
import pandas as pd
import pytest
import xarray as xr
from hypothesis import HealthCheck, given, settings
from hypothesis import strategies as st

import pypomp_core as pomp
from pypomp_compat.rfiles.values import load_values
from pypomp_compat.rfiles.write import write_rds
from support import live_r

MIXED = pd.DataFrame(
    {
        "x": [0.1, np.nan],
        "n": pd.array([1, None], "Int64"),
        "big": [2**40, 1],
        "flag": [True, False],
        "f": pd.Categorical(["b", None], ["b", "a"]),
        "s": ["=β", None],
        "day": pd.to_datetime(["1950-01-06", None]),
        "when": pd.to_datetime(["2020-06-01 12:30", None]),
    },
    pd.Index(["London", "Hull"], name="town"),
)


@pytest.fixture
def back(tmp_path):
    def round_trip(obj):
        write_rds(obj, tmp_path / "out.rds")
        return load_values(tmp_path / "out.rds")

    return round_trip


@pytest.fixture(scope="module")
def fit(gaussian):
    walk = pomp.rw_sd(a=0.02)
    return pomp.mif(gaussian, Np=20, Nmif=2, reps=2, rw_sd=walk, cooling_fraction_50=0.5, seed=1)


def test_numbers_by_name(back, gaussian, fit):
    for obj in (gaussian, gaussian.params, pd.Series(gaussian.params), pomp.coef(gaussian)):
        assert list(back(obj).items()) == list(gaussian.params.items())
    assert list(back(pomp.logmeanexp(pomp.logLik(fit), se=True)).index) == ["est", "se"]


def test_results(back, fit, gaussian):
    read = back(fit)
    assert read["estimates"]["a"].tolist() == pomp.coef(fit).sel(parameter="a").values.tolist()
    assert list(read["estimates"])[:3] == ["rep", "loglik", "status"]
    pd.testing.assert_frame_equal(read["traces"], fit.to_dataframe())
    pd.testing.assert_frame_equal(back(pomp.traces(fit)), fit.to_dataframe())
    assert list(back(pomp.pfilter(gaussian, Np=20, seed=1))) == ["estimates", "series"]
    sims = pomp.simulate(gaussian, nsim=2, seed=1)
    pd.testing.assert_frame_equal(back(sims), sims.to_dataframe())
    pd.testing.assert_frame_equal(back(pomp.states(sims)), sims.to_dataframe().drop(columns="y"))


def test_arrays_and_lists(back):
    tied = xr.DataArray([[1.0, 2]], {"time": [5, 5]}, ("rep", "time"), name="ess")
    read = back({"ess": tied, "rest": [np.arange(6).reshape(2, 3), "a", None]})
    assert read["ess"].to_dict("list") == {"rep": [0, 0], "time": [5, 5], "ess": [1, 2]}
    assert read["rest"][0].values.tolist() == [[0, 1, 2], [3, 4, 5]]
    assert read["rest"][1:] == ["a", None]


def test_only_a_meaningful_index_is_kept(back):
    assert back(MIXED).iloc[0].to_dict() == MIXED.reset_index().iloc[0].to_dict()
    assert list(back(pd.DataFrame({"a": [1, 2]}, [3, 7]))) == ["a"]
    assert list(back(MIXED.set_index("flag", append=True)))[:2] == ["town", "flag"]
    assert back(MIXED[:0]).shape[0] == 0


texts = st.text(st.characters(codec="utf-8", exclude_characters="\0"))


@pytest.mark.slow
@settings(suppress_health_check=[HealthCheck.function_scoped_fixture])
@given(
    rows=st.lists(
        st.tuples(st.floats(), st.integers(1 - 2**31, 2**31 - 1), st.booleans(), texts), min_size=1
    ),
    names=st.lists(texts, min_size=4, max_size=4),
)
def test_round_trip(back, rows, names):
    frame = pd.DataFrame(rows, columns=names)
    pd.testing.assert_frame_equal(back(frame), frame, check_exact=True)


def test_a_failure_leaves_the_old_file(back, tmp_path):
    back({"a": 1})
    with pytest.raises(pomp.ArgumentError, match="can't write a function"):
        back({"a": lambda: 1})
    assert load_values(tmp_path / "out.rds").to_dict() == {"a": 1}
    with pytest.raises(pomp.FileError, match="Can't write"):
        write_rds(1, tmp_path / "absent" / "out.rds")


IN_R = """
x <- readRDS("out.rds")
stopifnot(identical(x$mixed, data.frame(
  town=c("London", "Hull"), x=c(0.1, NA), n=c(1L, NA), big=c(2^40, 1), flag=c(TRUE, FALSE),
  f=factor(c("b", NA), c("b", "a")), s=c("=\\u03b2", NA), day=as.Date(c("1950-01-06", NA)),
  when=as.POSIXct(c("2020-06-01 12:30", NA), tz="UTC"))))
model <- pomp::pomp(data.frame(t=1, y=0), times="t", t0=0,
  rprocess=pomp::discrete_time(function(x, a, ...) c(x=a * x)),
  dmeasure=function(y, x, ..., log) dnorm(y, x, log=log))
for (params in list(x$one, x$fit$estimates[2, ]))
  stopifnot(all.equal(pomp::logLik(pomp::pfilter(model, params=params, Np=2)),
                      dnorm(0, x$fit$estimates$a[2], log=TRUE)))
"""


def test_r_reads_the_file_and_filters_at_the_estimates(tmp_path, fit):
    write_rds({"mixed": MIXED, "fit": fit, "one": pomp.coef(fit).isel(rep=1)}, tmp_path / "out.rds")
    (tmp_path / "check.R").write_text(IN_R)
    live_r.run(tmp_path / "check.R", tmp_path)
