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
    """Transform the measles model's parameters to the estimation scale.

    It takes logs of the rates, logits of the probabilities, and logs of the initial shares.

    Parameters
    ----------
    theta : dict
        The parameters, on the natural scale.

    Returns
    -------
    dict
        The parameters, on the estimation scale.

    Examples
    --------
    >>> from pypomp_compat.pypomp import UKMeasles
    >>> from pypomp_compat.pypomp.measles import model_001b
    >>> theta = UKMeasles.AK_mles()["London"].to_dict()
    >>> transformed = model_001b.to_est(theta)
    """
    return _transform().to_est(theta)


def from_est(theta: _Mapping[str, _Any]) -> dict[str, _Any]:
    """Transform the measles model's parameters back from the estimation scale.

    Parameters
    ----------
    theta : dict
        The parameters, on the estimation scale.

    Returns
    -------
    dict
        The parameters, on the natural scale.

    Examples
    --------
    >>> from pypomp_compat.pypomp import UKMeasles
    >>> from pypomp_compat.pypomp.measles import model_001b
    >>> theta = UKMeasles.AK_mles()["London"].to_dict()
    >>> again = model_001b.from_est(model_001b.to_est(theta))
    """
    return _transform().from_est(theta)


@_functools.cache
def _transform() -> _Any:
    return _pomp.load_model("measles", form="001b")._program("partrans").transform


__getattr__ = _unsupported.module_getattr(__name__)
