"""What to write here in place of R's names: its slots, its generics and its former arguments."""

from collections.abc import Collection, Iterable
from typing import NoReturn

from pypomp_core.base.errors import PompError, suggest

# The names that R pomp had before version 2.0, and what to write today.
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

_FUNCTIONS = """coef cond_logLik covariates covmat eff_sample_size filter_mean filter_traj forecast
    gradient logLik obs pred_mean pred_var saved_states states time timezero traces""".split()  # noqa: SIM905
# The accessor for each of R's slots and columns. The keys are spelt as `_letters` gives them.
_ACCESSORS = {name.lower().replace("_", ""): name for name in _FUNCTIONS} | {
    "params": "coef",
    "coefficients": "coef",
    "data": "obs",
    "times": "time",
    "t0": "timezero",
    "covar": "covariates",
    "ess": "eff_sample_size",
    "trace": "traces",
    "convrec": "traces",
    "loglikelihood": "logLik",
}


class NoAttribute(PompError, AttributeError):
    """The package, a model or a result was asked for an attribute that it doesn't have."""


class NoItem(PompError, TypeError):
    """A result was indexed, as a list is in R."""


def _letters(name: str) -> str:
    return name.lower().replace("_", "").replace(".", "")


def accessor_for(name: str) -> str | None:
    """The function that gives what R keeps in the slot or column of this name, if there is one."""
    return _ACCESSORS.get(_letters(name))


def what_to_write(name: str, owner: str, attributes: Collection[str]) -> str:
    """Advice on a missing attribute. It calls the object `owner`, such as "result"."""
    if accessor := accessor_for(name):
        return f"Write pomp.{accessor}({owner})."
    if _letters(name) == "asdataframe" and "to_dataframe" in attributes:
        return f"Write {owner}.to_dataframe()."
    return suggest(name, (known for known in attributes if not known.startswith("_")))


def former_name(name: str) -> str | None:
    """What to write in place of a name from before pomp 2.0, or None if this is no such name."""
    today = _TODAY.get(name.replace(".", "_"))
    return today and f"'{name}' is from before pomp 2.0. Today, write {today}."


def missing_attribute(name: str, public: Iterable[str]) -> NoReturn:
    """Raise the error for an unknown `pypomp_core.NAME`."""
    if text := former_name(name):
        raise NoAttribute(text)
    message = f"module 'pypomp_core' has no attribute {name!r}"
    cases = {known.lower(): f"pomp.{known}" for known in public}
    if instead := _GENERICS.get(name) or cases.get(name.lower()):
        raise NoAttribute(f"{message}. Write {instead}.")
    raise AttributeError(message)
