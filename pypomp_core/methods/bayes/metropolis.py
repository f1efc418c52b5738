"""What `pmcmc` and `abc` share: Metropolis chains, new or carried on."""

import abc
import contextlib
import functools
from collections import defaultdict
from collections.abc import Callable, Iterator, Mapping
from dataclasses import asdict
from typing import Any, ClassVar

import numpy as np
import xarray as xr

from pypomp_core.backend import devices
from pypomp_core.base import limits
from pypomp_core.base.arguments import Floats
from pypomp_core.base.errors import ArgumentError, RunError, assignments, number, warn
from pypomp_core.engine.time_loop import Tick
from pypomp_core.methods.bayes.acceptance_model import AcceptanceModel
from pypomp_core.methods.bayes.chains import Chains
from pypomp_core.methods.bayes.moves import Custom, bind
from pypomp_core.methods.bayes.prefetching import Lookahead, Tree
from pypomp_core.methods.bayes.proposals import RandomWalk
from pypomp_core.results.result import OK
from pypomp_core.runner.algorithm import Fit, Work
from pypomp_core.runner.checkpoint import digest
from pypomp_core.runner.freeing import with_free
from pypomp_core.runner.parameter_ranges import strayed
from pypomp_core.runner.problem import Problem, Runner, report_failures
from pypomp_core.runner.runs import Batch, Member
from pypomp_core.tracing import jaxprs

Judge = Callable[[int], bool]  # whether the data accept the viable proposal with this number


class Metropolis(Fit):
    """One chain for each set and replicate. A pass makes one iteration or more.

    `settings` holds the verb's JSON values, and `code` the proposal and any probes.
    """

    result_type: ClassVar[type[Chains]]
    needs: ClassVar[tuple[str, ...]]  # of the model's components
    width: ClassVar[int]  # proposals that are judged side by side
    screens: ClassVar[bool]
    foreseen = 0  # probes that the hunch follows
    # The tallies of odd events that are warned of, each as "{n} of ...".
    oddities: ClassVar[dict[str, str]] = {
        "prior": "{n} proposals were rejected because they or their log prior were NaN or +inf. "
        "Outside its range, dprior should give -inf."
    }

    def __init__(
        self,
        runner: Runner,
        problem: Problem,
        settings: Mapping[str, Any],
        code: Mapping[str, Any],
        reps: np.ndarray | None = None,
        earlier: Chains | None = None,
        before: int = 0,
    ) -> None:
        self.runner, self.settings, self.code, self.earlier = (
            runner,
            dict(settings),
            dict(code),
            earlier,
        )
        self.move, tuning = bind(code["proposal"], problem.model.paramnames)
        self.tuning = devices.put(tuning)
        self.problem = problem = with_free(problem, self.move.walkers, runner.verb, *self.needs)
        problem.program.require(runner.verb, "dprior")
        self.lookahead = Lookahead(problem.program, self.move, self.width, self.screens)
        self.acceptances = defaultdict[Member, AcceptanceModel](
            lambda: AcceptanceModel(len(self.move.walkers), self.foreseen, self.width)
        )
        self.before = earlier._iterations if earlier else before
        self.passes = settings[self.result_type._length]
        rows = (
            len(problem.values) * (1 if reps is None else len(reps)) * (self.before + self.passes)
        )
        limits.check_memory(
            8 * rows * self.row_size(), f"{runner.verb} with {rows:,} iterations in all"
        )
        memory = self.move.first_memory()
        outputs = {
            "traces": ("iteration", "parameter"),
            "log_prior_trace": ("iteration",),
            "accepted": ("iteration",),
            "proposal_memory": ("slot",),
            "oddities": ("oddity",),
        }
        coords = {
            "iteration": range(self.before + self.passes + 1),
            "slot": range(len(memory)),
            "oddity": list(self.oddities),
        }
        self.batch = self.make_batch(reps, outputs, coords)

        arrays = self.batch.arrays
        arrays["traces"][:, :, 0] = problem.values[:, None]
        arrays["proposal_memory"][...], arrays["oddities"][...] = memory, 0
        if earlier:
            self._carry_on(earlier)

    @abc.abstractmethod
    def make_batch(self, reps: np.ndarray | None, outputs: dict, coords: dict) -> Batch:
        """With these arrays, and the verb's own."""

    @abc.abstractmethod
    def judge(self, member: Member, tree: Tree, tick: Tick) -> Judge:
        """It is asked about those proposals that the chain really makes, in their order."""

    def row_size(self) -> int:
        """The numbers that are kept for each iteration."""
        return len(self.move.parameters) + 3

    def begin(self, member: Member, tick: Tick) -> None:
        """Whatever a new chain needs at its start."""

    def stay(self, member: Member, iteration: int) -> None:
        """Record a rejection in the verb's own arrays."""

    def _carry_on(self, earlier: Chains) -> None:
        self.batch.status[...] = earlier._grid("status")
        adapted = earlier.settings.get("proposal") == self._proposal_record()
        for name, array in self.batch.arrays.items():
            if name in earlier._data and (adapted or name != "proposal_memory"):
                old = earlier._grid(name)
                array[:, :, : old.shape[2]] = old

    def make_pass(self, member: Member, number: int, tick: Tick) -> None:
        batch, iteration = self.batch, self.before + number
        traces, priors, accepted, memory = (
            batch.arrays[name][member]
            for name in ("traces", "log_prior_trace", "accepted", "proposal_memory")
        )
        acceptance, columns = self.acceptances[member], self.move.columns
        point = np.concatenate([traces[iteration], priors[iteration : iteration + 1], memory])
        tree = self.lookahead.grow(
            self.runner.sampler,
            self.tuning,
            batch.words[member],
            iteration,
            point,
            acceptance.odds(iteration),
        )

        def idle(work: int) -> None:
            tick(0)  # heeds Ctrl-C; progress is counted in iterations

        if np.isnan(priors[iteration]):
            self._check_start(traces[iteration], tree.log_prior[0])
            priors[iteration] = tree.log_prior[0]
        if iteration == 0:
            self.begin(member, idle)

        judge, viable = self.judge(member, tree, idle), tree.viable.tolist()
        made_at = {origin: i for i, origin in enumerate(tree.origin.tolist())}
        path, room = [0], self.passes - number
        while path[-1] in made_at and len(path) <= room:
            i = made_at[path[-1]]
            if not viable[i] and not self._is_sound(tree, 2 * i + 2):
                self.note(member, "prior")
            if not (verdict := viable[i] and judge(i)):
                self.stay(member, iteration + len(path))
            path.append(2 * i + 1 + verdict)

        points, rows = np.array(path[1:]), slice(iteration + 1, iteration + len(path))
        if self.width > 1:
            made, verdicts = np.divmod(points[tree.viable[(points - 1) // 2]] - 1, 2)
            acceptance.learn(tree.theta[2 * made + 2][:, columns], tree.guess[made], verdicts)
        traces[rows], priors[rows] = tree.theta[points], tree.log_prior[points]
        accepted[rows], memory[:] = 1 - points % 2, tree.memory[path[-1]]
        batch.done[member] += len(points) - 1  # `advance` counts the last
        tick(len(points) * batch.loop.plan.work)

    def _is_sound(self, tree: Tree, point: int) -> bool:
        moved = tree.theta[point, self.move.columns]
        return bool(tree.log_prior[point] < np.inf and np.isfinite(moved).all())

    def _check_start(self, theta: Floats, log_prior: float) -> None:
        start = dict(zip(self.move.parameters, theta.tolist(), strict=True))
        if unset := {n: start[n] for n in self.move.walkers if not np.isfinite(start[n])}:
            raise RunError(f"A chain can't start at {assignments(unset)}. Give values in params=.")
        if not np.isfinite(log_prior):
            raise RunError(
                f"The log prior is {number(log_prior)} at the start, and must be finite. "
                f"Parameters: {assignments(start)}."
            )

    def note(self, member: Member, oddity: str) -> None:
        self.batch.arrays["oddities"][member][list(self.oddities).index(oddity)] += 1

    @contextlib.contextmanager
    def blaming(self, member: Member, iteration: int, theta: Floats) -> Iterator[None]:
        """Add to a failure its iteration, and any parameter that has left its likely range."""
        try:
            yield
        except RunError as error:
            start, walkers = self.problem.values[member[0]], self.move.walkers
            began, now = (
                dict(zip(walkers, row[self.move.columns], strict=True)) for row in (start, theta)
            )
            left = strayed(began, now)
            hint = (
                f" The proposal had {assignments(left)}. Proposals ignore partrans, so to keep a "
                "parameter in its range, give a dprior that is -inf outside it."
            )
            when = f"In iteration {iteration}" if iteration else "At the start"
            raise RunError(f"{when}: {error}{hint * bool(left)}") from None

    def builder(self) -> Callable[[Runner, Problem], Work]:
        return functools.partial(
            type(self), settings=self.settings, code=self.code, before=self.before
        )

    def _proposal_record(self) -> Any:
        proposal = self.code["proposal"]
        return asdict(proposal) if isinstance(proposal, RandomWalk) else None

    def description(self) -> dict[str, Any]:
        """The settings and code, as a checkpoint compares them."""
        from pypomp_core.base.digests import fingerprint

        code = {n: fingerprint(part) for n, part in self.code.items() if n != "proposal"}
        if isinstance(self.move, Custom):
            try:  # the source outlasts an upgrade of JAX, which the trace may not
                code["proposal"] = fingerprint(self.code["proposal"])
            except ArgumentError:
                if not jaxprs.is_portable(self.move.traced.program):
                    raise
                code["proposal"] = self.move.fingerprint
        if self.earlier:
            arrays = self.batch.arrays
            code["the chain"] = digest(self.earlier._grid("traces"), arrays["proposal_memory"])
        hashes = {name: f"#{digest(value)[:16]}" for name, value in code.items()}
        return {**self.settings, "proposal": self._proposal_record(), **hashes}

    def report(self) -> None:
        report_failures(self.batch.status.ravel().tolist(), "chains")
        counts = self.batch.arrays["oddities"][self.batch.status == OK].sum(axis=0)
        for message, count in zip(self.oddities.values(), counts, strict=True):
            if count:
                warn(message.format(n=int(count)))

    def labelled(self) -> xr.Dataset:
        last = self.batch.arrays["traces"][:, :, -1]
        data = self.batch.labelled(coef=(("parameter",), last)).drop_dims("oddity")
        moved = {*self.move.walkers, *(self.earlier._walkers if self.earlier else ())}
        return data.assign_coords(walker=[name for name in self.move.parameters if name in moved])

    def result(self) -> Any:
        earlier = self.earlier
        settings = self.settings | {
            self.result_type._length: self.before + self.passes,
            "proposal": self._proposal_record(),
            "sampler": self.runner.sampler_name,
            "resumed": earlier._stages() if earlier else [],
        }
        result = self.result_type(
            self.labelled(), model=self.problem.model, seed=self.runner.seed, settings=settings
        )
        result._code = self.code
        return result
