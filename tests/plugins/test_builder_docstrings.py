"""The options of the built-in models, datasets and resamplers are public, so they are described."""

import inspect

import pytest

import pypomp_core as pomp
from support.public import offers
from test_docstrings import faults, run_examples

BUILDERS = offers().query("kind in ('model', 'dataset', 'resampler')")[["kind", "name"]].values


@pytest.mark.parametrize(("kind", "name"), BUILDERS)
def test_the_docstring_is_whole(kind, name):
    assert list(faults(pomp.load_plugin(kind, name))) == []


@pytest.mark.slow
@pytest.mark.parametrize(("kind", "name"), BUILDERS)
def test_the_example_runs(kind, name):
    assert run_examples(name, inspect.getdoc(pomp.load_plugin(kind, name))) == ""
