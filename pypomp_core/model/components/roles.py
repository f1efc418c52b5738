"""What each component is given, and what it must give back."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import jax.numpy as jnp
from jax import Array

from pypomp_core.base.errors import ModelError, listing, suggest
from pypomp_core.model.names import Layout, lookup, members, numbered


@dataclass(frozen=True)
class Role:
    """A kind of component, such as rprocess or dmeasure."""

    name: str
    extras: tuple[str, ...]  # what it may ask for besides the model's names
    kinds: tuple[str, ...]  # the kinds of the model's names that it may ask for
    gives: str | None  # the kind of its outputs, or None for a log density


RINIT = Role("rinit", ("key", "t", "t0"), ("parameter", "covariate"), "state")
RPROCESS = Role("rprocess", ("key", "t", "t0", "dt"), ("state", "parameter", "covariate"), "state")
RMEASURE = Role("rmeasure", ("key", "t", "t0"), ("state", "parameter", "covariate"), "observable")
DMEASURE = Role(
    "dmeasure", ("key", "t", "t0"), ("observable", "state", "parameter", "covariate"), None
)
TO_EST = Role("toEst", (), ("parameter",), "parameter")
FROM_EST = Role("fromEst", (), ("parameter",), "parameter")

_AT_A_TIME = ("t", "t0"), ("state", "parameter", "covariate")
RATE = Role("rate", *_AT_A_TIME, "event")
SKELETON = Role("skeleton", *_AT_A_TIME, "state")
DINIT = Role("dinit", *_AT_A_TIME, None)
DPROCESS = Role("dprocess", ("t_1", "t_2", "t0"), _AT_A_TIME[1], None)  # states X_1 and X_2
EMEASURE = Role("emeasure", *_AT_A_TIME, "observable")
VMEASURE = Role("vmeasure", *_AT_A_TIME, "pair")
RPRIOR = Role("rprior", ("key",), ("parameter",), "parameter")
DPRIOR = Role("dprior", (), ("parameter",), None)

BASIC = ("rinit", "rprocess", "dmeasure", "rmeasure")
OPTIONAL = ("rprior", "dprior", "dinit", "dprocess", "emeasure", "vmeasure")
COMPONENTS = (*BASIC, "skeleton", *OPTIONAL)
OF_PARAMETERS = ("toEst", "fromEst", "rprior", "dprior")

LOG_DENSITY = "log density"


def read_outputs(role: Role, returned: Any, layout: Layout) -> dict[str, Array]:
    """What a component returned, as float64 scalars under the model's own names."""
    if role.gives is None:
        value = _as_array(role, f"its {LOG_DENSITY}", returned)
        if value.size != 1:
            raise ModelError(
                f"{role.name} returned {value.size} values, and must return one log density. "
                "Sum the log densities of independent observables."
            )
        return {LOG_DENSITY: value.reshape(())}

    expected = layout.of(role.gives)
    if role.gives in ("observable", "event") and not isinstance(returned, Mapping):
        returned = _in_order(role, returned, expected)
    if role is VMEASURE:
        return _covariances(returned, layout)
    if not isinstance(returned, Mapping):
        raise ModelError(
            f"{role.name} must return a dictionary of {role.gives}s, "
            f"and returned a {type(returned).__name__}."
        )
    named: dict[str, Array] = {}
    for name, value in returned.items():
        array = _as_array(role, f"'{name}'", value)
        names = _scalar_names(role, str(name), array, expected)
        if twice := [own for own in names if own in named]:
            raise ModelError(f"{role.name} returns {listing(twice)} twice.")
        named |= zip(names, [array] if array.ndim == 0 else jnp.unstack(array), strict=True)
    if role.gives == "parameter" or not expected:
        return named
    if missing := [name for name in expected if name not in named]:
        advice = " Each column of numbers is one, unless obsnames= picks some."
        raise ModelError(
            f"{role.name} must return every {role.gives}, and leaves out {listing(missing)}."
            + advice * (role.gives == "observable")
        )
    return {name: named[name] for name in expected}


def _as_array(role: Role, what: str, value: Any) -> Array:
    try:
        if value is not None and not jnp.iscomplexobj(array := jnp.asarray(value)):
            return array.astype(jnp.float64)
    except (TypeError, ValueError):
        pass
    raise ModelError(f"{role.name} returned a {type(value).__name__} for {what}, not real numbers.")


def _in_order(role: Role, returned: Any, names: tuple[str, ...]) -> dict[str, Array]:
    """Name the values that a component returned as a number, an array or a list."""
    if not names:
        raise ModelError(f"With no data, {role.name} must return a dictionary, or give obsnames=.")
    parts = returned if isinstance(returned, tuple | list) else [returned]
    values = [v for part in parts for v in _as_array(role, f"an {role.gives}", part).ravel()]
    if len(values) != len(names):
        raise ModelError(
            f"{role.name} returned {len(values)} values for the {role.gives}s {listing(names)}."
        )
    return dict(zip(names, values, strict=True))


def _covariances(returned: Any, layout: Layout) -> dict[str, Array]:
    """Read vmeasure's result: a matrix, the variances alone, or a snippet's entries by pair."""
    size = len(layout.observable)
    if not size or len({*layout.pair}) < size * size:
        raise ModelError("vmeasure needs data or obsnames=, whose names pair up unambiguously.")
    if isinstance(returned, Mapping) and returned.keys() == {*layout.pair}:
        return {name: _as_array(VMEASURE, f"'{name}'", returned[name]) for name in layout.pair}
    if isinstance(returned, Mapping):
        variances = Role("vmeasure", (), (), "observable")
        returned = [*read_outputs(variances, returned, layout).values()]
    given = _as_array(VMEASURE, "its matrix", returned)
    matrix = jnp.diag(jnp.atleast_1d(given)) if given.ndim < 2 else given
    if matrix.shape != (size, size):
        raise ModelError(
            f"vmeasure must return a {size} by {size} matrix, or the variances of "
            f"{listing(layout.observable)}, and returned the shape {given.shape}."
        )
    return dict(zip(layout.pair, matrix.T.ravel(), strict=True))


def _scalar_names(role: Role, name: str, value: Array, expected: tuple[str, ...]) -> list[str]:
    """The model's names for one entry of a returned dictionary, which may be a vector."""
    if value.ndim > 1:
        raise ModelError(
            f"{role.name} returned the shape {value.shape} for '{name}'. "
            f"Each {role.gives} is a number or a vector."
        )
    if not expected:
        return numbered(name, value.size) if value.ndim else [name]
    found = lookup(name, expected)
    if found is None:
        hint = suggest(name, expected)
        raise ModelError(f"{role.name} returns '{name}', not among the {role.gives}s. {hint}")
    if value.size != len(members(found)):
        raise ModelError(
            f"{role.name} returns '{name}' with a length of {value.size}, and in the model "
            f"its length is {len(members(found))}."
        )
    return members(found)
