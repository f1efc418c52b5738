import jax
import numpy as np
import pytest

import pypomp_core as pomp
from pypomp_core.backend.choice import backend_for
from pypomp_core.backend.native import assembly
from pypomp_core.variates.sampler import find_sampler


@pytest.fixture(scope="session")
def backend():
    try:
        return backend_for(find_sampler("native")[1])
    except pomp.PluginError as error:
        pytest.skip(str(error))


@pytest.fixture(scope="session")
def fused(backend):
    """`fused(function, *arrays)` is `vmap` over the last axis through a tape, or None."""

    def run(function, *args, threads=1, backend=backend):
        def whole(threads, *args):
            return backend.map_as_tape(threads, args[0].shape[-1], function, *args)

        return jax.tree.map(np.asarray, jax.jit(whole)(np.int64(threads), *args))

    return run


@pytest.fixture
def instructions(monkeypatch):
    """The names of the instructions that are laid out during the test."""
    names, encode = [], assembly._encoded

    def noted(step, *args):
        names.append(step.op)
        return encode(step, *args)

    monkeypatch.setattr(assembly, "_encoded", noted)
    return names
