"""Whether a gradient can be trusted. Differentiation sees no slope in a rounding or a jump."""

import numpy as np

from pypomp_core.base.arguments import Floats
from pypomp_core.base.errors import RunError, listing, warn
from pypomp_core.methods.objective import Objective
from pypomp_core.model.program import Program

_STEPS = (1e-4, 1e-2)  # of the differences. The wide one averages over the jumps from rounding
_ADVICE = (
    'Take out the rounding or the jump, or use a method without gradients, such as "Nelder-Mead".'
)


def check_gradient(f: Objective, program: Program, x: Floats, gradient: Floats) -> None:
    """Refuse a gradient that disagrees with finite differences of the function."""
    read, centre = program.reads("rinit", "skeleton", "dmeasure"), f(x)
    unused = [n for n in f.est if n not in read and program.transform.stands_alone(n)]
    if unused:
        warn(f"The gradient in {listing(unused)} is 0: rinit, skeleton and dmeasure don't use it.")
    slopes = [(i, name) for i, name in enumerate(f.est) if name not in unused]
    if wrong := [name for i, name in slopes if _disagrees(f, x, i, centre, gradient[i])]:
        raise RunError(
            f"The gradient in {listing(wrong)} disagrees with differences of the function. The "
            "model may round a value, as rinit often does, jump at a state's threshold or be "
            f"chaotic, or dmeasure may lose its digits far in a tail. {_ADVICE}"
        )
    if flat := [name for i, name in slopes if gradient[i] == 0]:
        warn(
            f"The gradient in {listing(flat)} is exactly 0, so a search by gradient won't move it. "
            f"That happens when rinit rounds the initial states. {_ADVICE}"
        )


def _disagrees(f: Objective, x: Floats, i: int, centre: float, slope: float) -> bool:
    spreads = []
    for share in _STEPS:
        step = np.zeros(len(x))
        step[i] = share * (min(abs(x[i]), 1) or 1e-2)
        try:
            below, above = (f._value(f._checked(x + sign * step)) for sign in (-1, 1))
        except RunError:
            return False
        if not np.isfinite(below + above):
            return False
        # A smooth function's slope lies between those of its two chords, or nearly.
        low, high = sorted([(centre - below) / step[i], (above - centre) / step[i]])
        slack = 0.01 * abs(slope) + 1e-7 * (1 + abs(centre)) / step[i]
        spreads.append(high - low - slack)
        if abs(slope - (low + high) / 2) > high - low + slack:
            return True
    # A rough function's two chords differ more at the shorter step, and a smooth one's less.
    return spreads[0] > 2 * max(spreads[1], 0)
