"""The random walk, the transforms and the steps, in pypomp's terms and in ours."""

import functools
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

import pypomp_core as pomp
from pypomp_core.base import arguments
from pypomp_core.base.errors import number, suggest
from pypomp_core.model.components.steppers import Component, Stepper, schedule

Theta = dict[str, Any]
ThetaSets = Mapping[str, Any] | Sequence[Mapping[str, Any]]


class RWSigma:
    """The standard deviations of the random walk that `Pomp.mif` gives the parameters.

    Parameters
    ----------
    sigmas : dict
        Each parameter's standard deviation, on the estimation scale. One that is 0 or left out
        stays fixed.
    init_names : list of str, optional
        The parameters of the initial state, which are perturbed at t0 alone.

    Examples
    --------
    >>> import pypomp_compat.pypomp as pp
    >>> pp.RWSigma({"r": 0.02, "X_0": 0.1}, init_names=["X_0"])
    RWSigma(sigmas={'r': 0.02, 'X_0': 0.1}, init_names=['X_0'])
    """

    def __init__(self, sigmas: Mapping[str, float], init_names: Iterable[str] = ()) -> None:
        if not isinstance(sigmas, Mapping):
            raise pomp.ArgumentError(f"sigmas must be a dictionary of numbers, not {sigmas!r}.")
        self.sigmas, self.init_names = dict(sigmas), list(arguments.names("init_names", init_names))
        self.to_rw_sd()

    def to_rw_sd(self) -> dict[str, Any]:
        """Convert to the `rw_sd` that the core's `mif` takes.

        Returns
        -------
        dict
            The standard deviation of each parameter that walks. Those in `init_names` are an `ivp`.
        """
        for name in self.init_names:
            if name not in self.sigmas:
                hint = suggest(name, self.sigmas)
                raise pomp.ArgumentError(f"init_names has '{name}', and sigmas doesn't. {hint}")
        sizes: dict[str, Any] = {}
        for name in arguments.names("sigmas", self.sigmas):
            if (sd := arguments.real(f"The sigma of '{name}'", self.sigmas[name])) < 0:
                raise pomp.ArgumentError(f"The sigma of '{name}' is negative: {number(sd)}.")
            if sd:
                sizes[name] = pomp.ivp(sd) if name in self.init_names else sd
        return sizes

    def __repr__(self) -> str:
        return f"RWSigma(sigmas={self.sigmas}, init_names={self.init_names})"


@dataclass(frozen=True)
class ParTrans:
    """The transforms of the parameters to and from the scale on which they are estimated.

    Give both functions, or neither for no transform.

    Parameters
    ----------
    to_est : callable, optional
        It takes a dictionary of parameters, and returns one on the estimation scale.
    from_est : callable, optional
        The inverse of `to_est`.

    Examples
    --------
    >>> import pypomp_compat.pypomp as pp
    >>> logs = pp.ParTrans(
    ...     to_est=lambda theta: {name: jnp.log(x) for name, x in theta.items()},
    ...     from_est=lambda theta: {name: jnp.exp(x) for name, x in theta.items()},
    ... )
    """

    to_est: Callable[[Theta], Theta] | None = None
    from_est: Callable[[Theta], Theta] | None = None

    def __post_init__(self) -> None:
        pair = self.to_est, self.from_est
        if pair != (None, None) and not all(map(callable, pair)):
            raise pomp.ArgumentError("ParTrans needs two functions, to_est and from_est.")

    def to_partrans(self) -> Any:
        """Convert to the `partrans` that the core's models take.

        Returns
        -------
        object
            What `pomp.parameter_trans` gives for the two functions.
        """
        pair = (self.to_est, self.from_est) if self.to_est else ()
        return pomp.parameter_trans(*(functools.partial(_by_position, f) for f in pair))


def _by_position(function: Any, theta_: Theta) -> Theta:
    return function(theta_)


def stepper(rproc: Component, nstep: Any, dt: Any, t0: float, times: np.ndarray) -> Stepper:
    if (nstep is None) == (dt is None):
        raise pomp.ArgumentError(
            "Give either nstep, the steps in each interval, or dt, their size."
        )
    if dt is not None:
        return pomp.euler(rproc, arguments.positive("dt", dt))
    if (nstep := arguments.count("nstep", nstep)) == 1:
        return pomp.onestep(rproc)
    lengths = np.diff(times, prepend=t0)
    steps = pomp.euler(rproc, lengths.max() / nstep or 1.0)
    counts = np.diff(schedule(steps, t0, times, running_clock=False).bounds)
    if (counts != nstep)[lengths > 0].any():
        raise pomp.ArgumentError(
            f"nstep={nstep} needs nearly equal intervals, and these are from "
            f"{number(lengths[lengths > 0].min())} to {number(lengths.max())} long. Give dt."
        )
    return steps


def read_theta(theta: Any, names: Sequence[str] | None = None) -> list[dict[str, float]]:
    """Check one set of parameters or several, and give a list. Each must hold every parameter."""
    sets = [theta] if isinstance(theta, Mapping) else theta
    if not isinstance(sets, list | tuple) or not all(isinstance(own, Mapping) for own in sets):
        raise pomp.ArgumentError(
            f"theta must be a dictionary or a list of them, not a {type(theta).__name__}."
        )
    if not sets:
        raise pomp.ArgumentError("theta holds no sets of parameters.")
    names = arguments.names("theta", sets[0]) if names is None else names
    for own in sets:
        check_names("theta", own, names)
        if missing := [name for name in names if name not in own]:
            raise pomp.ArgumentError(f"theta lacks {', '.join(missing)}.")
    return [{name: _value(name, own[name]) for name in names} for own in sets]


def check_names(owner: str, given: Iterable[str], names: Sequence[str]) -> None:
    for name in arguments.names(owner, given):
        if name not in names:
            raise pomp.ArgumentError(
                f"{owner} has '{name}', which is not a parameter. {suggest(name, names)}"
            )


def _value(name: str, value: Any) -> float:
    """Check that a value is one number. NaN is allowed, since it marks a search that failed."""
    if np.ndim(value) or np.asarray(value).dtype.kind not in "iuf":
        raise pomp.ArgumentError(f"theta's '{name}' must be a single number, not {value!r}.")
    return float(value)
