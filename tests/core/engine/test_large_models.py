"""The states and walkers travel as one table, which changes no result and keeps programs small."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from scipy import special

import pypomp_core as pomp
from pypomp_core import extend
from pypomp_core.backend import cache, compiler
from pypomp_core.engine import scales
from pypomp_core.engine.filter_step import Filter
from pypomp_core.engine.recursion import Recursion
from pypomp_core.engine.simulator import Simulator
from pypomp_core.model.components import transforms
from pypomp_core.variates.sampler import find_sampler


@pytest.fixture(autouse=True)
def native():
    try:
        find_sampler("native")
    except pomp.PluginError as error:
        pytest.skip(str(error))
    compiler._memory.cache_clear()
    yield
    compiler._memory.cache_clear()


def towns(size):
    coupling = np.random.default_rng(1).random((size, size)) / size

    def step(I, C, b, key):
        pomp.stop_if(C < 0, "C is negative.")
        new = pomp.rpois(key, 1 + b * (coupling @ I))
        return {"I": new, "C": C + new.mean()}

    return pomp.pomp(
        {"time": [2, 4, 6], "y": [3, 2, 4]},
        times="time",
        t0=0,
        rinit=lambda: {"I": jnp.ones(size), "C": 0.0},
        rprocess=pomp.discrete_time(step),
        dmeasure=lambda y, C: pomp.dpois(y, C, log=True),
        rmeasure=lambda C, key: {"y": pomp.rpois(key, C)},
        accumvars="C",
        partrans=pomp.parameter_trans(log="b"),
        params={f"b{i + 1}": 0.5 + i / 1000 for i in range(size)},
    )


def mif(model):
    return pomp.mif(model, 30, 2, rw_sd={"b": 0.1}, cooling_fraction_50=0.5, seed=1)


def pfilter(model):
    return pomp.pfilter(model, Np=30, filter_mean=True, save_states="filter", seed=1)


def simulate(model):
    return pomp.simulate(model, 3, params=[{"b1": 0.1}, {"b2": 0.9}], seed=1)


@pytest.mark.parametrize("verb", [mif, pfilter, simulate])
def test_the_program_for_xla_does_not_grow_with_the_model(verb, monkeypatch):
    lines, compile = [], cache.load_or_compile

    def counted(lowered, *args):
        lines[-1] += lowered.as_text().count("\n")
        return compile(lowered, *args)

    monkeypatch.setattr(cache, "load_or_compile", counted)
    for size in (20, 120):
        lines.append(0)
        verb(towns(size))
    assert lines[1] < lines[0] + 20


@pytest.mark.parametrize("verb", [mif, pfilter, simulate])
def test_a_table_gives_what_separate_arrays_give(verb, monkeypatch):
    model = towns(10)
    together = verb(model).to_dataset()
    compiler._memory.cache_clear()
    for kind in (Filter, Simulator):
        monkeypatch.setattr(kind, "packs", False)
    monkeypatch.setattr(Recursion, "each_by_tape", lambda *_: None)
    monkeypatch.setattr(transforms, "_FEW", 100)
    assert verb(model).to_dataset().equals(together)


def _backwards(context, particles):
    return jax.tree.map(lambda values: values[::-1], particles)


def _there_and_back(context, particles):
    assert type(particles.states) is dict
    return _backwards(context, _backwards(context, context.rprocess(particles)))


def _marked(context, particles):
    moved = context.rprocess(particles)
    moved.states["C"] += 1
    return moved


def test_a_method_s_own_parts_see_dictionaries_of_vectors():
    found = {}

    class Own(extend.ParticleAlgorithm):
        def step(self, run, state):
            for part in (extend.FilterContext.rprocess, _there_and_back, _marked):
                collect = {"C": lambda context, seen: seen.predicted.states["C"]}
                filtered = run.filter(extend.FilterStep(propagate=part, collect=collect))
                found[part] = filtered.rows.pop("C")
            return {"cond_loglik": filtered.rows["cond_loglik"], "ess": filtered.rows["ess"]}

    @extend.verb(Own)
    def own(model, /, Np=None, **options):
        """A filter with parts of its own."""
        return extend.run_method(own, model, {"Np": Np}, options)

    own(towns(3), Np=20, seed=1)
    plain, turned, marked = found.values()
    np.testing.assert_array_equal(turned, plain)
    np.testing.assert_array_equal(marked[0], plain[0] + 1)


def test_each_column_of_a_table_of_parameters_gets_its_own_transform():
    names = [*(f"{stem}{i}" for i in range(1, 11) for stem in "ab"), "s1", "free", "s2", "own"]
    model = pomp.pomp(
        {"time": [1], "y": [1]},
        times="time",
        t0=0,
        rinit=lambda: {"x": 0.0},
        partrans=pomp.parameter_trans(
            lambda own: {"own": 2 * own},
            lambda own: {"own": own / 2},
            log="a",
            logit="b",
            barycentric=["s1", "s2"],
        ),
        params=dict.fromkeys(names, 0.5),
    )
    natural = np.random.default_rng(1).uniform(0.1, 0.9, (70, len(names)))
    natural[:, 22] = 1 - natural[:, 20]
    right = np.log(natural)
    right[:, 1:20:2] = special.logit(natural[:, 1:20:2])
    right[:, 21], right[:, 23] = natural[:, 21], 2 * natural[:, 23]
    np.testing.assert_allclose(scales.to_est(model._program("mif"), natural), right, atol=1e-14)
    np.testing.assert_allclose(scales.from_est(model._program("mif"), right), natural, atol=1e-14)
