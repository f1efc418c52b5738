"""What to write in place of R's `result$name` and `result@name`."""

from collections.abc import Collection

from pypomp_core.base.errors import PompError, suggest

_FUNCTIONS = """coef cond_logLik covariates covmat eff_sample_size filter_mean filter_traj forecast
    gradient logLik obs pred_mean pred_var saved_states states time timezero traces""".split()  # noqa: SIM905
# By their letters alone, in lower case: the functions' own names, and R's slots and columns.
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
    """A model or a result was asked for an attribute that it doesn't have."""


class NoItem(PompError, TypeError):
    """A result was indexed, as a list is in R."""


def _letters(name: str) -> str:
    return name.lower().replace("_", "").replace(".", "")


def accessor_for(name: str) -> str | None:
    """The function that gives what R keeps in the slot or column of this name, if there is one."""
    return _ACCESSORS.get(_letters(name))


def what_to_write(name: str, owner: str, attributes: Collection[str]) -> str:
    """`owner` is the word that stands for the object in the advice, such as "result"."""
    if accessor := accessor_for(name):
        return f"Write pomp.{accessor}({owner})."
    if _letters(name) == "asdataframe" and "to_dataframe" in attributes:
        return f"Write {owner}.to_dataframe()."
    return suggest(name, (known for known in attributes if not known.startswith("_")))
