"""The quick way to a dataset gives what xarray's own does."""

import numpy as np
import pytest
import xarray as xr
from hypothesis import given
from hypothesis import strategies as st

from pypomp_core.results.datasets import dataset

LABELS = [
    range(2), range(1, 3), ["a", "b"], ["b", "a"], [0, 1], [0.0, 1.0], ("x", [3, 4]), np.arange(2),
    np.arange(2.0), np.array([-0.0, 1]), np.array(["a", "b"]), np.array(["a", "b"], object),
]  # fmt: skip


@given(st.sampled_from(LABELS), st.sampled_from(["u", "y"]), st.integers(1, 3), st.integers(0, 9))
def test_it_equals_xarrays_own(labels, name, size, seed):
    values = np.random.default_rng(seed).random((2, size))
    arrays = {"v": (("x", "y"), values), name: (("y",), values[0])}
    arrays["status"] = (), np.array("ok", object)
    ours, theirs = dataset(arrays, {"x": labels}), xr.Dataset(arrays, {"x": labels})
    assert ours.identical(theirs) and list(ours.variables) == list(theirs.variables)
    for key, variable in theirs.variables.items():
        assert repr(ours[key].values) == repr(variable.values)


def test_two_datasets_share_nothing_that_can_be_changed():
    def made():
        return dataset({"u": (("x",), np.zeros(2))}, {"x": np.arange(2.0)})

    first = made()
    first["x"].attrs["unit"] = first["u"].attrs["unit"] = first.attrs["unit"] = "week"
    first["u"].values[0] = 1
    with pytest.raises(ValueError, match="read-only"):
        first["x"].values[0] = 5
    assert made().identical(xr.Dataset({"u": ("x", np.zeros(2))}, {"x": np.arange(2.0)}))
