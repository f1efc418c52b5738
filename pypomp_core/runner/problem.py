"""What every verb does first and last: settle the model and the sets, and report failures."""

import math
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any, TypeVar

import numpy as np
import xarray as xr

from pypomp_core.backend import devices
from pypomp_core.backend.devices import Device
from pypomp_core.backend.workers import run_tasks
from pypomp_core.base import arguments
from pypomp_core.base.arguments import Floats
from pypomp_core.base.errors import ArgumentError, ModelError, RunError, listing, warn
from pypomp_core.base.forks import check_not_forked
from pypomp_core.engine.time_loop import Tick
from pypomp_core.model.components.snippets import Snippet
from pypomp_core.model.constructor import pomp
from pypomp_core.model.panels.panel import Panel, refuse_panel
from pypomp_core.model.parameters import Sets, read_sets
from pypomp_core.model.pomp import Pomp
from pypomp_core.model.program import Program
from pypomp_core.results.result import OK, Result
from pypomp_core.variates.keys import Seed, resolve_seed, root_word
from pypomp_core.variates.sampler import Sampler, find_sampler

Task = TypeVar("Task")


@dataclass(frozen=True)
class Problem:
    """The model that a verb works on, at one or many sets of parameters."""

    model: Pomp
    program: Program
    values: Floats  # (set, parameter)
    labels: np.ndarray | None  # of the dimension `set`, if there is one
    failures: tuple[str, ...]  # why each set can't run, or ""
    ids: np.ndarray | None = None  # what stands for each set in its keys, if not its position

    @property
    def set_coords(self) -> dict[str, Any]:
        return {} if self.labels is None else {"set": self.labels}

    @property
    def coef(self) -> xr.DataArray:
        coords = self.set_coords | {"parameter": list(self.model.paramnames)}
        return xr.DataArray(self.bare_coef, coords)

    @property
    def bare_coef(self) -> xr.Variable:
        """For a dataset that has the labels already, which xarray would take long to align."""
        values = self.values[0] if self.labels is None else self.values
        return xr.Variable((*self.set_coords, "parameter"), values)


def prepare(
    verb: Callable[..., Any],
    source: Any,
    params: Any,
    changes: Mapping[str, Any],
    needs: Sequence[str],
    *,
    uses: Sequence[str] = (),
    needs_data: bool = False,
    panels: bool = False,
) -> Problem:
    """Apply `params` and `pomp`'s arguments to a model, a result or a table of data.

    A verb that takes `panels` may get a subject whose model is a `Panel`, with flat parameters.
    """
    arguments.keywords(verb.__name__, changes, verb, pomp)
    if not panels:
        refuse_panel(verb.__name__, source)
    if isinstance(source, Result):
        source, sets = source._model_to_hand_on(needs_data), source._sets_for(verb.__name__, params)
    else:
        sets = Sets(({},))
    if isinstance(source, Panel):
        from pypomp_core.runner.panel_problem import settle_panel

        how = {"uses": uses, "needs_data": needs_data}
        return settle_panel(verb, source, sets, params, changes, needs, **how)
    known = source.paramnames if isinstance(source, Pomp) else ()
    if params is not None:
        sets = sets.overlaid(read_sets(params, known))

    given = dict.fromkeys((name for row in sets.rows for name in row), np.nan)
    new = {name: value for name, value in given.items() if name not in known}
    own = source.params if isinstance(source, Pomp) else {}
    if not own and any(isinstance(part, Snippet) for part in getattr(source, "_code", ())):
        new = given | dict(sets.rows[0])  # a snippet's pointers follow their order, as in R
    rebuild = changes or new or not isinstance(source, Pomp)
    model = pomp(source, params=new, **changes) if rebuild else source
    program = model._program(verb.__name__, *needs)
    if needs_data and not (model._data and model._data.names):
        raise ModelError(f"{verb.__name__} needs data, and the model has none.")

    rows = [{**dict.fromkeys(model.paramnames, np.nan), **own, **row} for row in sets.rows]
    model = model._fit_for(rows)
    program = model._traced or program
    read = program.reads(*needs, *uses)
    failures = []
    for row, earlier in zip(rows, sets.failures or [""] * len(rows), strict=True):
        unset = [name for name, value in row.items() if name in read and math.isnan(value)]
        reason = f"There is no value for {listing(unset)}. Give one in params=."
        failures.append("" if not unset else earlier or reason)
    if all(failures):
        raise ModelError(failures[0])
    if sets.labels is None or new:
        model = model._with_values(
            rows[0] if sets.labels is None else {**own, **dict.fromkeys(new, np.nan)}
        )
    values = [[row[name] for name in model.paramnames] for row in rows]
    return Problem(model, program, arguments.frozen(values), sets.labels, tuple(failures))


def inherited(source: Any, **given: Any) -> dict[str, Any]:
    """Each setting as given, or else as the result that feeds this verb had it."""
    earlier = source.settings if isinstance(source, Result) else {}
    return {name: earlier.get(name) if value is None else value for name, value in given.items()}


@dataclass(frozen=True)
class Runner:
    """How a verb runs: its randomness, its threads and its progress bar."""

    verb: str
    seed: int
    sampler_name: str
    sampler: Sampler
    threads: int
    progress: bool | None
    device: Device  # if None, it is the CPU or the one that `jax.default_device` names

    @property
    def root(self) -> np.uint64:
        return root_word(self.seed, self.verb)

    def run(self, function: Callable[[Task, Tick], Any], tasks: Sequence[Task], work: int) -> list:
        return run_tasks(
            function,
            tasks,
            work=[work] * len(tasks),
            threads=self.threads,
            label=self.verb,
            progress=self.progress,
        )


def start_runner(
    verb: str,
    seed: Seed,
    sampler: str | None,
    threads: int | None,
    progress: bool | None,
    device: Device = None,
) -> Runner:
    check_not_forked()
    if progress not in (None, True, False):
        raise ArgumentError(f"progress must be True, False or None, not {progress!r}.")
    with devices.choosing(device):
        if sampler in (None, "native") and devices.current().platform != "cpu":
            sampler = "portable"
        threads = devices.default_threads() if threads is None else threads
    threads = arguments.count("threads", threads)
    return Runner(verb, resolve_seed(seed), *find_sampler(sampler), threads, progress, device)


def report_failures(status: Sequence[str], members: str) -> None:
    """If everything failed, that is an error. If some did, the others' results stand."""
    failed = [reason for reason in status if reason != OK]
    if len(failed) == len(status):
        many = f"All {len(status)} {members} failed. The first: " if len(status) > 1 else ""
        raise RunError(many + failed[0])
    if failed:
        warn(
            f"{len(failed)} of {len(status)} {members} failed, and are NaN. The result's .status "
            f"has each reason. The first: {failed[0]}"
        )
