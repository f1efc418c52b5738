import functools
import os
from unittest import mock

import pytest

import pypomp_core as pomp
from pypomp_core.testing.samplers import Drawer
from pypomp_plugins.samplers.native import INSTRUCTION_SETS, NativeSampler
from pypomp_plugins.samplers.portable import PortableSampler


@functools.cache
def drawer(name):
    if name == "portable":
        return Drawer(PortableSampler())
    try:
        with mock.patch.dict(os.environ, PYPOMP_SIMD="" if name == "native" else name):
            return Drawer(NativeSampler())
    except pomp.PluginError as error:
        pytest.skip(str(error))


@pytest.fixture(params=["native", "portable"])
def draw(request):
    return drawer(request.param)


@pytest.fixture(params=INSTRUCTION_SETS)
def native(request):
    return drawer(request.param)


@pytest.fixture
def portable():
    return drawer("portable")
