import jax
import numpy as np
import pytest

import pypomp_core as pomp
from pypomp_core.backend.choice import backend_for
from pypomp_core.variates.sampler import find_sampler


@pytest.fixture(scope="session")
def backend():
    try:
        return backend_for(find_sampler("native")[1])
    except pomp.PluginError as error:
        pytest.skip(str(error))


@pytest.fixture(scope="session")
def fused(backend):
    """`fused(function, *vectors)` is `vmap` through a tape, or None."""

    def run(function, *args, threads=1, backend=backend):
        def whole(threads, *args):
            return backend.map_as_tape(threads, len(args[0]), function, *args)

        return jax.tree.map(np.asarray, jax.jit(whole)(np.int64(threads), *args))

    return run
