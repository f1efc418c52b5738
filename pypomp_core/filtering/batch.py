"""Many filters in one call: their labels, their failures and their warnings."""

import hashlib
import math
import threading
from collections.abc import Callable, Mapping
from typing import Any

import numpy as np
import xarray as xr
from jax import Array

from pypomp_core import arguments, limits
from pypomp_core.engine.diagnosis import Diagnosis, Scalars, warn_of_nan_states
from pypomp_core.engine.job import Job, Subject, report_failures
from pypomp_core.engine.recursion import Swarm, unpack_flags
from pypomp_core.engine.sweep import Pass, Sweep, Tick
from pypomp_core.engine.timeline import Timeline, plan
from pypomp_core.errors import LimitError, RunError, listing, number, warn
from pypomp_core.filtering.step import Collector, Filter, FilterInputs, Parameters
from pypomp_core.model.roles import LOG_DENSITY
from pypomp_core.registry.manager import registry
from pypomp_core.results.result import OK
from pypomp_core.variates.keys import derive

COMPONENTS = ("rinit", "rprocess", "dmeasure")
Member = tuple[int, int]  # positions along `set` and `rep`
State = dict[str, np.ndarray]


def _log_weights(filter: Filter, timeline: Timeline, inputs: Any, swarm: Swarm, n: Array) -> Array:
    return filter.log_weights(timeline, inputs, swarm, n)


class Batch:
    """One filter for each set and replicate, all sharing one compilation.

    `outputs` gives the dimensions of each array that a member fills in. They start as NaN,
    and stay so where a member fails.
    """

    def __init__(
        self,
        job: Job,
        subject: Subject,
        *,
        reps: np.ndarray | None,
        Np: int,
        resampler: str,
        parameters: Parameters,
        collectors: Mapping[str, Collector],
        outputs: Mapping[str, tuple[str, ...]],
        coords: Mapping[str, Any],
        scratch: float = 0,
        kind: type[Filter] = Filter,
    ) -> None:
        model = subject.model
        self.job, self.subject = job, subject
        self.members = subject.set_coords | ({} if reps is None else {"rep": reps})
        self._shape = len(subject.values), 1 if reps is None else len(reps)
        self._outputs = {"cond_loglik": ("time",), "ess": ("time",), **outputs}
        self._coords = {
            "time": model.times,
            "state": list(model.statenames),
            "parameter": list(model.paramnames),
            "particle": range(Np),
            **coords,
        }
        shapes = {n: [len(self._coords[d]) for d in dims] for n, dims in self._outputs.items()}
        self._check_size(Np, sum(map(math.prod, shapes.values())), scratch)
        self.arrays = {
            name: np.full((*self._shape, *shape), np.nan) for name, shape in shapes.items()
        }
        self.status = np.full(self._shape, OK, dtype=object)
        self.status[...] = [[reason or OK] for reason in subject.failures]
        self.done = np.zeros(self._shape, np.int64)  # passes
        sets, repeats = np.indices(self._shape)
        self.words = derive(job.root, sets if subject.ids is None else subject.ids[sets], repeats)

        resample = registry().find("resampler", resampler).load()
        filter = kind(subject.program, Np, resample, parameters, tuple(collectors.items()))
        self.sweep = Sweep(filter, plan(model, subject.program, running_clock=False), job.sampler)
        self._lock = threading.Lock()
        self._nans = np.zeros((len(model.times), len(model.statenames)), bool)
        self._impossible = np.zeros(len(model.times), bool)

    def _check_size(self, Np: int, kept: float, scratch: float) -> None:
        """`kept` and `scratch` count one member's numbers: for the result, and while it runs."""
        members, model = math.prod(self._shape), self.subject.model
        running = Np * (5 * (len(model.statenames) + len(model.paramnames) / 2) + 16) + scratch
        needed = 8 * (members * (kept + 200) + min(members, self.job.threads) * running)
        many = f", {members:,} times over," if members > 1 else ""
        limits.check_memory(needed, f"{self.job.verb} with Np={Np:,}{many}")
        if Np >= 2**31:
            raise LimitError(f"Np={Np:,} is over the limit of {2**31 - 1:,} particles.")

    def filter(
        self,
        member: Member,
        inputs: FilterInputs,
        tick: Tick,
        advice: Callable[[Scalars], str] = lambda values: "",
    ) -> Pass:
        """One pass, recorded for this member. A NaN or +inf weight raises `RunError`."""
        done = self.sweep.run(inputs, tick)
        nans = unpack_flags(done.rows["nan"], len(self.subject.model.statenames))
        if done.failed_at is not None:
            raise self._explain(Diagnosis(self.sweep, inputs, nans, tick, advice), done.failed_at)
        with self._lock:
            self._nans |= nans
            self._impossible |= done.rows["cond_loglik"] == -np.inf
        for name in self.arrays.keys() & done.rows.keys():
            self.arrays[name][member] = done.rows[name]
        return done

    def _explain(self, diagnosis: Diagnosis, n: int) -> RunError:
        swarm = diagnosis.arriving(n)[1]
        log_weights = np.asarray(
            self.sweep.call(_log_weights, diagnosis.inputs, swarm, np.int64(n))
        )
        particle = int(np.argmin(log_weights < np.inf))
        cause, scene = diagnosis.explain("dmeasure", [LOG_DENSITY], n, swarm, particle)
        value = "+inf" if log_weights[particle] == np.inf else "NaN"
        event = f"dmeasure gave {value} at time {number(self.subject.model.times[n])}."
        return RunError(" ".join(filter(None, [event if scene else "", cause, scene])))

    def fail(self, member: Member, reason: str) -> None:
        self.status[member] = reason
        self.arrays["cond_loglik"][member] = self.arrays["ess"][member] = np.nan

    def state(self, member: Member) -> State:
        """All that a member has done, and what is to be warned of."""
        with self._lock:
            seen = {"nans": self._nans.copy(), "impossible": self._impossible.copy()}
        own = {"done": np.array(self.done[member]), "status": np.array(self.status[member])}
        return {name: array[member].copy() for name, array in self.arrays.items()} | own | seen

    def restore(self, member: Member, state: State) -> None:
        for name, array in self.arrays.items():
            array[member] = state[name]
        self.done[member], self.status[member] = state["done"], str(state["status"])
        self._nans |= state["nans"]
        self._impossible |= state["impossible"]

    def identity(self, member: Member) -> str:
        """Names a member by its keys and its parameters."""
        start = [self.words[member], self.subject.values[member[0]]]
        return hashlib.sha256(b"".join(part.tobytes() for part in start)).hexdigest()[:32]

    def report(self) -> None:
        report_failures(self.status.ravel().tolist(), "runs")
        self.warn()

    def warn(self) -> None:
        model = self.subject.model
        warn_of_nan_states(model, self._nans, "That did not spoil dmeasure.")
        if self._impossible.any():
            times = listing(model.times[self._impossible].tolist())
            warn(
                f"Every particle had a weight of zero at time {times}, "
                "so the log likelihood of that pass is -inf. Check the data there, or use "
                "more particles or a wider measurement density."
            )

    def labelled(self, **extra: tuple[tuple[str, ...], np.ndarray]) -> xr.Dataset:
        """The arrays, with the log likelihood, the status and any `extra` arrays over members.

        Unless that is among them, `coef` is the subject's.
        """
        shape = tuple(len(labels) for labels in self.members.values())
        arrays = {
            "loglik": ((), self.arrays["cond_loglik"].sum(axis=-1)),
            "status": ((), self.status),
            **{name: (dims, self.arrays[name]) for name, dims in self._outputs.items()},
            **extra,
        }
        variables: dict[str, Any] = {
            name: ((*self.members, *dims), array.reshape((*shape, *array.shape[2:])))
            for name, (dims, array) in arrays.items()
        }
        if "coef" not in arrays:
            variables["coef"] = self.subject.bare_coef
        used = {"parameter", *(dim for dims, _ in arrays.values() for dim in dims)} - {"particle"}
        return xr.Dataset(
            variables, {**self.members, **{d: c for d, c in self._coords.items() if d in used}}
        )


def replicates(reps: int | None) -> np.ndarray | None:
    """The labels of the dimension `rep`, if there is to be one."""
    if reps is None:
        return None
    limits.check_memory(2000 * arguments.count("reps", reps), f"reps={reps:,}")
    return np.arange(int(reps))
