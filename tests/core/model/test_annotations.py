import sys

import pytest

import pypomp_core as pomp
from support import models


@pytest.mark.skipif(sys.version_info < (3, 14), reason="Annotations are evaluated at once.")
def test_an_annotation_may_name_what_only_a_type_checker_imports():
    scope = {}
    exec("def step(x: Array) -> State:\n    return {'x': x + 1}", scope)
    assert pomp.states(pomp.simulate(models.counter([1], 0, pomp.onestep(scope["step"])))) == 1
