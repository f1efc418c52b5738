import numpy as np
import pytest

import pypomp_core as pomp
from pypomp_core.methods.mle.step_size_check import warn_of_oversteps
from pypomp_core.runner.algorithm import FILTER_NEEDS
from pypomp_core.runner.options import start_runner
from pypomp_core.runner.prepare import prepare
from pypomp_core.runner.verbs import algorithm_for


@pytest.fixture(scope="module")
def model():
    """`rho` is a share of a large number. `shift` may have either sign, and starts near 0."""
    return pomp.pomp(
        {"time": np.arange(1, 21), "y": np.full(20, 50.0)},
        times="time",
        t0=0,
        rprocess=pomp.onestep(lambda x, shift, key: {"x": pomp.rnorm(key, shift)}),
        dmeasure=lambda y, x, rho: pomp.dnorm(y, 5000 * rho + x, 7.0, log=True),
        params={"rho": 0.01, "shift": 0.001, "x_0": 0},
    )


def check(model, params=None, **rw_sd):
    problem = prepare(pomp.mif, model, params, {}, FILTER_NEEDS, panels=True)
    sizes = algorithm_for(pomp.mif, problem).step_sizes(rw_sd, problem)
    warn_of_oversteps(start_runner("mif", 1, None, None, None), problem, sizes, 20)


def test_a_step_beyond_a_small_positive_value_is_measured_and_named(model):
    # Each of 20 reports, of variance 50, is then out by 100: about 2000 in all.
    with pytest.warns(
        pomp.PompWarning, match=r"by (199|200)\d for rho \(0.01 \+ 0.02\)\. .*partrans"
    ):
        check(model, rho=0.02, shift=0.02)


def test_a_parameter_that_merely_starts_near_zero_is_no_cause(model):
    check(model, rho=0.0002, shift=0.02)


def test_sound_walks_cost_no_filter(model, monkeypatch):
    monkeypatch.delattr("pypomp_core.methods.mle.step_size_check._logliks")
    check(model, rho=0.0002)
    check(model, [{"shift": 0.001}, {"shift": -0.001}], shift=0.02)
    check(pomp.pomp(model, partrans=pomp.parameter_trans(log="rho")), rho=0.02)


def test_a_panel_is_checked_too(model):
    panel = pomp.panel({"a": model, "b": model}, shared=["shift"])
    with pytest.warns(pomp.PompWarning, match=r"for rho\[a\].*for rho\[b\]"):
        check(panel, rho=0.02, shift=0.02)
