"""Maps between the natural scale of parameters and the scale on which they are estimated."""

import functools
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass, replace

import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.scipy import special

from pypomp_core.base import arguments
from pypomp_core.base.errors import ArgumentError, ModelError
from pypomp_core.model.components.steppers import Component
from pypomp_core.model.components.trace import Traced
from pypomp_core.model.names import expand

Names = str | Iterable[str]
SCALES = ("log", "logit", "barycentric")
_ON_ITS_OWN: dict[str, dict[str, Callable[..., Array]]] = {
    "to_est": {"log": jnp.log, "logit": special.logit},
    "from_est": {"log": jnp.exp, "logit": special.expit},
}
_FEW = 8  # values that are quicker to trace one by one than as an array


@dataclass(frozen=True)
class ParameterTrans:
    """Made by `parameter_trans`."""

    log: tuple[str, ...] = ()
    logit: tuple[str, ...] = ()
    barycentric: tuple[tuple[str, ...], ...] = ()
    toEst: Component | None = None
    fromEst: Component | None = None


def parameter_trans(
    toEst: Component | None = None,
    fromEst: Component | None = None,
    *,
    log: Names = (),
    logit: Names = (),
    barycentric: Names | Iterable[Iterable[str]] = (),
) -> ParameterTrans:
    """Say on what scale each parameter is estimated.

    Fitting methods move the parameters on that scale, where no value is out of range. Components
    and results always have the natural scale. A parameter that isn't named is left as it is.

    Parameters
    ----------
    toEst, fromEst : function or Csnippet, optional
        A transform of your own and its inverse. Give both or neither. Each asks for parameters
        by name, and returns a dictionary of those that it changes.
    log : str or list of str, optional
        The parameters that are positive. A vector's name stands for all its members.
    logit : str or list of str, optional
        The parameters that lie between 0 and 1.
    barycentric : list of str or list of such lists, optional
        A group of positive shares, or several groups. Coming back from the estimation scale,
        each group is made to sum to 1.

    Returns
    -------
    ParameterTrans
        For the argument `partrans` of `pomp`.

    Examples
    --------
    >>> scales = pomp.parameter_trans(log=["Beta"], logit="rho", barycentric=["S_0", "I_0", "R_0"])
    """
    if (toEst, fromEst) != (None, None) and not (callable(toEst) and callable(fromEst)):
        raise ArgumentError("toEst and fromEst must both be functions. For names, write log=[...].")
    many = isinstance(barycentric, Iterable) and not isinstance(barycentric, str)
    items = list(barycentric) if many else [barycentric]
    groups: list = [items] if all(isinstance(item, str) for item in items) else items
    return ParameterTrans(
        arguments.names("log", log),
        arguments.names("logit", logit),
        tuple(filter(None, (arguments.names("barycentric", group) for group in groups))),
        toEst,
        fromEst,
    )


def elementwise(
    function: Callable[..., Array], names: Sequence[str], *operands: Mapping[str, Array]
) -> dict[str, Array]:
    """The function of each name's values. On many scalars it is traced once, for them all."""
    columns = [[operand[name] for name in names] for operand in operands]
    if len(names) <= _FEW or any(jnp.ndim(value) for column in columns for value in column):
        return dict(zip(names, map(function, *columns), strict=True))
    return dict(zip(names, jnp.unstack(function(*map(jnp.stack, columns))), strict=True))


@dataclass(frozen=True)
class Transform:
    """A `ParameterTrans` bound to one model's parameters."""

    scales: Mapping[str, str]  # "log", "logit", "barycentric" or "custom", by parameter
    groups: tuple[tuple[str, ...], ...]
    forward: Traced | None
    backward: Traced | None

    def to_est(self, natural: Mapping[str, Array]) -> dict[str, Array]:
        out = {**natural, **(self.forward(natural) if self.forward else {})}
        for scale, function in _ON_ITS_OWN["to_est"].items():
            out |= elementwise(function, self._on(scale), natural)
        for group in self.groups:
            total = functools.reduce(jnp.add, (natural[name] for name in group))
            out |= {name: jnp.log(natural[name] / total) for name in group}
        return out

    def from_est(self, est: Mapping[str, Array]) -> dict[str, Array]:
        out = {**est, **(self.backward(est) if self.backward else {})}
        for scale, function in _ON_ITS_OWN["from_est"].items():
            out |= elementwise(function, self._on(scale), est)
        for group in self.groups:
            top = functools.reduce(jnp.maximum, (est[name] for name in group))
            shares = {name: jnp.exp(est[name] - top) for name in group}
            total = functools.reduce(jnp.add, shares.values())
            out |= {name: share / total for name, share in shares.items()}
        return out

    def on_table(self, direction: str, names: Sequence[str], table: Array) -> Array:
        """`to_est` or `from_est` of a table over (set, parameter), with one operation a scale."""
        scales = np.array([self.scales.get(name, "") for name in names])
        moved, tied = table, {n: s for n, s in self.scales.items() if not self.stands_alone(n)}
        for scale, function in _ON_ITS_OWN[direction].items():
            if scale in scales:
                moved = jnp.where(scales == scale, function(table), moved)
        if not tied:
            return moved
        columns = dict(zip(names, jnp.unstack(table, axis=1), strict=True))
        made = getattr(replace(self, scales=tied), direction)(columns)
        places = np.flatnonzero([name in tied for name in names])
        own = [jnp.broadcast_to(made[names[place]], len(table)) for place in places.tolist()]
        return moved.at[:, places].set(jnp.stack(own, axis=1))

    def stands_alone(self, name: str) -> bool:
        """Whether this parameter's natural value depends on its own estimate and no other."""
        return self.scales.get(name) in (None, "log", "logit")

    def _on(self, scale: str) -> list[str]:
        return [name for name, own in self.scales.items() if own == scale]


def bind_transform(
    spec: ParameterTrans, parameters: Sequence[str], forward: Traced | None, backward: Traced | None
) -> Transform:
    def spelt_out(names: Iterable[str]) -> tuple[str, ...]:
        return tuple(expand("parameter_trans", names, "parameter", parameters))

    groups = tuple(map(spelt_out, spec.barycentric))
    changed = (name for part in (forward, backward) if part for name in part.changed)
    custom = tuple(dict.fromkeys(changed))
    claims = [("log", spelt_out(spec.log)), ("logit", spelt_out(spec.logit)), ("custom", custom)]
    claims += [("barycentric", group) for group in groups]
    scales: dict[str, str] = {}
    for scale, names in claims:
        for name in names:
            if name in scales:
                raise ModelError(f"parameter_trans gives '{name}' twice: {scales[name]}, {scale}.")
            scales[name] = scale
    for group in groups:
        if len(group) == 1:
            raise ModelError(f"A barycentric group needs two members, and '{group[0]}' is alone.")
    return Transform(scales, groups, forward, backward)
