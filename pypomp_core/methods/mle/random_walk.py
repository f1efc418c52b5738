"""IF2's random walk: its step sizes and their cooling."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from pypomp_core.base import arguments
from pypomp_core.base.arguments import Floats
from pypomp_core.base.errors import ArgumentError, listing
from pypomp_core.model.data.tables import numbers
from pypomp_core.model.names import expand

COOLINGS = ("geometric", "hyperbolic")


@dataclass(frozen=True)
class InitialValueWalk:
    """Made by `ivp`."""

    sd: float
    lag: tuple[int, ...]


def ivp(sd: float, lag: int | Sequence[int] = 1) -> InitialValueWalk:
    """Mark a parameter in `rw_sd` as an initial value, which is perturbed only at the start.

    Parameters
    ----------
    sd : float
        The standard deviation of its step, on the estimation scale.
    lag : int or list of int, default 1
        The observations before which it steps, counting from 1. At all others its step is 0.

    Returns
    -------
    object
        A value for `rw_sd`.

    Examples
    --------
    >>> model = pomp.load_model("gompertz")
    >>> steps = {"r": 0.02, "X_0": pomp.ivp(0.1)}
    >>> fit = pomp.mif(model, Np=100, Nmif=2, rw_sd=steps, cooling_fraction_50=0.5, seed=1)
    """
    lags = tuple(arguments.count("lag", value) for value in np.atleast_1d(lag))
    return InitialValueWalk(arguments.real("sd", sd), lags)


def rw_sd(sizes: Mapping[str, Any] | None = None, /, **more: Any) -> dict[str, Any]:
    """Collect the standard deviations of IF2's random walk, on the estimation scale.

    Each is a number, an `ivp`, a vector over the observation times, or a function from those
    times to such a vector. A plain dictionary does as well.

    Parameters
    ----------
    sizes : dict, optional
        The standard deviations by parameter. It suits names that are no keywords, such as
        "R0[Hull]".
    **more
        Further ones by keyword, which take precedence.

    Returns
    -------
    dict
        The argument `rw_sd` of `mif`, `ifad`, `search` or `profile`.

    Examples
    --------
    >>> pomp.rw_sd(r=0.02, sigma=0.05)
    {'r': 0.02, 'sigma': 0.05}
    >>> steps = pomp.rw_sd(X_0=pomp.ivp(0.1), K=lambda time: np.where(time > 50, 0.02, 0))
    """
    return {**({} if sizes is None else sizes), **more}


def check_sizes(sizes: Any) -> None:
    if not hasattr(sizes, "items") or not len(sizes):
        raise ArgumentError("rw_sd must name the parameters to estimate: rw_sd(Beta=0.02, ...).")


def step_sizes(sizes: Any, parameters: Sequence[str], times: Floats) -> dict[str, Floats]:
    """Each listed parameter's sd at each time."""
    check_sizes(sizes)
    table: dict[str, Floats] = {}
    for name, size in sizes.items():
        for own in expand("rw_sd", arguments.names("rw_sd", name), "parameter", parameters):
            if own in table:
                raise ArgumentError(f"rw_sd gives '{own}' twice.")
            table[own] = over_time(name, size, times)
    return table


def over_time(name: str, size: Any, times: Floats) -> Floats:
    if isinstance(size, InitialValueWalk):
        if max(size.lag, default=0) > len(times):
            raise ArgumentError(
                f"'{name}' has ivp's lag {listing(size.lag)}, with {len(times)} times."
            )
        size = np.where(np.isin(np.arange(len(times)) + 1, size.lag), size.sd, 0.0)
    sd = numbers(f"rw_sd's '{name}'", size(times) if callable(size) else size)
    if sd.shape not in ((), (1,), times.shape):
        raise ArgumentError(f"rw_sd has {sd.size} values for '{name}', with {len(times)} times.")
    if not (np.isfinite(sd) & (sd >= 0)).all():
        raise ArgumentError(f"rw_sd must be finite and not negative, and for '{name}' it is not.")
    return np.broadcast_to(sd, times.shape)


def cooling(kind: str, fraction: float, iteration: int, times: int) -> Floats:
    """The factor on each time's sd in this iteration, counting from 1: `fraction` after 50."""
    done = (iteration - 1) * times + np.arange(1, times + 1)
    if kind == "geometric" or fraction == 1:
        return fraction ** (done / (50 * times))
    scale = (50 * times * fraction - 1) / (1 - fraction)
    return (scale + 1) / (scale + done)
