"""One path of the states, traced back through a filter's resamplings."""

import numpy as np
from jax import Array

from pypomp_core.base.arguments import Floats
from pypomp_core.engine import collectors
from pypomp_core.engine.filter_step import Collector, Filter, FilterInputs
from pypomp_core.engine.recursion import Stream, words
from pypomp_core.engine.time_loop import Pass, TimeLoop
from pypomp_core.engine.timeline import Timeline
from pypomp_core.model.pomp import Pomp

HISTORY: dict[str, Collector] = {
    "history": collectors.predicted_states,
    "ancestors": collectors.ancestors,
}


def history_size(model: Pomp, Np: int) -> int:
    """The numbers in every particle's states at every time, with one more for each."""
    return len(model.times) * Np * (len(model.statenames) + 1)


def path_times(model: Pomp) -> Floats:
    """A path also has t0, if that is before the first time."""
    return np.append(model.t0, model.times) if model.t0 < model.times[0] else model.times


def _initial(filter: Filter, timeline: Timeline, inputs: FilterInputs) -> Array:
    return filter.stacked(filter.initial_states(timeline, inputs, {})).T


def ancestral_path(loop: TimeLoop, inputs: FilterInputs, done: Pass) -> np.ndarray:
    """The ancestry of one final particle, chosen uniformly, from a pass that kept `HISTORY`."""
    history, ancestors = done.rows["history"], done.rows["ancestors"]
    particle = int(words(np.atleast_1d(inputs.word), Stream.TRAJECTORY, 0)[0]) % loop.recursion.size
    path = []
    for n in reversed(range(len(history))):
        particle = ancestors[n, particle]
        path.append(history[n, particle])
    if len(path) < len(path_times(loop.plan.model)):
        path.append(np.asarray(loop.call(_initial, inputs))[particle])
    return np.array(path[::-1])
