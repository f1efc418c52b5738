"""The names and transforms of `load_model("measles", form="001b")`."""

import functools as _functools
from collections.abc import Mapping as _Mapping
from typing import Any as _Any

import pypomp_core as _pomp
from pypomp_compat.pypomp import _uk_measles, _unsupported

__all__ = ["accumvars", "from_est", "param_names", "statenames", "to_est"]

statenames = list(_uk_measles.STATES)
accumvars = ["W", "C"]
param_names = _uk_measles.PARAMETERS


def to_est(theta: _Mapping[str, _Any]) -> dict[str, _Any]:
    """Logs of the rates, logits of the probabilities, and logs of the initial shares."""
    return _transform().to_est(theta)


def from_est(theta: _Mapping[str, _Any]) -> dict[str, _Any]:
    """The inverse of `to_est`."""
    return _transform().from_est(theta)


@_functools.cache
def _transform() -> _Any:
    return _pomp.load_model("measles", form="001b")._program("partrans").transform


__getattr__ = _unsupported.module_getattr(__name__)
