"""Moving tables of parameters between the natural and the estimation scale."""

from collections.abc import Callable

import numpy as np
from jax import Array

from pypomp_core.backend import compiler, devices
from pypomp_core.base.arguments import Floats
from pypomp_core.base.errors import ModelError, number
from pypomp_core.model.panels.programs import Programs
from pypomp_core.model.program import Program

_BLOCK = 64  # rows in one call, so that their number never causes a compilation


def _kernel(static: tuple[Program, str], block: Array) -> Array:
    program, direction = static
    return program.transform.on_table(direction, program.layout.parameter, block)


def _convert(program: Program, direction: str, values: Floats) -> Floats:
    program.require("The estimation scale", "toEst", "fromEst")
    if not program.transform.scales:
        return np.array(values)
    rows = np.reshape(values, (-1, values.shape[-1]))
    blocks = np.pad(rows, [(0, -len(rows) % _BLOCK), (0, 0)]).reshape(-1, _BLOCK, rows.shape[1])
    with devices.on_the_cpu():
        moved = [compiler.run(_kernel, (program, direction), None, block) for block in blocks]
    return np.concatenate(moved)[: len(rows)].reshape(values.shape)


def _by_unit(convert: Callable[..., Floats], programs: Programs, values: Floats) -> Floats:
    """A shared parameter gets the value that the first unit gives it."""
    moved = np.empty(values.shape)
    for unit, program in reversed(list(programs.units.items())):
        columns = programs.names.columns(unit)
        moved[..., columns] = convert(program, values[..., columns])
    return moved


def from_est(program: Program | Programs, est: Floats) -> Floats:
    """Values on the natural scale. The parameters lie along the last axis."""
    if isinstance(program, Programs):
        return _by_unit(from_est, program, est)
    return _convert(program, "from_est", est)


def to_est(program: Program | Programs, natural: Floats) -> Floats:
    """Values on the estimation scale. A custom transform that has no inverse is an error."""
    if isinstance(program, Programs):
        return _by_unit(to_est, program, natural)
    est = _convert(program, "to_est", natural)
    if program.transform.forward:
        names = program.layout.parameter
        custom = [i for i, n in enumerate(names) if program.transform.scales.get(n) == "custom"]
        rows = (
            np.reshape(a, (-1, len(names)))[:, custom]
            for a in (natural, est, from_est(program, est))
        )
        for start, middle, back in zip(*rows, strict=True):
            _check_round_trip([names[i] for i in custom], start, back, ~np.isnan(middle))
    return est


def _check_round_trip(names: list[str], start: Floats, back: Floats, defined: np.ndarray) -> None:
    moved = np.flatnonzero(defined & ~np.isclose(back, start, rtol=1e-7, atol=1e-14))
    # Shares that come back scaled to sum to 1 went through a barycentric transform.
    with np.errstate(all="ignore"):
        factors = back[moved] / start[moved]
    for place, factor in zip(moved, factors, strict=True):
        group = moved[np.isclose(factors, factor, rtol=1e-10, atol=0)]
        if len(group) < 2 or not np.isclose(back[group].sum(), 1, rtol=1e-10):
            raise ModelError(
                f"toEst and fromEst are not inverses: the parameter '{names[place]}' is "
                f"{number(start[place])}, and comes back as {number(back[place])}."
            )
