"""Running many paths through the simulator, a block at a time."""

from dataclasses import replace

import numpy as np

from pypomp_core.backend import devices
from pypomp_core.base import limits
from pypomp_core.base.arguments import Floats
from pypomp_core.engine.simulator import PathInputs, Paths, Simulator
from pypomp_core.engine.time_loop import Tick, TimeLoop
from pypomp_core.engine.timeline import Plan, plan
from pypomp_core.methods.simulation.faults import has_nan, judge_nans, note_stops
from pypomp_core.model.components.stopping import STOP
from pypomp_core.model.pomp import Pomp
from pypomp_core.model.program import Program
from pypomp_core.results.result import OK
from pypomp_core.runner.problem import Runner

_WIDTHS = (1, 16, 128, 512, 1024)  # of a block of paths; few, so that few are compiled


def check_size(verb: str, model: Pomp, paths: int) -> None:
    columns = len(model.statenames) + len(model.obsnames)
    needed = 10 * paths * (len(model.times) * columns + len(model.paramnames) + 8)
    limits.check_memory(needed, f"{verb} with {paths:,} paths of {len(model.times):,} times")


def run_paths(
    runner: Runner,
    model: Pomp,
    program: Program,
    inputs: PathInputs,
    status: np.ndarray,
    *,
    measures: bool,
    t0: float | None = None,
) -> Paths:
    """Simulate each path whose status is OK. A path fails if a fault makes an observation NaN.

    For paths that carry on from an earlier start, `t0` is what the components see as that start.
    """
    live = np.flatnonzero(status == OK)
    width = _width(program, len(live))
    loop = TimeLoop(Simulator(program, width, measures), _plan(model, program, t0), runner.sampler)
    kept = _room(model, program, status, measures)
    paths = Paths(kept["states"].transpose(2, 0, 1), kept["obs"].transpose(2, 0, 1), status.copy())
    bits = np.asarray(inputs.params, np.float64)[:, live].view(np.int64)
    alike = bool((bits == bits[:, :1]).all())

    def task(block: np.ndarray, tick: Tick) -> None:
        filled = np.resize(block, width)
        given = PathInputs(*(None if array is None else array[..., filled] for array in inputs))
        given = given._replace(params=given.params[:, 0]) if alike else given
        unbroken = block[-1] - block[0] < len(block)
        places = slice(block[0], block[-1] + 1) if unbroken else block

        def keep(name: str, times: slice, values: np.ndarray) -> None:
            kept[name][times, :, places] = values[..., : len(block)]

        rows = loop.run(given, tick, sinks=dict.fromkeys(kept, keep)).rows
        if STOP in rows:
            note_stops(loop, rows[STOP], block, paths)
        if measures and has_nan(kept["obs"][..., places]):
            judge_nans(loop, given, block, paths, tick)

    blocks = [live[first : first + width] for first in range(0, len(live), width)]
    runner.run(task, blocks, loop.plan.work)
    return paths


def _width(program: Program, paths: int) -> int:
    if program.layout.event:  # such paths run in turn, so a block's spare lanes cost in full
        return max(width for width in _WIDTHS if width <= max(1, paths // 8))
    return next((width for width in _WIDTHS if width >= paths), _WIDTHS[-1])


def _plan(model: Pomp, program: Program, t0: float | None) -> Plan:
    laid = plan(model, program, running_clock=True)
    if t0 is None:
        return laid
    start = devices.put(np.append(t0, np.asarray(laid.timeline.start)[1:]))
    return replace(laid, timeline=laid.timeline._replace(start=start))


def _room(model: Pomp, program: Program, status: np.ndarray, measures: bool) -> dict[str, Floats]:
    """In the kernel's order, since to transpose takes longer than to simulate a small model."""
    kept = {
        name: np.empty((len(model.times), len(program.layout.of(kind)), len(status)))
        for name, kind in (("states", "state"), ("obs", "observable"))
    }
    for name, array in kept.items():
        array[..., status != OK if measures or name == "states" else slice(None)] = np.nan
    return kept
