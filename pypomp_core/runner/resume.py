"""R's `continue`."""

from typing import Any, TypeVar

from pypomp_core.base.errors import ArgumentError
from pypomp_core.results.result import Result

Run = TypeVar("Run", bound=Result)


def resume(fit: Run, /, *iterations: Any, **settings: Any) -> Run:
    """Carry on a result of `mif`, `ifad`, `pmcmc` or `abc` for more iterations.

    They are `Nmif`, `Ngrad`, `Nmcmc` or `Nabc`. The swarm and its cooling, the gradient steps, or
    the chain and its proposal, go on from where they stand.
    `settings` are the verb's own. With the first call's seed, the result is that of one longer
    call, bit for bit.
    """
    if not hasattr(fit, "_resumed"):
        raise ArgumentError(
            f"resume carries on a result of mif, ifad, pmcmc or abc, not a {type(fit).__name__}."
        )
    return fit._resumed(*iterations, **settings)
