"""R's files, saved objects and C snippets.

The names in `__all__` are the public interface, with the modules `rmath`, `c99` and `pypomp`. Each
is imported when it is first used.
"""

import importlib as _importlib
from typing import TYPE_CHECKING as _TYPE_CHECKING
from typing import Any as _Any

if _TYPE_CHECKING:
    from pypomp_compat.checking.crosscheck import crosscheck
    from pypomp_compat.checking.result import CrossCheck
    from pypomp_compat.csnippet.snippet import Csnippet
    from pypomp_compat.model_file import translate
    from pypomp_compat.rfiles.write import write_rds
    from pypomp_compat.robjects.read import read_rds
    from pypomp_compat.tables.covariates import read_covariates
    from pypomp_compat.tables.data import read_data
    from pypomp_compat.tables.params import read_params

__all__ = [
    "CrossCheck",
    "Csnippet",
    "crosscheck",
    "read_covariates",
    "read_data",
    "read_params",
    "read_rds",
    "translate",
    "write_rds",
]

_HOMES = {
    "CrossCheck": "checking.result",
    "Csnippet": "csnippet.snippet",
    "crosscheck": "checking.crosscheck",
    "read_covariates": "tables.covariates",
    "read_data": "tables.data",
    "read_params": "tables.params",
    "read_rds": "robjects.read",
    "translate": "model_file",
    "write_rds": "rfiles.write",
}


def __getattr__(name: str) -> _Any:
    if name not in _HOMES:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    return getattr(_importlib.import_module(f"{__name__}.{_HOMES[name]}"), name)


def __dir__() -> list[str]:
    return [*__all__, "c99", "pypomp", "rmath"]
