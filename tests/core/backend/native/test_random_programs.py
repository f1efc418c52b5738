"""On random programs a tape gives XLA's answers, and its check raises no false alarm."""

import pytest

from fuzz import programs
from pypomp_core.backend.native import flatten, indexing
from support import slow


@pytest.mark.parametrize("seed", [*range(2), *map(slow, range(2, 200))])
def test_a_random_program(backend, seed):
    assert programs.outcome(seed, backend) == "same"


@pytest.mark.slow
def test_the_programs_catch_a_reshape_that_is_taken_for_a_view(backend, monkeypatch):
    """Release 0.1.0 stepped through a table by the strides of NumPy's copy of its places."""

    def strides(places):
        return [stride // places.itemsize for stride in places.strides]

    for module in (flatten, indexing):
        monkeypatch.setattr(module, "even_spacing", strides)

    def caught(seed):
        try:
            return programs.outcome(seed, backend) == "differs"
        except Exception as error:
            return "read outside a table" in str(error)

    assert any(map(caught, range(16)))
