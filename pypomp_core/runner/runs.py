"""Many runs in one call: their keys, their arrays, their failures and their labels."""

import hashlib
import math
import threading
from collections.abc import Mapping
from typing import Any

import numpy as np
import xarray as xr

from pypomp_core.base import arguments, limits
from pypomp_core.engine.time_loop import TimeLoop
from pypomp_core.results.result import OK
from pypomp_core.runner.problem import Problem, Runner, report_failures
from pypomp_core.variates.keys import derive

COMPONENTS = ("rinit", "rprocess", "dmeasure")
Member = tuple[int, int]  # positions along `set` and `rep`
State = dict[str, np.ndarray]
Outputs = Mapping[str, tuple[str, ...]]  # the dimensions of each array that a member fills in


class Batch:
    """The records of one run for each set and replicate.

    The `outputs` start as NaN, and stay so where a member fails. `scratch` counts the numbers that
    a member needs while it runs, and `what` names the job if memory is short.
    """

    loop: TimeLoop  # what a pass runs, from whoever makes the batch

    def __init__(
        self,
        runner: Runner,
        problem: Problem,
        reps: np.ndarray | None,
        outputs: Outputs,
        coords: Mapping[str, Any],
        *,
        scratch: float = 0,
        what: str = "",
    ) -> None:
        self.runner, self.problem, self.outputs = runner, problem, outputs
        self.members = member_coords(problem, reps)
        self._coords = {"parameter": list(problem.model.paramnames), **coords}
        grid = len(problem.values), 1 if reps is None else len(reps)
        shapes = {n: [len(self._coords[d]) for d in dims] for n, dims in outputs.items()}
        count, kept = math.prod(grid), sum(map(math.prod, shapes.values())) + 200
        limits.check_memory(
            8 * (count * kept + min(count, runner.threads) * scratch),
            (what or runner.verb) + f", {count:,} times over," * (count > 1),
        )
        self.arrays = {name: np.full((*grid, *shape), np.nan) for name, shape in shapes.items()}
        sets, repeats = np.indices(grid)
        self.status = start_status(problem)[sets]
        self.done = np.zeros(grid, np.int64)  # passes
        self.words = derive(
            runner.root, sets if problem.ids is None else problem.ids[sets], repeats
        )
        self.flags: State = {}  # of what is to be warned of, in any member
        self.lock = threading.Lock()

    def record(self, member: Member, rows: Mapping[str, np.ndarray]) -> None:
        """Keep those of a pass's rows that are among the outputs."""
        for name in self.arrays.keys() & rows.keys():
            self.arrays[name][member] = rows[name]

    def flag(self, **seen: np.ndarray) -> None:
        with self.lock:
            for name, places in seen.items():
                self.flags[name] |= places

    def fail(self, member: Member, reason: str) -> None:
        self.status[member] = reason
        for name in self.arrays.keys() & {"cond_loglik", "ess"}:
            self.arrays[name][member] = np.nan

    def state(self, member: Member) -> State:
        """All that a member has done, and what is to be warned of."""
        with self.lock:
            seen = {name: places.copy() for name, places in self.flags.items()}
        own = {"done": np.array(self.done[member]), "status": np.array(self.status[member])}
        return {name: array[member].copy() for name, array in self.arrays.items()} | own | seen

    def restore(self, member: Member, state: State) -> None:
        for name, array in self.arrays.items():
            array[member] = state[name]
        self.done[member], self.status[member] = state["done"], str(state["status"])
        self.flag(**{name: state[name] for name in self.flags})

    def identity(self, member: Member) -> str:
        """Names a member by its keys and its parameters."""
        start = [self.words[member], self.problem.values[member[0]]]
        return hashlib.sha256(b"".join(part.tobytes() for part in start)).hexdigest()[:32]

    def report(self) -> None:
        report_failures(self.status.ravel().tolist(), "runs")
        self.warn()

    def warn(self) -> None:
        """Of the flags."""

    def labelled(self, **extra: tuple[tuple[str, ...], np.ndarray]) -> xr.Dataset:
        """The arrays, with any log likelihood, the status and any `extra` arrays over members.

        Unless that is among them, `coef` is the subject's.
        """
        shape = tuple(len(labels) for labels in self.members.values())
        terms = self.arrays.get("cond_loglik")
        arrays = {
            **({} if terms is None else {"loglik": ((), terms.sum(axis=-1))}),
            "status": ((), self.status),
            **{name: (dims, self.arrays[name]) for name, dims in self.outputs.items()},
            **extra,
        }
        variables: dict[str, Any] = {
            name: ((*self.members, *dims), array.reshape((*shape, *array.shape[2:])))
            for name, (dims, array) in arrays.items()
        }
        if "coef" not in arrays:
            variables["coef"] = self.problem.bare_coef
        used = {"parameter", *(dim for dims, _ in arrays.values() for dim in dims)} - {"particle"}
        return xr.Dataset(
            variables, {**self.members, **{d: c for d, c in self._coords.items() if d in used}}
        )


def start_status(problem: Problem) -> np.ndarray:
    """For each set, OK or why it can't run."""
    return np.array([reason or OK for reason in problem.failures], dtype=object)


def member_coords(problem: Problem, reps: np.ndarray | None) -> dict[str, Any]:
    return problem.set_coords | ({} if reps is None else {"rep": reps})


def replicates(reps: int | None) -> np.ndarray | None:
    """The labels of the dimension `rep`, if there is to be one."""
    if reps is None:
        return None
    limits.check_memory(2000 * arguments.count("reps", reps), f"reps={reps:,}")
    return np.arange(int(reps))
