import numpy as np
import pandas as pd
import pytest
from matplotlib import pyplot

import pypomp_core as pomp
from pypomp_core.results.pairs import pairs


@pytest.fixture(autouse=True)
def closing():
    yield
    pyplot.close("all")


@pytest.fixture(scope="module")
def paths(sir):
    return pomp.simulate(sir, time_unit="week", time_origin="2020-01-06", nsim=21, seed=1)


def test_an_envelope_holds_the_quantiles(paths):
    own = pyplot.subplots()[1]
    (axis,) = paths.plot(own, vars="reports", envelope=0.8)
    reports = np.sort(pomp.obs(paths, "reports"), axis=0)
    median, data = axis.lines
    assert axis is own and axis.get_xlabel() == "date"
    assert data.get_xdata()[0] == np.datetime64("2020-01-13") and data.get_ydata()[0] == 6
    assert median.get_ydata().tolist() == reports[10].tolist()
    edges = axis.collections[0].get_paths()[0].vertices[:, 1]
    assert set(edges.round(9)) == {*reports[2], *reports[18]}


def test_each_set_has_its_own_envelope(sir):
    paths = pomp.simulate(sir, params=[{"rho": 0.0}, {"rho": 1.0}], nsim=21, seed=1)
    low, high, _ = paths.plot(vars="reports", envelope=True)[0].lines
    assert low.get_ydata().max() == 0 and high.get_ydata().max() > 50


def test_a_log_scale_keeps_zeros(paths, sir):
    assert paths.plot(vars="S", log=True)[0].get_yscale() == "log"
    none = pomp.simulate(sir, params={"Beta": 0}, seed=1)
    assert none.plot(vars="I", log=True)[0].get_yscale() == "symlog"
    axes = pomp.pfilter(sir, Np=20, seed=1).plot(log=True)
    assert [axis.get_yscale() for axis in axes] == ["log", "log", "linear"]


def test_mistakes(paths):
    with pytest.raises(pomp.PompError, match="Did you mean 'reports'"):
        paths.plot(vars="report")
    with pytest.raises(pomp.ArgumentError, match="between 0 and 1"):
        paths.plot(envelope=95)
    with pytest.raises(pomp.ArgumentError, match="nsim"):
        paths.isel(sim=0).plot(envelope=True)


def test_pairs():
    table = pd.DataFrame(
        {"a": [1, 2, 3], "b": [6, 4, 5], "loglik": [-1, -2, -np.inf], "loglik_se": [0, 1, 2]}
    ).assign(fixed=7.0, status="ok")
    axes = pairs(table, starts=[{"a": 0, "b": 9}])
    assert [axis.get_xlabel() for axis in axes[-1]] == ["loglik", "a", "b"]
    starts, ends = (points.get_offsets().tolist() for points in axes[2, 1].collections)
    assert starts == [[0, 9]] and ends == [[1, 6], [2, 4], [3, 5]]
    own = pyplot.subplots(2, 2)[1]
    assert pairs(table, "b", ax=own)[1, 0] is own[1, 0]
    with pytest.raises(pomp.ArgumentError, match="2 by 2 panels, and ax holds 9"):
        pairs(table, "b", ax=pyplot.subplots(3, 3)[1])
    with pytest.raises(pomp.ArgumentError, match="3 by 3"):
        pairs(table, ax=own)
    with pytest.raises(pomp.ArgumentError, match="that vary"):
        pairs(table[:1])


def test_html_in_a_label_stays_text(sir):
    label = "<script>alert(1)</script>"
    result = pomp.pfilter(sir, Np=20, params=pd.DataFrame({"rho": 0.5}, [label]), seed=1)
    assert f"{pomp.logLik(result).item():.7g}" in result._repr_html_()
    for shown in (result, pomp.pomp({"time": [1], label: [2]}, t0=0)):
        assert "<script>" not in shown._repr_html_() and "&lt;script&gt;" in shown._repr_html_()
