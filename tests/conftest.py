import contextlib
import gc
import itertools
import os
import types

import jax
import matplotlib
import pytest
from hypothesis import settings

import pypomp_core as pomp
from support import models

os.environ["PYPOMP_COMPILE_CACHE"] = "off"  # for child processes too: tests count compilations
# Many tests call the CPU's library from JAX code of their own. test_gpu.py says how to use a GPU.
jax.config.update("jax_platforms", os.environ.setdefault("JAX_PLATFORMS", "cpu"))
matplotlib.use("Agg")
settings.register_profile("seeded", derandomize=True, deadline=None, max_examples=40, database=None)
settings.load_profile("seeded")

_compilations = []
jax.monitoring.register_event_duration_secs_listener(
    lambda event, *_, **__: _compilations.append(event) if "backend_compile" in event else None
)


def pytest_configure(config):
    """Only the quick tier runs, unless the command names a file or chooses with `-m`."""
    config.option.loadscopereorder = False  # xdist would leave a file of one long test till last
    names_a_file = any(argument.partition("::")[0].endswith(".py") for argument in config.args)
    if not (config.option.markexpr or names_a_file):
        config.option.markexpr = "not slow"


def pytest_collection_modifyitems(items):
    """The longest files go first, so that the workers finish together."""
    items.sort(key=lambda item: item.nodeid.startswith(("tests/compat/", "tests/core/")))


def pytest_collection_finish():
    """Tracing makes many objects that last, and looking through them for cycles is slow."""
    gc.freeze()
    gc.set_threshold(20_000)


@pytest.fixture
def compilations():
    """A function that gives the number of XLA compilations so far."""
    return _compilations.__len__


@pytest.fixture(scope="session")
def gaussian():
    return models.linear_gaussian()


@pytest.fixture(scope="session")
def sir():
    return models.sir()


@pytest.fixture
def offer():
    """`offer(models={...})` registers a plugin until the test ends, and gives its name."""
    numbers = itertools.count(1)
    with contextlib.ExitStack() as stack:

        def register(**kinds):
            plugin = types.ModuleType(f"guest{next(numbers)}")
            for kind, things in kinds.items():
                setattr(plugin, f"pypomp_{kind}", _hook(things))
            pomp.register_plugin(plugin, plugin.__name__)
            stack.callback(pomp.unregister_plugin, plugin.__name__)
            return plugin.__name__

        yield register


def _hook(things):
    return pomp.hookimpl(lambda: things)
