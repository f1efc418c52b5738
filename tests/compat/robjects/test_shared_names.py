"""R models in which a name means several things, and R's way with rates that vary with time."""

import numpy as np
import pandas as pd
import pytest
import xarray as xr

import pypomp_core as pomp
from pypomp_compat import crosscheck, read_rds, translate
from pypomp_compat.rfiles.objects import S4
from pypomp_compat.rfiles.values import load_values
from pypomp_compat.robjects import pfilter_mif
from pypomp_compat.robjects.models import Models
from pypomp_compat.robjects.names import distinct
from support import R_FILES

IN_R = pytest.approx(-4.62556981282, abs=1e-10)
STEP = "const double *p=&a; x=p[0]*x+p[2];"


def loglik(model, **how):
    return pomp.logLik(pomp.pfilter(model, 2, seed=1, **how)).item()


def changed(step=STEP, **params):
    """The slots of the saved model, with another step function and other parameters."""
    slots = load_values(R_FILES / "duplicate_param_block.rds").slots
    library = slots["solibs"][0]
    library["src"] = [text.replace(STEP, step) for text in library["src"]]
    return slots | ({"params": pd.Series(params, dtype=float)} if params else {})


def built(slots, warning):
    with pytest.warns(pomp.PompWarning, match=warning):
        return Models().own(slots)


def matrix(rows, values):
    return xr.DataArray(np.array(values, float), {"dim_0": rows}, ("dim_0", "dim_1"))


@pytest.mark.parametrize(("file", "name"), [("duplicate", "a_again"), ("shadowed", "y_parameter")])
def test_a_pointer_steps_over_every_parameter(file, name, tmp_path):
    with pytest.warns(pomp.PompWarning, match=f"is called '{name}'"):
        model = read_rds(R_FILES / f"{file}_param_block.rds")
    assert dict(model.params) == {"a": 0.8, name: 7, "b": 0.5, "c": 0.1}
    pomp.save(model, tmp_path / "model.nc")
    exec(translate(model), scope := {})
    for same in (model, scope["model"], pomp.load(tmp_path / "model.nc")):
        assert loglik(same) == IN_R
    assert loglik(model, params={"c": 9, name: 9}) == IN_R != loglik(model, params={"b": 9})


def test_a_search_keeps_each_entry_in_its_place():
    slots = changed()
    names, values = [*slots["params"].index], slots["params"].tolist()
    slots |= {
        **dict.fromkeys(["cond.logLik", "eff.sample.size"], np.ones(4)),
        "Np": [2],
        "loglik": [0],
        "cooling.fraction.50": [0.5],
        "cooling.type": ["geometric"],
        "traces": matrix(["loglik", *names], [[x, x] for x in [0, *values]]).T,
        "paramMatrix": matrix(names, [[x, x] for x in values]),
        "rw.sd": matrix(["c"], [[0.1] * 4]),
    }
    fit = pfilter_mif.as_result(pfilter_mif.mif_run(built(slots, "a_again"), slots))
    with pytest.warns(pomp.PompWarning, match="walks c, on which the likelihood doesn't depend"):
        more = pomp.resume(fit, 1, seed=1)
    assert pomp.coef(more).values[:3].tolist() == values[:3] and pomp.logLik(more) == IN_R


def test_a_name_that_no_snippet_can_reach_is_left_out():
    model = built(changed("x=a*x+b;", a=0.8, y=7, b=0.5), "parameter 'y' is left out")
    assert model.paramnames == ("a", "b") and loglik(model) == IN_R


def test_a_snippet_reads_the_kind_that_it_was_declared_with():
    slots = changed("x=a*x+y;", a=0.8, b=9, y=0.5)
    step = slots["rprocess"].slots["step.fn"].slots
    step.update(paramnames=["a", "y"], obsnames=[])
    assert loglik(built(slots, "'y' is called 'y_parameter'")) == IN_R


def test_a_pointer_steps_over_every_covariate():
    slots = changed("x=a*x+(&u)[3];", a=0.8, b=9)
    table = matrix(["u", "u", "y", "v"], [[x, x] for x in (1, 2, 3, 0.5)])
    slots["covar"].slots.update(times=np.array([0.0, 4]), table=table)
    slots["rprocess"].slots["step.fn"].slots["covarnames"] = ["u"]
    model = built(slots, "repeated covariate 'u'")
    assert model.covarnames == ("u", "u_again", "y_covariate", "v") and loglik(model) == IN_R


def test_a_pointer_steps_over_every_state_of_the_default_rinit(tmp_path):
    slots = changed("x=a*x+(&x)[3];") | {"rinit": None}
    names = ["a", "b", "x_0", "a_0", "x_0", "z_0"]
    slots["params"] = pd.Series([0.8, 9, 1, 2, 3, 0.5], names)
    model = built(slots, "state 'a' is called 'a_state'")
    pomp.save(model, tmp_path / "model.nc")
    assert loglik(model) == IN_R == loglik(pomp.load(tmp_path / "model.nc"))
    start = pomp.rinit(model, params={"x_0": 4}).squeeze().to_series().to_dict()
    assert start == {"x": 4, "a_state": 2, "x_again": 4, "z": 0.5}


def test_new_names_never_clash():
    rng, pool = np.random.default_rng(1), ["a", "a_again", "a.again", "a_state", "t", "", "state2"]
    for _ in range(300):
        names, taken = rng.choice(pool, 6).tolist(), rng.choice(pool[:4], 1).tolist()
        new = [name.replace(".", "_") for name in distinct("state", names, taken)]
        assert len({*new} - {"", "t", taken[0].replace(".", "_")}) == 6


def chain(rate):
    slots = changed(rate, a=50, b=0)
    process = slots["rprocess"].slots
    plugin = {"step.fn": None, "rate.fn": process["step.fn"], "hmax": [np.inf]}
    return slots | {"rprocess": S4("gillespieRprocPlugin", plugin | {"v": matrix(["x"], [[1]])})}


@pytest.mark.slow
def test_rates_that_vary_with_time_are_held_as_in_r():
    assert pomp.rprocess(Models().own(chain("rate=a;")), seed=1)[0] > 20  # with no warning
    model = built(chain("rate=a*t;"), "As in R, each is held")
    rates, events = model.rprocess.step_fun, dict(model.rprocess.events)
    exact = pomp.pomp(model, rprocess=pomp.gillespie(rates, events))
    assert pomp.rprocess(model, seed=1)[0] == 1 and pomp.rprocess(exact, seed=1)[0] > 10
    found = crosscheck(model, exact, Np=32, reps=4, seed=1).findings["outcome"]
    assert (found["steps"], found["rprocess"]) == ("skipped", "same")
