"""A proposal bound to a model's parameters, as compiled code takes it."""

import abc
import functools
from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array

from pypomp_core.base import arguments
from pypomp_core.base.arguments import Floats
from pypomp_core.base.errors import ArgumentError, listing
from pypomp_core.engine.gaussian import correlated, square_root
from pypomp_core.methods.bayes.proposals import RandomWalk
from pypomp_core.model.components.code_checks import check_outside_variables, trace_repeatably
from pypomp_core.model.components.roles import LOG_DENSITY, Role
from pypomp_core.model.components.trace import Traced
from pypomp_core.model.names import Layout, expand
from pypomp_core.model.program import Program
from pypomp_core.variates.draws import model_trace
from pypomp_core.variates.keys import derive, unit
from pypomp_core.variates.primitive import draw

_PROPOSAL = Role("proposal", ("key",), ("parameter",), "parameter")
_ADAPTATION = ("scale_start", "shape_start", "scale_cooling", "target", "max_scaling")
_BEST = 2.38  # over sqrt(d): the best step for a normal target, in its standard deviations
# The shortest step, as a share of that one. A noisy likelihood caps the acceptance rate, perhaps
# below the target, and then ever shorter steps would bring the chain to a halt.
_LEAST = 0.2


@dataclass(frozen=True)
class Move(abc.ABC):
    """The fields that compare are static. Sizes are in `tuning`, and history in `memory`."""

    parameters: tuple[str, ...]
    walkers: tuple[str, ...]

    @functools.cached_property
    def columns(self) -> np.ndarray:
        return np.array([self.parameters.index(name) for name in self.walkers])

    def first_memory(self) -> Floats:
        """A memory begins with the numbers of proposals and of acceptances."""
        return np.zeros(2)

    def noise(self, words: Array) -> Array:
        """What `propose` takes from each of these words. By default it is a normal a walker."""
        return draw("normal", None, derive(words[..., None], jnp.arange(len(self.walkers))))[0]

    @abc.abstractmethod
    def propose(
        self, tuning: Any, theta: Array, memory: Array, noise: Array
    ) -> tuple[Array, Array]:
        """The walkers' new values, and the new memory less its two counts."""

    def learn(self, tuning: Any, memory: Array, accepted: bool) -> Array:
        """The memory once a proposal has been judged."""
        return jnp.concatenate([memory[:2] + np.array([1, accepted]), memory[2:]])

    def _stepped(self, theta: Array, root: Array, noise: Array) -> Array:
        return theta[self.columns] + correlated(root, noise)


@dataclass(frozen=True)
class Fixed(Move):
    def propose(
        self, tuning: Any, theta: Array, memory: Array, noise: Array
    ) -> tuple[Array, Array]:
        return self._stepped(theta, square_root(tuning), noise), memory[2:]


@dataclass(frozen=True)
class Adaptive(Move):
    """Adaptive Metropolis with global scaling: Andrieu and Thoms (2008), algorithm 4.

    It also remembers its scaling, and the chain's running mean and covariance. The scaling is
    stored as a negative number once it applies to that covariance and not to the user's.
    """

    def first_memory(self) -> Floats:
        return np.r_[0, 0, 1, np.zeros(len(self.walkers) * (len(self.walkers) + 1))]

    def propose(
        self, tuning: Any, theta: Array, memory: Array, noise: Array
    ) -> tuple[Array, Array]:
        variance, (scale_start, shape_start, _, _, most) = tuning
        d, here = len(self.walkers), theta[self.columns]
        n, shaped, stored = memory[0] + 1, memory[1] >= shape_start, memory[2]
        mean, seen = memory[3 : 3 + d], memory[3 + d :].reshape(d, d)

        best = square_root(_BEST**2 / d * seen)
        root = jnp.where(shaped, best, square_root(variance))
        scaling = jnp.where(shaped & (stored > 0), 1.0, jnp.abs(stored))
        least = _LEAST * jnp.nan_to_num(jnp.nanmin((best / root)[np.diag_indices(d)]))
        scaling = jnp.where(shaped | (n >= scale_start), jnp.clip(scaling, least, most), scaling)

        # Each point counts in proportion to its number, so that a far start is soon forgotten.
        share, gap = 2 / (n + 1), here - mean
        mean, seen = mean + share * gap, (1 - share) * (seen + share * gap[:, None] * gap)
        kept = jnp.concatenate([jnp.where(shaped, -scaling, scaling)[None], mean, seen.ravel()])
        return self._stepped(theta, scaling * root, noise), kept

    def learn(self, tuning: Any, memory: Array, accepted: bool) -> Array:
        """The scaling answers to this verdict alone.

        Steering by the rate over the whole chain, as R does, goes on growing the steps long after
        they have become too large, until none is accepted.
        """
        scale_start, shape_start, cooling, target, _ = tuning[1]
        n, accepts, shaped = memory[0] + 1, memory[1], memory[2] < 0
        # A stage ages no faster than its acceptances allow, so a stuck chain can still adapt.
        age = jnp.where(
            shaped, (accepts - shape_start) / target, jnp.minimum(n - scale_start, accepts / target)
        )
        gain = jnp.where(age >= 0, cooling**age * jnp.minimum(1, 2 / jnp.sqrt(age)), 0)
        changed = _with(memory, [2], memory[2:3] * jnp.exp(gain * (accepted - target)))
        return super().learn(tuning, changed, accepted)


@dataclass(frozen=True)
class Custom(Move):
    fingerprint: str
    traced: Traced = field(compare=False)

    def noise(self, words: Array) -> Array:
        return words

    def propose(
        self, tuning: Any, theta: Array, memory: Array, noise: Array
    ) -> tuple[Array, Array]:
        moved = self.traced({**dict(zip(self.parameters, theta, strict=True)), "key": noise})
        return jnp.stack([moved[name] for name in self.walkers]), memory[2:]


def _with(vector: Array, places: Any, values: Array) -> Array:
    """`vector.at[places].set(values)`, with no scatter, which `as_one_function` can't hold."""
    sources = np.arange(len(vector))
    sources[places] = len(vector) + np.arange(len(places))
    return jnp.concatenate([vector, values])[sources]


class Chance(NamedTuple):
    """All that is random in an iteration's proposal and its verdict."""

    noise: Array  # as `Move.noise` gives it
    log_uniform: Array


def chances(move: Move, word: Array, iterations: Array) -> Chance:
    """The chance of one iteration, or of many. Its keys depend on the iteration alone."""
    uniform = unit(derive(word, iterations, -2))
    return Chance(move.noise(derive(word, iterations, -1)), jnp.log(uniform))


class Proposed(NamedTuple):
    """A proposal. A chain's point holds its parameters, its log prior and the move's memory."""

    rejected: Array  # the next point, if the proposal is rejected
    accepted: Array
    log_uniform: Array  # to compare with the log of the acceptance ratio
    viable: Array  # whether the proposal and its log prior are finite


def _log_prior(program: Program, move: Move, theta: Array) -> Array:
    if program.dprior is None:
        return jnp.zeros(())
    return program.dprior(dict(zip(move.parameters, theta, strict=True)))[LOG_DENSITY]


def with_log_prior(program: Program, move: Move, point: Array) -> Array:
    """A chain's point, with its log prior filled in if that is NaN."""
    p = len(move.parameters)
    found = _log_prior(program, move, point[:p])
    return point.at[p].set(jnp.where(jnp.isnan(point[p]), found, point[p]))


def propose(program: Program, move: Move, tuning: Any, point: Array, chance: Chance) -> Proposed:
    """The proposal of an iteration from a point."""
    p = len(move.parameters)
    theta, memory = point[:p], point[p + 1 :]
    moved, kept = move.propose(tuning, theta, memory, chance.noise)
    proposed, memory = _with(theta, move.columns, moved), jnp.concatenate([memory[:2], kept])
    log_prior = _log_prior(program, move, proposed)
    return Proposed(
        jnp.concatenate([point[: p + 1], move.learn(tuning, memory, False)]),
        jnp.concatenate([proposed, log_prior[None], move.learn(tuning, memory, True)]),
        chance.log_uniform,
        jnp.isfinite(log_prior) & jnp.isfinite(moved).all(),
    )


def bind(proposal: Any, parameters: tuple[str, ...]) -> tuple[Move, Any]:
    """The move, and its tuning."""
    if proposal is None:
        raise ArgumentError(
            'proposal is required, such as mvn_diag_rw({"Beta": 0.1}). A result hands its own on, '
            "but a file keeps no function, and none of R's proposals."
        )
    if isinstance(proposal, RandomWalk):
        return _random_walk(proposal, parameters)
    if not callable(proposal):
        raise ArgumentError(
            "proposal must be a function, or come from mvn_diag_rw, mvn_rw or mvn_rw_adaptive, "
            f"and {proposal!r} does not."
        )
    return _custom(proposal, parameters), None


def _random_walk(walk: RandomWalk, parameters: tuple[str, ...]) -> tuple[Move, Any]:
    groups = [expand("proposal", [name], "parameter", parameters) for name in walk.parameters]
    walkers = arguments.names("proposal", [name for group in groups for name in group])
    variance = np.array(walk.variance)
    if len(walkers) > len(groups):
        if (variance != np.diag(np.diag(variance))).any():
            raise ArgumentError(f"rw_var needs a column for each of {listing(walkers)}.")
        variance = np.diag(np.repeat(np.diag(variance), [len(group) for group in groups]))
    if not walk.adaptation:
        return Fixed(parameters, walkers), variance
    if (moves := walk.adaptation["shape_start"] or np.inf) < len(walkers):
        raise ArgumentError(
            f"shape_start={moves} is too few acceptances to give the covariance of "
            f"{len(walkers)} parameters. The chain would never leave the plane of its first points."
        )
    settings = np.array([walk.adaptation[name] or np.inf for name in _ADAPTATION], float)
    return Adaptive(parameters, walkers), (variance, settings)


def _custom(function: Callable[..., Any], parameters: tuple[str, ...]) -> Move:
    layout = Layout(parameter=parameters)
    with model_trace(object()):
        check_outside_variables(_PROPOSAL, function, layout)
        traced = trace_repeatably(_PROPOSAL, function, layout)
    if "key" not in traced.reads:
        raise ArgumentError("proposal draws nothing with its `key`, so a chain can't explore.")
    return Custom(parameters, tuple(traced.changed), traced.fingerprint, traced)
