"""Each check of a sampler or a resampler catches a planted mistake."""

import jax.numpy as jnp
import pytest

import pypomp_core as pomp
from pypomp_core import testing
from pypomp_core.testing import samplers
from pypomp_plugins.resamplers import systematic


@pytest.fixture(scope="module")
def faulty():
    try:
        sound = pomp.load_plugin("sampler", "native")()
    except pomp.PluginError:
        sound = pomp.load_plugin("sampler", "portable")()

    class Faulty(pomp.Sampler):
        def normal(self, words):
            return sound.normal(words // 2) * 1.01

        def gamma(self, words, shape):
            return sound.gamma(words + jnp.uint64(words.size), shape + 0.01)

        def poisson(self, words, mean):
            return sound.poisson(words, mean).astype(jnp.float32)

        def binomial(self, words, size, prob):
            return sound.binomial(words, jnp.floor(size), prob * 0.99)

    return Faulty()


def test_each_check_of_a_sampler_can_fail(faulty, monkeypatch):
    monkeypatch.setattr(samplers, "BINOMIALS", [(100, 0.1)])
    monkeypatch.setattr(samplers, "SHAPES", [0.355])
    table = testing.check(faulty, seed=1).to_dataframe().set_index("check")
    assert set(table["status"]) == {"failed"}
    assert "must return float64" in table["detail"]["poisson"]
    assert "and must give" in table["detail"]["edges"]


def test_words_that_are_misused(faulty):
    class Close(type(faulty)):
        def poisson(self, words, mean):
            return super().poisson(words, mean).astype(float)

    checks = samplers.checks(Close(), 1)
    assert "gamma depends on its place" in checks["words"]().detail
    finding = checks["independence"]()
    assert finding.status == "failed" and "normal from words that differ by 1" in finding.detail


@pytest.mark.slow
@pytest.mark.parametrize(
    ("resampler", "failed", "words"),
    [
        (lambda key, w: systematic(key, w) + 1, "indices", "the index"),
        (lambda key, w: systematic(key, w)[1:], "indices", "must return 8 integers"),
        (lambda key, w: float(w.sum()), "indices", "It raised"),
        (lambda key, w: systematic(key, w + 1e-4), "zeros", "weight 0"),
        (lambda key, w: systematic(key, w**1.1), "bias", "not in proportion"),
    ],
)
def test_each_check_of_a_resampler_can_fail(resampler, failed, words):
    rows = testing.check(resampler, seed=1).to_dataframe().query("status == 'failed'")
    assert rows["check"].iloc[0] == failed and words in rows["detail"].iloc[0]


def test_what_is_no_subject():
    with pytest.raises(pomp.ArgumentError, match="call it first"):
        testing.check(pomp.load_plugin("model", "gompertz"))
    with pytest.raises(pomp.PluginError, match="lacks binomial, gamma, normal, poisson"):
        testing.check(type("Empty", (pomp.Sampler,), {}))
