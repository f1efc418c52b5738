"""The runs of one algorithm on one problem: their keys, their arrays and their failures."""

import contextlib
import hashlib
import math
import threading
import time
from collections.abc import Callable, Hashable, Iterator, Mapping
from typing import Any

import numpy as np
import xarray as xr

from pypomp_core.backend.workers import Tick
from pypomp_core.base import limits
from pypomp_core.base.errors import PluginError, RunError, suggest
from pypomp_core.engine.timeline import path_times
from pypomp_core.model.panels.panel import naming
from pypomp_core.results.datasets import dataset
from pypomp_core.results.panel_rows import spans
from pypomp_core.results.result import OK, Result
from pypomp_core.runner.algorithm import Algorithm, ParticleAlgorithm, State
from pypomp_core.runner.filtering import Filters, Passes, filter_size
from pypomp_core.runner.options import Runner
from pypomp_core.runner.problem import PanelProblem, Problem
from pypomp_core.runner.run import Run
from pypomp_core.variates.keys import derive, root_word

# The position of a run, counting the replicates within each set; or a slice of such positions.
Position = Any


class Runs:
    """One run for each set and replicate. Each array's first axis is over the runs.

    `reps` holds the replicates' labels, and `before` the iterations that were made by earlier
    calls. A worker is told the caller's `width`.
    """

    def __init__(
        self,
        algorithm: Algorithm,
        problem: Problem,
        runner: Runner,
        reps: np.ndarray | None = None,
        before: int = 0,
        width: int | None = None,
    ) -> None:
        self.algorithm, self.problem, self.runner, self.before = algorithm, problem, runner, before
        self.steps = getattr(algorithm, algorithm.length) - before if algorithm.length else 1
        self.labels = problem._set_coords | ({} if reps is None else {algorithm._repeats: reps})
        self.grid = len(problem.values), 1 if reps is None else len(reps)
        count = math.prod(self.grid)
        self.width = width or algorithm._width(problem, count, runner.threads)
        self.dims = algorithm.arrays(problem)
        self.coords = self._standard_coords() | dict(algorithm.coords(problem))
        self.arrays = self._allocate(count)
        self.sets, repeats = np.indices(self.grid).reshape(2, -1)
        # Added replicates take their keys from their labels, so that none repeats an earlier one.
        repeats = repeats if reps is None or algorithm.length else reps[repeats]
        root = root_word(runner.seed, algorithm._keys_of or runner.verb)
        self.words = derive(root, problem._ids[self.sets], repeats)
        self.status = problem._status[self.sets]
        self.done = np.zeros(count, np.int64)  # steps in this call
        self.flags: dict[str, np.ndarray] = {}  # what the filters are to warn of, in any run
        self.filters: dict[str, Filters] = {}
        self._made: dict[Hashable, Any] = {}
        self._lock = threading.RLock()
        problem._align_units(algorithm._running_clock)
        if isinstance(algorithm, ParticleAlgorithm):
            self._set_up_filters(algorithm.resampler, min(count, runner.threads))

    def _standard_coords(self) -> dict[str, Any]:
        model = self.problem.model
        coords = {
            "parameter": list(model.paramnames),
            "iteration": range(self.before + self.steps + 1),
            "particle": range(getattr(self.algorithm, "Np", 0)),
        }
        if isinstance(self.problem, PanelProblem):
            return coords
        names = {"state": list(model.statenames), "observable": list(model.obsnames)}
        return coords | names | {"time": model.times, "traj_time": path_times(model)}

    def _allocate(self, count: int) -> dict[str, np.ndarray]:
        algorithm, what = self.algorithm, self.runner.verb
        algorithm._check_arrays(self.dims, self.coords.keys())
        shapes = {n: [len(self.coords[dim]) for dim in dims] for n, dims in self.dims.items()}
        scratch = algorithm.scratch(self.problem)
        if Np := getattr(algorithm, "Np", 0):
            scratch += max(filter_size(unit.model, Np) for unit in self.problem.units().values())
            what += f" with Np={Np:,}"
        if algorithm.length:
            what += f" and {self.before + self.steps:,} iterations"
        kept = sum(map(math.prod, shapes.values())) + (16 if self.width else 200)
        limits.check_memory(
            8 * (count * kept + min(count, self.runner.threads) * scratch),
            what + f", {count:,} times over," * (count > 1),
        )
        if self.width:  # in the order in which compiled code makes them, which saves a transpose
            return {n: np.moveaxis(np.empty((*shape, count)), -1, 0) for n, shape in shapes.items()}
        return {name: np.full((count, *shape), np.nan) for name, shape in shapes.items()}

    def _set_up_filters(self, resampler: str, threads: int) -> None:
        units = self.problem.units()
        rows = spans(len(unit.model.times) for unit in units.values())
        states = max(len(unit.model.statenames) for unit in units.values())
        nans, impossible = np.zeros((rows[-1].stop, states), bool), np.zeros(rows[-1].stop, bool)
        self.flags = {"nans": nans, "impossible": impossible}
        for (name, unit), own in zip(units.items(), rows, strict=True):
            flags = {"nans": nans[own, : len(unit.model.statenames)], "impossible": impossible[own]}
            with naming(name):
                self.filters[name] = Filters(unit, resampler, self.runner.sampler, threads, **flags)

    def start(self, earlier: Result | None = None) -> None:
        """Lay out the state from which each run begins in this call."""
        if "traces" in self.arrays:
            self.arrays["traces"][:, 0] = self.problem.values[self.sets]
        if earlier:
            self._carry_on(earlier)
        for array in self.arrays.values() if self.width else ():
            array[self.status != OK] = np.nan
        if type(self.algorithm).init is not Algorithm.init:
            for position in self.unfinished():
                with self._failing(position):
                    self._call(self.algorithm.init, self.run_at(position, lambda work: None))

    def _carry_on(self, earlier: Result) -> None:
        """Copy a result's arrays by their labels. New iterations and replicates stay blank."""
        status = earlier._grid("status")
        old = slice(None), slice(status.shape[1])
        self.status.reshape(self.grid)[old] = status
        self.done.reshape(self.grid)[old] = not self.algorithm.length
        for name in self.arrays.keys() & earlier._data.keys():
            values, array = earlier._grid(name), self.over_grid(name)[old]
            places: list[Any] = []
            for dim, size in zip(self.dims[name], values.shape[2:], strict=False):
                ours, theirs = list(self.coords[dim]), earlier._data[dim].values.tolist()
                if ours and isinstance(ours[0], str):
                    places.append([ours.index(label) for label in theirs if label in ours])
                else:
                    places.append(range(min(size, len(ours))))
            if tuple(map(len, places)) == values.shape[2:]:  # else it is left for `init`
                array[:, :, *np.ix_(*places)] = values

    def over_grid(self, name: str) -> np.ndarray:
        """An array over (set, rep, ...)."""
        return self.arrays[name].reshape(*self.grid, *self.arrays[name].shape[1:])

    def once(self, name: Hashable, make: Callable[[], Any]) -> Any:
        with self._lock:
            if name not in self._made:
                self._made[name] = make()
            return self._made[name]

    def unfinished(self) -> list[Position]:
        """The runs, or the blocks of runs, that have steps left."""
        count, width = len(self.done), self.width
        positions = [slice(i, i + width) for i in range(0, count, width)] if width else range(count)
        return [position for position in positions if self.left(position)]

    def left(self, position: Position) -> int:
        """The steps that a run has still to make."""
        if self.width:
            return int((self.status[position] == OK).any() and not self.done[position].any())
        return self.steps - int(self.done[position]) if self.status[position] == OK else 0

    def advance(
        self, position: Position, tick: Tick, seconds: float, made: Passes | None = None
    ) -> None:
        """Make one step, and more until the time is up. The clock never alters a result.

        `made` gives any of the step's filters that are run beside those of other runs.
        """
        end, state = time.monotonic() + seconds, self.views(position)
        with self._failing(position):
            while self.left(position):
                tick(0)  # Ctrl-C takes effect here, also where a step runs no filter
                run = self.run_at(position, tick, made)
                if self.algorithm.done(state):
                    if "traces" in state:
                        state["traces"][run.iteration :] = state["traces"][run.iteration]
                    self.done[position] = self.steps
                    return
                self._call(self.algorithm.step, run)
                self._check_filled(state, run.iteration)
                # One step may have made several iterations.
                self.done[position] = run.iteration + 1 - self.before
                if time.monotonic() >= end:
                    return

    def run_at(self, position: Position, tick: Tick, made: Passes | None = None) -> Run:
        done = 0 if self.width else int(self.done[position])
        return Run(self.problem, self.before + done, self, position, tick, made)

    def views(self, position: Position) -> State:
        return {name: array[position, ...] for name, array in self.arrays.items()}

    def _check_filled(self, state: State, iteration: int) -> None:
        filled = [state["traces"][iteration + 1]] if "traces" in state else state.values()
        if not self.width and all(np.isnan(array).all() for array in filled):
            what = "the next row of traces" if "traces" in state else "any array"
            raise PluginError(f"The step of {self.runner.verb} did not fill in {what}.")

    def _call(self, method: Callable[[Run, State], Any], run: Run) -> None:
        """Call `init` or `step`, and record what it returns or assigns to an entry of the state."""
        state = self.views(run._position)
        made = method(run, given := dict(state)) or {}
        if not isinstance(made, Mapping):
            raise PluginError(f"A step must return a dictionary, not a {type(made).__name__}.")
        for name, values in {**given, **made}.items():
            if values is state.get(name):
                continue
            if name not in state:
                hint = suggest(name, state)
                raise PluginError(
                    f"{self.runner.verb} made '{name}', which its arrays lack. {hint}"
                )
            if np.shape(values) != state[name].shape:
                raise PluginError(
                    f"{self.runner.verb} made '{name}' with the shape {np.shape(values)}, and its "
                    f"dimensions {self.dims[name]} have the shape {state[name].shape}."
                )
            state[name][...] = values

    @contextlib.contextmanager
    def _failing(self, position: Position) -> Iterator[None]:
        """A `RunError` in this block fails one run, and leaves the others to finish."""
        try:
            yield
        except RunError as error:
            if self.width:
                raise
            self.status[position] = str(error)
            for name, array in self.arrays.items():  # but the earlier iterations are kept
                if name in ("cond_loglik", "ess") or not self.algorithm.length:
                    array[position] = np.nan

    def state(self, position: Position) -> dict[str, np.ndarray]:
        """A copy of all that a run has done, as a checkpoint keeps it and a worker receives it."""
        own = {
            "done": np.array(self.done[position]),
            "status": np.array(self.status[position], str),
        }
        return {name: a.copy() for name, a in {**self.views(position), **self.flags}.items()} | own

    def restore(self, position: Position, state: State) -> None:
        for name, array in self.arrays.items():
            array[position] = state[name]
        self.done[position], self.status[position] = state["done"], state["status"].tolist()
        for name, flags in self.flags.items():
            flags |= state[name]

    def identity(self, position: Position) -> str:
        """The name of a run's file in a checkpoint, which follows from its key and parameters."""
        start = [self.words[position], self.problem.values[self.sets[position]]]
        return hashlib.sha256(b"".join(part.tobytes() for part in start)).hexdigest()[:32]

    @property
    def parts(self) -> list["Runs"]:
        """Itself, where `UnitRuns` has one for each unit."""
        return [self]

    def labelled(self) -> xr.Dataset:
        """The arrays, with `status`, `coef` and any `loglik`, as the algorithm leaves them."""
        shape = tuple(len(labels) for labels in self.labels.values())
        arrays: dict[str, Any] = {"status": ((), self.status)}
        arrays |= {name: (dims, self.arrays[name]) for name, dims in self.dims.items()}
        if (terms := self.arrays.get("cond_loglik")) is not None:
            arrays = {"loglik": ((), terms.reshape(len(terms), -1).sum(axis=-1))} | arrays
        if "traces" in arrays:
            arrays["coef"] = ("parameter",), self.arrays["traces"][:, -1]
        variables: dict[str, Any] = {
            name: ((*self.labels, *dims), array.reshape((*shape, *array.shape[1:])))
            for name, (dims, array) in arrays.items()
        }
        if "traces" not in arrays:  # `resume` needs the parameters at which the runs began
            variables["start" if "coef" in arrays else "coef"] = self.problem._bare_coef
        used = {"parameter", *(dim for dims, _ in arrays.values() for dim in dims)}
        used -= {"particle"} - self.algorithm.coords(self.problem).keys()  # it needs no labels
        coords = {dim: labels for dim, labels in self.coords.items() if dim in used}
        return self.algorithm.labelled(self.problem, dataset(variables, self.labels | coords))

    def warn(self, of_impossible: bool = True) -> None:
        """Warn of what the filters met."""
        for name, filters in self.filters.items():
            with naming(name):
                filters.warn(of_impossible and self.algorithm._warns_of_impossible)
