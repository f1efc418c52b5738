"""The words from which keys are made."""

import numpy as np
from hypothesis import given
from hypothesis import strategies as st

from pypomp_core.variates.keys import derive


@given(st.integers(0, 2**64 - 1), st.lists(st.integers(-(2**63), 2**63 - 1), max_size=4))
def test_one_word_is_derived_as_an_array_of_words_is(word, path):
    assert derive(np.uint64(word), *path) == derive(np.array([word], np.uint64), *path)[0]
