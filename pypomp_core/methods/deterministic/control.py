"""Reading `ode_control=`."""

import math
from collections.abc import Mapping
from typing import Any

from pypomp_core.base import arguments
from pypomp_core.base.errors import ArgumentError, suggest

_DEFAULTS = {"method": "auto", "rtol": 1e-7, "atol": 1e-12, "hmax": None, "maxsteps": 100_000}
_METHODS = ("auto", "explicit", "stiff")
# What deSolve's adaptive methods are for.
_LIKE = {
    **dict.fromkeys(("lsoda", "lsodar"), "auto"),
    **dict.fromkeys(("ode45", "ode23", "adams", "impAdams", "impAdams_d"), "explicit"),
    **dict.fromkeys(("lsode", "lsodes", "vode", "daspk", "radau", "bdf", "bdf_d"), "stiff"),
}


def read_control(given: Mapping[str, Any] | None) -> dict[str, Any]:
    """All the solver's settings, as JSON values."""
    if not isinstance(given, Mapping | None):
        raise ArgumentError(
            f"ode_control is a dictionary, such as {{'rtol': 1e-6}}, not {given!r}."
        )
    for name in given or ():
        if name not in _DEFAULTS:
            raise ArgumentError(f"ode_control has no '{name}'. {suggest(str(name), _DEFAULTS)}")
    control: dict[str, Any] = {**_DEFAULTS, **(given or {})}
    method, hmax = _LIKE.get(str(control["method"]), control["method"]), control["hmax"]
    if not 1e-14 <= arguments.real("rtol", control["rtol"]) < 1:
        raise ArgumentError(f"rtol must be from 1e-14 up to 1, not {control['rtol']}.")
    unlimited = hmax is None or (isinstance(hmax, float) and hmax == math.inf)
    return {
        "method": arguments.choice("method", method, _METHODS),
        "rtol": float(control["rtol"]),
        "atol": arguments.positive("atol", control["atol"]),
        "hmax": None if unlimited else arguments.positive("hmax", hmax),
        "maxsteps": arguments.count("maxsteps", control["maxsteps"]),
    }
