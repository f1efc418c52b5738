"""Filters with few particles go side by side, and each keeps the bits that it has alone."""

import jax.numpy as jnp
import numpy as np
import pytest

import pypomp_core as pomp
from pypomp_core.engine.filter_group import FilterGroup
from pypomp_core.engine.time_loop import TimeLoop
from pypomp_core.runner import groups
from pypomp_core.variates.sampler import find_sampler
from support import bayes, models

pytestmark = pytest.mark.skipif(find_sampler(None)[0] != "native", reason="needs the kernel")


@pytest.fixture
def both(monkeypatch):
    """Check that a job gives the same either way. Gives its passes, in groups and alone."""
    passes, run = [], TimeLoop.run

    def counted(loop, *args, **more):
        made = run(loop, *args, **more)
        passes.append(isinstance(loop.recursion, FilterGroup))
        return made

    def compare(job):
        monkeypatch.setattr(groups, "_LEAST_WORK", np.inf)
        alone = job().to_dataset()
        monkeypatch.setattr(groups, "_LEAST_WORK", 0)
        monkeypatch.setattr(TimeLoop, "run", counted)
        assert job().to_dataset().identical(alone)
        return passes.count(True), passes.count(False)

    return compare


def test_replicates_share_a_pass(both, sir):
    assert both(lambda: pomp.pfilter(sir, 21, reps=15, seed=1, threads=1)) == (1, 0)


def test_each_thread_gets_a_group(both, sir):
    assert both(lambda: pomp.pfilter(sir, 21, reps=31, seed=1, threads=2)) == (2, 0)


def test_sets_share_a_pass_with_their_paths(both, sir):
    how = {"params": [{"Beta": beta} for beta in (1.2, 1.7, 2.5)], "filter_traj": True}
    assert both(lambda: pomp.pfilter(sir, 21, reps=5, seed=1, threads=1, **how)) == (1, 0)


def test_chains_share_their_passes(both):
    how = {"proposal": pomp.mvn_diag_rw({"a": 0.3, "q": 1.0}), "reps": 4, "seed": 1, "threads": 1}
    together, alone = both(lambda: pomp.pmcmc(bayes.MODEL, 21, 20, **how))
    assert together <= 21 and not alone


def test_a_failure_or_a_warning_belongs_to_its_own_filter(both):
    def step(x, z, a, key):
        return {"x": pomp.rnorm(key, a * x, 1), "z": jnp.log(a) + 0 * z}

    start = {"a": 0.5, "q": 1.0, "r": 0.8, "x_0": 1.0, "z_0": 0.0}
    model = models.linear_gaussian(n=5, rprocess=pomp.discrete_time(step), params=start)

    def job(odd):
        return lambda: pomp.pfilter(model, 21, params=[{}, odd, {}], seed=1, threads=1)

    with pytest.warns(pomp.PompWarning, match=r"\bz\b") as seen:
        assert both(job({"a": -0.5})) == (1, 0)
    assert len(seen) == 2 and str(seen[0].message) == str(seen[1].message)
    with pytest.warns(pomp.PompWarning, match="1 of 3 runs failed"):
        both(job({"r": -1.0}))


def test_code_that_is_left_to_xla_runs_alone(both):
    def dmeasure(y, x, r):
        return pomp.dnorm(y, x, r, log=True) + jnp.sort(jnp.stack([x, r]))[0]

    model = models.linear_gaussian(n=5, dmeasure=dmeasure)
    assert both(lambda: pomp.pfilter(model, 21, reps=4, seed=1, threads=1)) == (0, 4)


def test_a_checkpoint_keeps_each_run_of_a_group(both, sir, tmp_path):
    def job(**how):
        return pomp.pfilter(sir, 21, reps=15, seed=1, threads=1, **how)

    folders = iter([None, tmp_path])
    assert both(lambda: job(checkpoint=next(folders))) == (1, 0)
    assert both(lambda: job(checkpoint=tmp_path)) == (1, 0)  # no pass has been added
