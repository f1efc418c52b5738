import jax.numpy as jnp
import numpy as np
import pytest

import pypomp_core as pomp
from support import models

UNITS = [models.linear_gaussian(seed=k) for k in range(8)]
BLOCKS = [[f"x{k + 1}", f"y{k + 1}"] for k in range(8)]


def terms(y, x):
    return jnp.where(jnp.isnan(y), 0.0, pomp.dnorm(y, x, 0.8, log=True))


@pytest.fixture(scope="module")
def eight():
    """Eight independent copies of the linear Gaussian model, as one."""
    data = {f"y{k + 1}": pomp.obs(unit, "y").values for k, unit in enumerate(UNITS)}
    return pomp.pomp(
        data | {"time": UNITS[0].times},
        times="time",
        t0=0,
        rinit=lambda: {"x": jnp.ones(8)},
        rprocess=pomp.discrete_time(lambda x, key: {"x": pomp.rnorm(key, 0.7 * x, 1.0)}),
        dmeasure=lambda y, x: terms(y, x).sum(),
    )


def test_independent_blocks_have_their_exact_likelihoods_with_less_noise(eight):
    exact = np.array([models.kalman(unit)["cond_loglik"] for unit in UNITS])
    filters = pomp.bpfilter(eight, 1000, blocks=BLOCKS, reps=20, seed=1)
    each = filters.to_dataset()["block_cond_loglik"]
    np.testing.assert_allclose(each.sum("block"), pomp.cond_logLik(filters))
    pooled = pomp.logmeanexp(each.sum("time"), se=True)
    assert np.abs((pooled.est - exact.sum(axis=1)) / pooled.se).max() < 4
    assert abs(pomp.logLik(filters).mean() - exact.sum()) < 1.5
    plain = pomp.pfilter(eight, 1000, reps=20, seed=1)
    assert pomp.logLik(filters).var() < pomp.logLik(plain).var() / 4


@pytest.mark.parametrize(
    "dmeasure",
    [
        lambda y, x: pomp.dnorm(y, x, 0.8, log=True).sum(),
        lambda y, x: jnp.where(jnp.isnan(y).any(), 0.0, terms(y, x).sum()),
    ],
    ids=["takes no missing value", "ignores a row with one"],
)
def test_a_density_that_does_not_split_by_block_is_refused(eight, dmeasure):
    with pytest.raises(pomp.RunError, match="at time 1.*must add up"):
        pomp.bpfilter(
            eight, 10, blocks=[[n for b in BLOCKS[1:] for n in b], BLOCKS[0]], dmeasure=dmeasure
        )


@pytest.mark.parametrize(
    ("blocks", "message"),
    [
        (None, "list of lists"),
        (["x1", "y1"], "list of lists"),
        (BLOCKS[1:], "'x1' must be in one block, and is in 0"),
        ([*BLOCKS, ["y2"]], "'y2' must be in one block, and is in 2"),
        ([*BLOCKS, ["z"]], "'z', which is no state"),
    ],
)
def test_bad_blocks(eight, blocks, message):
    with pytest.raises(pomp.ArgumentError, match=message):
        pomp.bpfilter(eight, 10, blocks=blocks)
