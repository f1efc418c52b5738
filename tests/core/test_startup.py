import subprocess
import sys

import pytest

from pypomp_core.cli import flags
from pypomp_core.methods.mle.random_walk import COOLINGS
from pypomp_core.model.data.calendars import UNITS

HELP = """
import contextlib, sys
from pypomp_core.cli.main import main
for words in (["--help"], ["profile", "--help"], ["crosscheck", "--help"], ["--version"]):
    with contextlib.suppress(SystemExit):
        main(words)
assert not {"jax", "numpy", "pandas", "xarray"} & sys.modules.keys()
"""
JAX_LATER = """
import importlib.util, os, sys
finders, variables = list(sys.meta_path), dict(os.environ)
import pypomp_core as pomp
assert "jax" not in sys.modules and os.environ == variables
assert importlib.util.find_spec("jax").origin  # as libraries look, without importing
import jax.numpy as jnp, jax
assert jnp.asarray(0.1).dtype == "float64" and jax.config.jax_compilation_cache_dir is None
assert sys.meta_path == finders and "pypomp" not in repr(jax.__spec__)
"""
JAX_FIRST = """
import jax.numpy as jnp
assert jnp.asarray(0.1).dtype == "float32"
import pypomp_core
assert jnp.asarray(0.1).dtype == "float64"
"""


def python(*words, **how):
    return subprocess.run([sys.executable, *words], capture_output=True, text=True, **how)


def test_help_imports_nothing_heavy():
    done = python("-c", HELP)
    assert done.returncode == 0, done.stderr
    assert all(word in done.stdout for word in ("translate", "--over", "--logliks"))
    assert (flags._COOLINGS, flags._UNITS) == (COOLINGS, UNITS)


@pytest.mark.slow
@pytest.mark.parametrize("code", [JAX_LATER, JAX_FIRST], ids=["later", "first"])
def test_float64_is_on_whenever_jax_is_imported(code):
    done = python("-c", code)
    assert done.returncode == 0, done.stderr
