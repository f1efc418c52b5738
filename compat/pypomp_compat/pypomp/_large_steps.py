"""IF2 with steps so large that positive parameters turn negative, as in the polio lesson.

Some of those particles overflow, and `pomp.mif` stops at their NaN density, where pypomp takes any
NaN for a likelihood of 1e-18. So that the lesson runs, these particles alone get no weight, after a
warning.
"""

import functools
import inspect
import warnings
from collections.abc import Mapping, Sequence
from typing import Any

import jax.numpy as jnp
from jax import Array

import pypomp_core as pomp
from pypomp_core.base.errors import listing, warn
from pypomp_core.base.signatures import signature_of
from pypomp_core.methods.mle.random_walk import step_sizes
from pypomp_core.methods.mle.step_size_check import HEADLINE, oversteps
from pypomp_core.model.components.snippets import Snippet
from pypomp_core.model.components.steppers import Component
from pypomp_core.runner.algorithm import FILTER_NEEDS
from pypomp_core.runner.options import start_runner
from pypomp_core.runner.prepare import prepare


def mif_tolerating_nan(
    model: pomp.Pomp, J: int, M: int, *, params: Any, rw_sd: Any, **settings: Any
) -> pomp.MifResult:
    """Run `pomp.mif`, with a guard on `dmeasure` only if the steps are shown to be too large."""
    search = functools.partial(pomp.mif, Np=J, Nmif=M, params=params, rw_sd=rw_sd, **settings)
    subject = prepare(pomp.mif, model, params, {}, FILTER_NEEDS, needs_data=True)
    sizes = step_sizes(rw_sd, model.paramnames, model.times)
    near_zero, evidence = oversteps(start_runner("mif", 0, None, None, None), subject, sizes, J)
    if not evidence or model.dmeasure is None or isinstance(model.dmeasure, Snippet):
        return search(model)
    warn(
        f"{evidence} Within two steps of 0: {listing(near_zero)}. Take smaller steps, or "
        "transform what must be positive: Pomp(..., par_trans=ParTrans(to_est, from_est)). In this "
        "search, a particle gets no weight if one of those is negative and its density is NaN."
    )
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", HEADLINE, pomp.PompWarning)  # said above
        return search(model, dmeasure=_guarded(model.dmeasure, near_zero))


def _guarded(dmeasure: Component, names: Sequence[str]) -> Component:
    """Wrap `dmeasure` so that NaN becomes -inf where one of these parameters is negative."""
    own = [*signature_of(dmeasure).parameters.values()]
    takes_theta = any(argument.name == "theta_" for argument in own)

    @functools.wraps(dmeasure)
    def guarded(theta_: Mapping[str, Array], **others: Any) -> Array:
        value = dmeasure(**others, **({"theta_": theta_} if takes_theta else {}))
        negative = jnp.array([theta_[name] < 0 for name in names]).any()
        return jnp.where(negative & jnp.isnan(value), -jnp.inf, value)

    if not takes_theta:
        own.append(inspect.Parameter("theta_", inspect.Parameter.KEYWORD_ONLY))
    guarded.__signature__ = inspect.Signature(sorted(own, key=lambda p: p.kind))  # type: ignore[attr-defined]
    return guarded
