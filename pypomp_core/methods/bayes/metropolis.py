"""What `pmcmc` and `abc` share: a Metropolis chain, with its proposal and its traces."""

import contextlib
import functools
from collections.abc import Iterator, Mapping
from dataclasses import asdict, dataclass, replace
from typing import Any, ClassVar, Self

import numpy as np
import xarray as xr

from pypomp_core.backend import devices
from pypomp_core.base.arguments import Floats
from pypomp_core.base.digests import fingerprint
from pypomp_core.base.errors import ArgumentError, RunError, assignments, number, warn
from pypomp_core.extend import Algorithm, Dims, Problem, Run, State
from pypomp_core.methods.bayes.chains import Chains
from pypomp_core.methods.bayes.moves import Custom, Move, bind
from pypomp_core.methods.bayes.proposals import RandomWalk
from pypomp_core.methods.parameter_ranges import strayed
from pypomp_core.results.result import OK, Result
from pypomp_core.runner.checkpoint import digest
from pypomp_core.tracing import jaxprs


@dataclass(frozen=True, kw_only=True)
class Metropolis(Algorithm):
    """One chain for each set and replicate. A subclass's `step` judges the proposals."""

    proposal: Any = None
    _parameters: tuple[str, ...] = ()  # the model's

    uses, _noun = ("dprior",), "chains"
    # The odd events that are counted, each with its warning.
    oddities: ClassVar[dict[str, str]] = {
        "prior": "{n} proposals were rejected because they or their log prior were NaN or +inf. "
        "Outside its range, dprior should give -inf."
    }

    @classmethod
    def _inherited(cls, result: Result) -> Mapping[str, Any]:
        proposal = result._proposal() if isinstance(result, Chains) else None
        return {**result.settings, "proposal": proposal}

    def checked(self, problem: Problem) -> Self:
        problem.program.require("A chain", "dprior")
        return replace(self, _parameters=problem.model.paramnames)

    @functools.cached_property
    def bound(self) -> tuple[Move, Any]:
        """The proposal as compiled code takes it, and its tuning."""
        return bind(self.proposal, self._parameters)

    @property
    def move(self) -> Move:
        return self.bound[0]

    def tuning(self, run: Run) -> Any:
        return devices.put(self.bound[1])

    def estimated(self, problem: Problem) -> tuple[str, ...]:
        return *self.move.walkers, *(problem.earlier._estimated if problem.earlier else ())

    def arrays(self, problem: Problem) -> Dims:
        return {
            "traces": ("iteration", "parameter"),
            "log_prior_trace": ("iteration",),
            "accepted": ("iteration",),
            "proposal_memory": ("slot",),
            "oddities": ("oddity",),
        }

    def coords(self, problem: Problem) -> dict[str, Any]:
        return {"slot": range(len(self.move.first_memory())), "oddity": list(self.oddities)}

    def _adapted(self, earlier: Result | None) -> bool:
        """Whether the proposal goes on with what it learnt in an earlier call."""
        same = earlier and earlier.settings.get("proposal") == self.settings()["proposal"]
        return bool(same and earlier and "proposal_memory" in earlier._data)

    def init(self, run: Run, state: State) -> None:
        state["oddities"][:] = 0
        if not self._adapted(run.problem.earlier):
            state["proposal_memory"][:] = self.move.first_memory()

    def point(self, run: Run, state: State) -> Floats:
        """Where the chain is: its parameters, log prior or NaN, memory and iteration."""
        at, memory = run.iteration, state["proposal_memory"]
        return np.concatenate([state["traces"][at], [state["log_prior_trace"][at]], memory, [at]])

    def check_start(self, run: Run, state: State, log_prior: float) -> None:
        """Record the log prior of a chain's first point, which must be finite."""
        if not np.isnan(state["log_prior_trace"][run.iteration]):
            return
        start = dict(zip(self._parameters, state["traces"][run.iteration].tolist(), strict=True))
        if unset := {n: start[n] for n in self.move.walkers if not np.isfinite(start[n])}:
            raise RunError(f"A chain can't start at {assignments(unset)}. Give values in params=.")
        if not np.isfinite(log_prior):
            raise RunError(
                f"The log prior is {number(log_prior)} at the start, and must be finite. "
                f"Parameters: {assignments(start)}."
            )
        state["log_prior_trace"][run.iteration] = log_prior

    def note(self, state: State, oddity: str) -> None:
        state["oddities"][list(self.oddities).index(oddity)] += 1

    def note_if_unsound(self, state: State, theta: Floats, log_prior: float) -> None:
        """Count a proposal that the prior rejects with NaN or +inf, and not with -inf."""
        if not (log_prior < np.inf and np.isfinite(theta[self.move.columns]).all()):
            self.note(state, "prior")

    @contextlib.contextmanager
    def explaining(self, run: Run, iteration: int, theta: Floats) -> Iterator[None]:
        """Add to a failure its iteration, and any parameter that has left its likely range."""
        try:
            yield
        except RunError as error:
            began, now = (
                dict(zip(self.move.walkers, row[self.move.columns], strict=True))
                for row in (run.params, theta)
            )
            left = strayed(began, now)
            hint = (
                f" The proposal had {assignments(left)}. Proposals ignore partrans, so to keep a "
                "parameter in its range, give a dprior that is -inf outside it."
            )
            when = f"In iteration {iteration}" if iteration else "At the start"
            raise RunError(f"{when}: {error}{hint * bool(left)}") from None

    def labelled(self, problem: Problem, data: xr.Dataset) -> xr.Dataset:
        counts = data["oddities"].values[data["status"].values == OK].sum(axis=0)
        for message, count in zip(self.oddities.values(), counts, strict=True):
            if count:
                warn(message.format(n=int(count)))
        walkers = [name for name in self._parameters if name in self.estimated(problem)]
        return data.drop_dims("oddity").assign_coords(walker=walkers)

    def _code(self) -> dict[str, Any]:
        return {"proposal": self.proposal}

    def settings(self) -> dict[str, Any]:
        plain = {n: value for n, value in super().settings().items() if n not in self._code()}
        proposal = asdict(self.proposal) if isinstance(self.proposal, RandomWalk) else None
        return plain | {"proposal": proposal}

    def _description(self, problem: Problem) -> dict[str, Any]:
        code = {n: fingerprint(part) for n, part in self._code().items() if n != "proposal"}
        if isinstance(self.move, Custom):
            try:  # the source outlasts an upgrade of JAX, which the trace may not
                code["proposal"] = fingerprint(self.proposal)
            except ArgumentError:
                if not jaxprs.is_portable(self.move.traced.program):
                    raise
                code["proposal"] = self.move.fingerprint
        if earlier := problem.earlier:
            memory = np.tile(self.move.first_memory(), earlier.status.size)
            memory = earlier._grid("proposal_memory") if self._adapted(earlier) else memory
            code["the chain"] = digest(earlier._grid("traces"), memory)
        return self.settings() | {name: f"#{digest(value)[:16]}" for name, value in code.items()}
