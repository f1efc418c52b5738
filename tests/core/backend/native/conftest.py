import jax
import numpy as np
import pytest

import pypomp_core as pomp
from pypomp_core.backend.native.lanewise import lanewise
from pypomp_core.variates.sampler import find_sampler


@pytest.fixture(scope="session")
def kernels():
    try:
        return find_sampler("native")[1]._kernels
    except pomp.PluginError as error:
        pytest.skip(str(error))


@pytest.fixture(scope="session")
def fused(kernels):
    """`fused(function, *vectors)` is `vmap` through a tape, or None."""

    def run(function, *args, threads=1, kernels=kernels):
        def whole(threads, *args):
            return lanewise(kernels, threads, len(args[0]), function, *args)

        return jax.tree.map(np.asarray, jax.jit(whole)(np.int64(threads), *args))

    return run
