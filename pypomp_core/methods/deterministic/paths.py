"""Following the skeleton from many sets of parameters, in compiled chunks."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any, NamedTuple, Self

import jax.numpy as jnp
import numpy as np
from jax import Array

from pypomp_core.backend import compiler, devices
from pypomp_core.backend.choice import backend_for
from pypomp_core.backend.workers import Tick
from pypomp_core.base import limits
from pypomp_core.base.arguments import Floats
from pypomp_core.base.errors import listing
from pypomp_core.engine import recursion
from pypomp_core.engine.covariate_curves import curves
from pypomp_core.engine.diagnosis import warn_of_nan_states
from pypomp_core.engine.recursion import Stream
from pypomp_core.engine.timeline import covariates_at
from pypomp_core.extend import Algorithm, Dims, Problem, Run, State
from pypomp_core.methods.deterministic import maps, vectors
from pypomp_core.methods.deterministic.faults import Failure, FailureExplainer
from pypomp_core.methods.deterministic.kernel import (
    Code,
    Inputs,
    Solver,
    advance,
    cursor_at,
    pushed,
)
from pypomp_core.methods.deterministic.plans import plan
from pypomp_core.model.pomp import Pomp
from pypomp_core.model.program import Program
from pypomp_core.results.result import OK
from pypomp_core.runner.driver import claim, execute, lay_out, report_failures
from pypomp_core.runner.options import Runner
from pypomp_core.variates.keys import derive
from pypomp_core.variates.sampler import Sampler

_BLOCK = 64  # sets in one call, so that their number never causes a compilation
_TOGETHER = 32  # sets, from which a vector field's blocks take their steps together
_CHUNK_VALUES = 2**15
_CHUNK_WORK = 2**20  # steps times the values that a step moves
_TRIAL_STEPS = 4  # of a map, on which the native kernel's new code is checked
_BEFORE_SWITCHING = 200  # explicit steps to one time, before stiffness is looked for


class Setting(NamedTuple):
    """What a model gives the compiled code, besides its parameters."""

    inputs: Inputs
    at_t0: Array  # the time, and the covariates that rinit reads


def _start(solver: Solver, at: Array, thetas: Array, keys: Array) -> tuple[Array, Array]:
    """The jets of rinit's states, and the code of any stop, for each set."""
    program, theta = solver.program, thetas.transpose(1, 2, 0)
    given = dict(zip(("t", *program.covariates("rinit")), at, strict=True))
    given |= {"t0": at[0], "key": keys}

    def rinit(moved: Array) -> Array:
        assert program.rinit
        states, code = vectors.evaluate(program.rinit, given, solver.parameters(theta, moved))
        return jnp.concatenate([states, code[None]])

    made = pushed(rinit, solver.varying(theta)).transpose(2, 0, 1)
    return made[..., :-1], made[:, 0, -1]


def _budget(solver: Solver, shape: tuple[int, ...]) -> np.int64:
    """The steps in one chunk of a single set, whose jets of states have this shape."""
    cost = shape[0] * shape[1] ** (2 if solver.method == "stiff" else 1)
    return np.int64(max(1, _CHUNK_WORK // cost))


def in_one_go(solver: Solver, setting: Setting, theta: Array, key: Array) -> tuple[Array, Array]:
    """Within a kernel, one set's states over (time, 1, state), padded as the times are.

    The second result is false if they need a second chunk or another method, or if anything failed.
    """
    inputs = setting.inputs
    starts, code = _start(solver, setting.at_t0, theta[None], key)
    budget: Any = _budget(solver, starts.shape[1:])
    if solver.method == "map":
        at = maps.start(inputs.numbers[0], starts[0, ..., None])
        at, rows = maps.advance(solver, inputs, theta[..., None], at, budget)
        rows, arrived = rows[..., 0], (at.n == inputs.length) & (at.failed_at[0] == jnp.inf)
    else:
        bounds, cursor = jnp.stack([inputs.length, budget]), cursor_at(0, starts.shape[1:])
        cursor, rows = advance(solver, inputs, theta[None], starts, cursor, bounds)
        arrived = cursor.row == inputs.length
    return rows, arrived & (code[0] == 0) & ~jnp.isnan(rows[inputs.length - 1]).all()


class Trajectories:
    """One model's skeleton, from its t0 through its times. Threads may share it."""

    def __init__(
        self,
        sampler: Sampler,
        model: Pomp,
        program: Program,
        control: Mapping[str, Any],
        many: bool = False,
    ) -> None:
        """With `many`, the sets in a block take their steps together."""
        assert model.skeleton
        self.sampler, self.model, self.program = sampler, model, program
        self._explainer = FailureExplainer(model, program, sampler, control["maxsteps"])
        delta = model.skeleton.delta_t
        if size := delta or control["hmax"]:
            span = float(model.times[-1]) - model.t0
            limits.check_steps(span / size, size, "delta_t" if delta else "hmax")
        self._method = "map" if delta else "stiff" if control["method"] == "stiff" else "explicit"
        patience = _BEFORE_SWITCHING if control["method"] == "auto" else np.inf
        tolerances = (control[name] for name in ("rtol", "atol", "maxsteps"))
        numbers = np.array([model.t0, size or np.inf, *tolerances, patience])
        arrays: tuple[Any, Any, Any] = (
            compiler.padded(model.times),
            np.int64(len(model.times)),
            numbers,
        )
        lines = curves(model.covar, program.covariates("skeleton"))
        at_t0 = covariates_at(model, np.array([model.t0]), program.covariates("rinit"))
        start: Any = np.append(model.t0, at_t0)
        setting = Setting(Inputs(*arrays, lines), start)
        self.setting = devices.put_if_large(setting)
        self._inputs, self._many = self.setting.inputs, many

    def solver_in_one_go(self) -> Solver | None:
        """The solver for `in_one_go`, if one chunk has room for the whole path."""
        times = len(self._inputs.times)
        fits = self._room(len(self.program.layout.state)) == times
        return plan(self.program, self._method, (), times) if fits else None

    def _room(self, values: int) -> int:
        """The rows that one call records, if each has so many values."""
        return max(1, min(_CHUNK_VALUES // values, len(self._inputs.times)))

    def solve(
        self,
        thetas: Floats,
        words: np.ndarray,
        starts: Floats | None = None,
        varied: tuple[str, ...] = (),
        tick: Tick = lambda _: None,
    ) -> tuple[Floats, list[str]]:
        """From jets over (set, row, parameter), those over (set, time, row, state) and a status."""
        count, status = len(thetas), [OK] * len(thetas)
        thetas, origin = _padded(thetas), "x0 has"
        if starts is None:
            keys = recursion.words(_padded(words), Stream.RINIT, 0)
            static = Solver(self.program, "", varied, 0, False)
            made = compiler.run(_start, static, self.sampler, self.setting.at_t0, thetas, keys)
            (starts, codes), origin = map(np.asarray, made), "rinit gave"
            for lane in np.flatnonzero(codes[:count]):
                status[lane] = f"rinit stopped. {self.program.stops[int(codes[lane]) - 1][1]}"
        else:
            starts = _padded(starts)
        follow = self._iterate if self._method == "map" else self._integrate
        out, failures = follow(count, thetas, starts, varied, tick)
        for i, failure in failures.items():
            if status[i] == OK:
                status[i] = self._explainer.reason(failure, thetas[i, 0], starts[i, 0], origin)
        for lane in np.flatnonzero(np.isnan(out[:, -1, 0]).all(axis=1)):
            if status[lane] == OK:
                status[lane] = f"{origin} NaN for {listing(self.program.layout.state)}."
        out[[reason != OK for reason in status]] = np.nan
        return out, status

    def _iterate(
        self, count: int, thetas: Floats, starts: Floats, varied: tuple[str, ...], tick: Tick
    ) -> tuple[Floats, dict[int, Failure]]:
        width, times = _BLOCK if self._many else 1, len(self.model.times)
        thetas, starts = (np.moveaxis(array[:width], 0, -1) for array in (thetas, starts))
        on_tape = self._many and backend_for(self.sampler).fuses_steps
        solver = plan(self.program, "map", varied, self._room(starts.size), on_tape)
        budget = np.int64(max(1, 4 * _CHUNK_WORK // starts.size))
        at = maps.start(np.float64(self.model.t0), starts)
        fixed, sampler = (self._inputs, thetas), self.sampler if solver.as_particles else None

        def trials(code: Any) -> list[Any]:
            return [lambda: code(*fixed, at, np.int64(_TRIAL_STEPS))]

        code = compiler.compiled(maps.advance, solver, sampler, *fixed, at, budget, trials=trials)
        out, n = np.empty((count, times, *starts.shape[:-1])), 0
        while n < times:
            at, rows = code(*fixed, at, budget)
            reached = int(at.n)
            out[:, n:reached] = np.moveaxis(np.asarray(rows)[: reached - n, ..., :count], -1, 0)
            tick((reached - n) * count)
            n = reached
        when, y = np.asarray(at.failed_at)[:count], np.asarray(at.y)[0].T
        failed = np.flatnonzero(when < np.inf).tolist()
        return out, {i: Failure(Code.NAN, when[i], y[i]) for i in failed}

    def _integrate(
        self, count: int, thetas: Floats, starts: Floats, varied: tuple[str, ...], tick: Tick
    ) -> tuple[Floats, dict[int, Failure]]:
        if self._many and (block := self._together(thetas, starts, tick)) is not None:
            tick(count * len(block))
            return np.moveaxis(block, -1, 0)[:count], {}
        times, shape, failures = len(self.model.times), starts.shape[1:], {}
        room = self._room(starts[0].size)
        usual, stiff = (plan(self.program, way, varied, room) for way in (self._method, "stiff"))
        out = np.empty((count * times, *shape))
        cursor, solver, row, stop = cursor_at(0, shape), usual, 0, len(out)
        while row < len(out):
            bounds = np.array([stop, _budget(solver, shape)])
            args = self._inputs, thetas, starts, cursor, bounds
            cursor, rows = compiler.run(advance, solver, None, *args)
            reached, code = int(cursor.row), int(cursor.code)
            out[row:reached] = np.asarray(rows)[: reached - row]
            lane = reached // times
            if code == Code.STIFF:  # the rest of this set
                cursor = cursor._replace(code=np.int64(Code.RUNNING))
                solver, stop = stiff, (lane + 1) * times
            elif code != Code.RUNNING:
                y = np.asarray(cursor.y)[0] + np.asarray(cursor.past)[0]
                failures[lane] = Failure(code, float(np.asarray(cursor.t)[0]), y)
                cursor = cursor_at(reached := (lane + 1) * times, shape)
            if reached == stop:
                solver, stop = usual, len(out)
            tick(reached - row)
            row = reached
        return out.reshape(count, times, *shape), failures

    def _together(self, thetas: Floats, starts: Floats, tick: Tick) -> Floats | None:
        """Solve a block as one system, over (time, row, state, set). None if stiff or failed."""
        thetas, starts = (np.moveaxis(array, 0, -1)[None] for array in (thetas, starts))
        solver = plan(self.program, "explicit", (), self._room(starts.size))
        out = np.empty((len(self.model.times), *starts.shape[1:]))
        bounds = np.array([len(out), max(1, 8 * _CHUNK_WORK // starts.size)])
        cursor, row = cursor_at(0, out.shape[1:]), 0
        while row < len(out):
            args = self._inputs, thetas, starts, cursor, bounds
            cursor, rows = compiler.run(advance, solver, None, *args)
            if int(cursor.code) != Code.RUNNING:
                return None
            reached = int(cursor.row)
            out[row:reached], row = np.asarray(rows)[: reached - row], reached
            tick(0)
        return out


@dataclass(frozen=True, kw_only=True)
class FollowSkeleton(Algorithm):
    """One trajectory for each set, with a block of sets in each step."""

    ode_control: Mapping[str, Any]
    _from_states: bool = False  # whether they start from the array `start`, and not from rinit
    _many: bool = False

    needs, needs_data = ("rinit", "skeleton"), False

    def checked(self, problem: Problem) -> Self:
        assert problem.model.skeleton
        stiff = self.ode_control["method"] == "stiff"
        least = 2 if problem.model.skeleton.delta_t else np.inf if stiff else _TOGETHER
        return replace(self, _many=len(problem.values) >= least)

    def arrays(self, problem: Problem) -> Dims:
        return {"states": ("time", "state")} | ({"start": ("state",)} if self._from_states else {})

    def _width(self, problem: Problem, count: int, threads: int) -> int:
        return _BLOCK if self._many else min(max(count // (4 * threads), 1), _BLOCK)

    def _effort(self, problem: Problem) -> int:
        return len(problem.model.times) * (_BLOCK if self._many else 1)

    def _solver(self, run: Run) -> Trajectories:
        model, program = run.problem.model, run.problem.program
        return Trajectories(run._runner.sampler, model, program, self.ode_control, self._many)

    def step(self, run: Run, state: State) -> None:
        live = np.flatnonzero(run._status == OK)
        starts = state["start"][live, None] if self._from_states else None
        given = run.params[live, None], run.key()[live], starts, (), run._tick
        jets, run._status[live] = run.once(self._solver).solve(*given)
        # A slice is far quicker to fill, since the sets lie along the last axis in memory.
        state["states"][live if len(live) < len(run._status) else slice(None)] = jets[:, :, 0]


def follow(
    runner: Runner, problem: Problem, control: Mapping[str, Any], starts: Floats | None = None
) -> tuple[Floats, np.ndarray]:
    """The states over (set, time, state), from `starts` or else rinit, and each set's status."""
    algorithm = FollowSkeleton(ode_control=control, _from_states=starts is not None)
    runs = lay_out(algorithm, problem, runner)
    runs.words = derive(runner.root, runs.sets)
    if starts is not None:
        runs.arrays["start"][...] = starts
    assert problem.model.skeleton
    settings = algorithm.settings() | {"the map's delta_t": problem.model.skeleton.delta_t}
    claim(runner, settings, {"": problem}, algorithm.needs)
    execute(runner, runs)
    report_failures(runs.status.tolist(), "trajectories")
    states = runs.arrays["states"]
    if (lost := np.isnan(states[:, 0]).any(axis=1) & (runs.status == OK)).any():
        warn_of_nan_states(problem.model, np.isnan(states[lost]).any(axis=0), "")
    return states, runs.status


def _padded(array: np.ndarray) -> np.ndarray:
    """Repeat the last set until there is a whole block."""
    return array[np.minimum(np.arange(_BLOCK), len(array) - 1)]
