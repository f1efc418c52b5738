"""What R pomp calls things, or called them before version 2.0, and what to write here."""

from collections.abc import Iterable
from typing import NoReturn

from pypomp_core.base.errors import PompError

_TODAY = {
    "initializer": "rinit=",
    "zeronames": "accumvars=",
    "tcovar": "covar=covariate_table(table, times=...)",
    "toEstimationScale": "partrans=parameter_trans(toEst=..., fromEst=...)",
    "fromEstimationScale": "partrans=parameter_trans(toEst=..., fromEst=...)",
    "parameter_transform": "partrans=parameter_trans(toEst=..., fromEst=...)",
    "parameter_inv_transform": "partrans=parameter_trans(toEst=..., fromEst=...)",
    "measurement_model": "dmeasure= and rmeasure=",
    "skeleton_type": "skeleton=vectorfield(f) or skeleton=map(f, delta_t)",
    "start": "params=",
    "transform": "partrans=, which mif always applies",
    "tol": "a floor in dmeasure itself",
    "max_fail": "a floor in dmeasure itself",
    "euler_sim": "euler",
    "discrete_time_sim": "discrete_time",
    "onestep_sim": "onestep",
    "init_state": "rinit",
    "conv_rec": "traces",
}
# R's generic functions that go by another name here, or are methods.
_GENERICS = {
    "as_data_frame": "result.to_dataframe()",
    "as_pomp": "result.model",
    "continue_": "pomp.resume",
    "plot": "result.plot()",
    "summary": "result.summary()",
}


class _FormerName(PompError, AttributeError):
    """The package was asked for a function by a name that it has, or had, in R."""


def advice(name: str) -> str | None:
    """What to write in place of a name from before pomp 2.0, or None if this is no such name."""
    today = _TODAY.get(name.replace(".", "_"))
    return today and f"'{name}' is from before pomp 2.0. Today, write {today}."


def missing_attribute(name: str, public: Iterable[str]) -> NoReturn:
    if text := advice(name):
        raise _FormerName(text)
    message = f"module 'pypomp_core' has no attribute {name!r}"
    cases = {known.lower(): f"pomp.{known}" for known in public}
    if instead := _GENERICS.get(name) or cases.get(name.lower()):
        raise _FormerName(f"{message}. Write {instead}.")
    raise AttributeError(message)
