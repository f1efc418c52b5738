"""Which simulated paths failed, and why."""

import numpy as np

from pypomp_core.backend.workers import Tick
from pypomp_core.base.arguments import Floats
from pypomp_core.base.errors import listing, number, warn
from pypomp_core.engine.diagnosis import Diagnosis, stopped, warn_of_nan_states
from pypomp_core.engine.simulator import PathInputs, Paths
from pypomp_core.engine.time_loop import TimeLoop
from pypomp_core.model.pomp import Pomp
from pypomp_core.results.result import OK

_MOST_DIAGNOSED = 8  # failed paths in a block that are traced to their cause


def fail_stopped_paths(loop: TimeLoop, codes: Floats, block: np.ndarray, paths: Paths) -> None:
    """Fail the paths that a component stopped. `codes` is over (time, lane)."""
    for path, own in zip(block, codes.T, strict=False):
        if own.any():
            n = np.argmax(own > 0)
            paths.status[path] = stopped(loop.recursion.program, own[n], loop.plan.model.times[n])


def has_nan(values: Floats) -> bool:
    return bool(np.isnan(values.min(initial=0)))


def fail_faulty_paths(
    loop: TimeLoop, given: PathInputs, block: np.ndarray, paths: Paths, tick: Tick
) -> None:
    """Fail the paths in which a fault made an observation NaN. Another NaN may mean "missing"."""
    model = loop.plan.model
    causes: list[str | None] = []
    suspect = np.isnan(paths.obs[block]).any(axis=(1, 2)) & (paths.status[block] == OK)
    for lane in np.flatnonzero(suspect).tolist():
        path = block[lane]
        blank = np.isnan(paths.obs[path])
        nans = np.isnan(paths.states[path])
        n = int(np.argmax(blank.any(axis=1)))
        names = [name for name, is_nan in zip(model.obsnames, blank[n], strict=True) if is_nan]
        event = f"rmeasure gave NaN for {listing(names)} at time {number(model.times[n])}."
        if len(causes) < _MOST_DIAGNOSED:
            diagnosis = Diagnosis(loop, given, nans, tick, only=lane)
            cause, scene = diagnosis.explain("rmeasure", names, n, diagnosis.arriving(n)[1], lane)
            causes.append(cause)
            if cause:
                paths.status[path] = f"{event} {cause} {scene}" if scene else cause
        elif any(causes):
            paths.status[path] = event


def warn_of_nans(model: Pomp, paths: Paths, *, measures: bool) -> None:
    """Warn of NaN states and observations in the paths that did not fail."""
    if not (has_nan(paths.states) or (measures and has_nan(paths.obs))):
        return
    fine = paths.status == OK
    outcome = "That did not spoil rmeasure." if measures else ""
    warn_of_nan_states(model, np.asarray(np.isnan(paths.states)[fine].any(axis=0)), outcome)
    blank = np.isnan(paths.obs)[fine].any(axis=(0, 2))
    if measures and blank.any():
        warn(f"rmeasure gave NaN, first at time {number(model.times[np.argmax(blank)])}.")
