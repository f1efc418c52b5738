"""Mistakes that show in a component's trace: misused keys, a forgotten `log=True`, float32."""

from typing import Any

import numpy as np

from pypomp_core.base.errors import warn
from pypomp_core.model.components.density_scale import check_scale
from pypomp_core.model.components.key_use import check_keys
from pypomp_core.model.components.roles import Role
from pypomp_core.model.components.trace import Traced
from pypomp_core.tracing import jaxprs


def check_trace(role: Role, traced: Traced, *, reads_float32: bool) -> None:
    """Run all the checks on one component's trace."""
    check_keys(role.name, traced)
    if role.gives is None:
        check_scale(role.name, traced)
    if reads_float32 or _has_float32(traced.program):
        warn(
            f"{role.name} has a float32 value, which holds only 7 digits. Look for a float32 "
            "array, or for arithmetic on 32-bit integers, and convert it with .astype(float)."
        )


def _has_float32(program: Any) -> bool:
    atoms = (a for eqn in jaxprs.all_equations(program) for a in (*eqn.invars, *eqn.outvars))
    narrow = (np.dtype("float32"), np.dtype("float16"))
    return any(getattr(atom.aval, "dtype", None) in narrow for atom in atoms if _numeric(atom))


def _numeric(atom: Any) -> bool:
    return isinstance(getattr(atom.aval, "dtype", None), np.dtype)
