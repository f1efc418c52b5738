"""Each check of a model passes what is right, catches a planted mistake, or says why it can't."""

import json
import subprocess
import sys
import warnings

import jax.numpy as jnp
import numpy as np
import pandas as pd
import pytest

import pypomp_core as pomp
from pypomp_core import testing
from pypomp_core.cli.main import main
from pypomp_core.runner.options import start_runner
from pypomp_core.testing import models as suite
from support import models


def found(name, model, Np=None, **changes):
    """One check alone, on a copy that may have warned as it was built."""
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", pomp.PompWarning)
        model = pomp.pomp(model, **changes)
    return suite.checks(model, start_runner("check", 1, threads=1), Np, 10)[name]()


def test_a_sound_model_passes_each_check(sir):
    table = testing.assert_conforms(pomp.pomp(sir, rprocess=fine_steps()), seed=1).to_dataframe()
    assert table["check"].tolist() == ["measurement", "transforms", "states", "step"]
    assert set(table["status"]) == {"passed"}
    assert table["value"][0] == pytest.approx(1, abs=0.02)


def fine_steps():
    return pomp.euler(models.sir_step, 1 / 32)


def normal(y, x, sd):
    return pomp.dnorm(y, x, sd, log=True)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("dmeasure", "params", "words"),
    [
        (lambda y, x, r: normal(y, x, r) + np.log(1.04), {}, "total probability"),
        (lambda y, x, r: -0.5 * ((y - x) / r) ** 2 - jnp.log(r), {}, "density is about 2."),
        (lambda y, x, r: normal(y, x + 0.04, r), {}, "centre of y"),
        (lambda y, x, r: normal(y, x, 1.04 * r), {}, "spread of y"),
        (lambda y, x, r: normal(y, x, r**2), {"r": 1}, "disagree"),
        (lambda y, x, r, t: normal(y, x + (t == 7) / 2, r), {}, "most of all at time 7 with"),
        (lambda y, x: pomp.dgamma(y, x**2, log=True), {}, "a log density of -inf"),
        (lambda x, r: normal(x, x, r), {}, "none of the observables"),
    ],
)
def test_a_density_that_is_not_the_draws(gaussian, dmeasure, params, words):
    finding = found("measurement", gaussian, dmeasure=dmeasure, params=params)
    assert finding.status == "failed" and words in finding.detail


@pytest.mark.slow
def test_counts_censoring_and_missing_draws(gaussian):
    def rmeasure(x, r, key):
        k1, k2, k3 = pomp.split(key, 3)
        count = jnp.where(pomp.runif(k3) < 0.2, jnp.nan, pomp.rpois(k2, jnp.exp(x)))
        return {"level": jnp.maximum(pomp.rnorm(k1, x, r), 0), "count": count, "spare": x}

    def right(level, count, x, r):
        of_level = jnp.where(level > 0, normal(level, x, r), pomp.pnorm(0, x, r, log_p=True))
        return of_level + pomp.dpois(count, jnp.exp(x), log=True)

    def uncensored(level, count, x, r):
        return normal(level, x, r) + pomp.dpois(count, jnp.exp(x), log=True)

    parts = {"data": None, "obsnames": ["level", "count", "spare"], "rmeasure": rmeasure}
    finding = found("measurement", gaussian, dmeasure=right, **parts)
    assert finding.status == "passed" and "ignores spare" in finding.detail
    assert found("measurement", gaussian, dmeasure=uncensored, **parts).status == "failed"


@pytest.mark.parametrize(
    ("trans", "params", "words"),
    [
        ((lambda q: {"q": jnp.log(q)}, lambda q: {"q": jnp.exp(2 * q)}), {}, "not inverses"),
        ((lambda q: {"q": q**2}, lambda q: {"q": jnp.sqrt(q)}), {}, "can make q NaN"),
        ({"logit": "a"}, {"a": 1.2}, "become NaN: a=1.2"),
    ],
)
def test_transforms_that_do_not_invert(trans, params, words):
    named = isinstance(trans, dict)
    scales = pomp.parameter_trans(**trans) if named else pomp.parameter_trans(*trans)
    bare = pomp.pomp(times=[1], t0=0, params={"a": 0.5, "q": 1.0} | params, partrans=scales)
    with pytest.raises(AssertionError, match=f"FAILED +transforms(?s:.*){words.split()[-1]}"):
        testing.assert_conforms(bare, seed=1)


def test_a_state_that_does_not_stay_finite(gaussian):
    def step(x, key):
        return {"x": jnp.where(x > 3, jnp.inf, pomp.rnorm(key, 0.7 * x))}

    finding = found("states", gaussian, rprocess=pomp.discrete_time(step), rmeasure=None)
    assert finding.status == "failed" and "x=inf at time" in finding.detail


def test_a_rate_without_dt(sir):
    def step(S, I, H, Beta, gamma, N, key):
        return models.sir_step(S, I, H, Beta, gamma, N, key, 1 / 4)

    finding = found("step", sir, rprocess=pomp.euler(step, 1 / 4))
    assert finding.status == "failed" and finding.value < -5


def test_a_noisy_movement_is_not_a_pass():
    before, after = np.random.default_rng(1).normal(-100, 5, (2, 10))
    assert suite._movement(before, after, 0.1, 2).status == "skipped"
    assert suite._movement(before, after, 0.1, 20).status == "passed"


def test_what_does_not_apply_says_so(gaussian):
    def noisy(y, x, key):
        return normal(y, x, 1 + pomp.runif(key))

    timeless = pomp.euler(gaussian.rprocess.step_fun, 1)
    findings = {
        "rmeasure, which the model lacks": found("measurement", gaussian, rmeasure=None),
        "Monte Carlo": found("measurement", gaussian, dmeasure=noisy),
        "has a transform": found("transforms", gaussian, partrans=None),
        "discrete_time": found("step", gaussian),
        "time is discrete": found("step", gaussian, rprocess=timeless),
    }
    for words, finding in findings.items():
        assert finding.status == "skipped" and words in finding.detail


SCRIPT = """
import pypomp_core as pomp
from support import models
print("building")
good = models.linear_gaussian()
bad = pomp.pomp(good, dmeasure=lambda y, x, r: pomp.dnorm(y, x, 1.04 * r, log=True))
both = pomp.panel({"north": good, "south": bad})
empty = pomp.pomp(times=[1], t0=0)
def first(key, weights): return (0 * weights).astype(int)
"""


def test_the_command(tmp_path, monkeypatch, capsys, offer):
    def run(line, status):
        assert main(["check", *line.split()]) == status
        return getattr(capsys.readouterr(), "err" if status == 1 else "out")

    monkeypatch.chdir(tmp_path)
    monkeypatch.syspath_prepend(tmp_path)
    (tmp_path / "my.py").write_text(SCRIPT)
    assert "my.py:good: 3 passed, 1 skipped (seed=1)" in run("my.py:good --set r=2 --seed 1", 0)
    report = json.loads(run("my.py:both --seed 1 --json --out report.csv", 3))
    failed = [(row["unit"], row["check"]) for row in report["table"] if row["status"] == "failed"]
    assert failed == [("south", "measurement")] and report["passed"] is False
    assert len(pd.read_csv("report.csv")) == 8
    assert "4 skipped" in run("my.py:empty", 4)
    assert "FAILED   zeros" in run("resampler:my.py:first", 3)
    assert "Did you mean 'systematic'" in run("sytematic", 1)
    assert "takes no parameters" in run("systematic --set a=1", 1)
    assert "Np is for checking a model" in run("systematic --Np 10", 1)
    assert "2 or more" in run("my.py:good --reps 1", 1)
    offer(models={"residual": models.sir})
    assert "model:residual or resampler:residual" in run("residual", 1)


@pytest.mark.slow
def test_the_module_needs_no_pytest():
    code = "import sys; sys.modules['pytest'] = None; from pypomp_core.testing import *; check"
    subprocess.run([sys.executable, "-c", code], check=True)
