"""What an algorithm is given of the run that it is making."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Any, TypeVar

import jax
import numpy as np

from pypomp_core.backend.workers import Tick
from pypomp_core.base.arguments import Floats
from pypomp_core.base.errors import PluginError, RunError, number
from pypomp_core.engine.diagnosis import Scalars
from pypomp_core.engine.filter_step import FilterStep
from pypomp_core.engine.prior import draw_prior
from pypomp_core.engine.recursion import Inputs, Recursion
from pypomp_core.engine.time_loop import TimeLoop
from pypomp_core.engine.timeline import plan
from pypomp_core.runner.filtering import Filtered, Passes
from pypomp_core.runner.problem import Problem
from pypomp_core.variates.keys import derive

Made = TypeVar("Made")
_CHECKED = 64  # draws from a prior that are taken through custom transforms and back


@dataclass
class Run:
    """One set of parameters and one replicate, as `Algorithm.step` receives it.

    Attributes
    ----------
    problem : Problem
        The model. On a worker it holds only this run's set of parameters.
    iteration : int
        The number of iterations that have been made, counting those before any `resume`.

    Examples
    --------
    >>> from pypomp_core.extend import FilterStep
    >>> def step(self, run, state):
    ...     return run.filter(FilterStep()).rows
    """

    problem: Problem
    iteration: int
    _runs: Any  # the `Runs` that this is among
    _position: Any  # its position there, or a slice for runs that go side by side
    _tick: Tick
    _made: Passes | None  # gives the filters that are run beside those of other runs

    @property
    def params(self) -> Floats:
        """This run's parameters on the natural scale, in the order of `model.paramnames`."""
        return self.problem.values[self._set].copy()

    @property
    def est(self) -> Floats:
        """The same on the estimation scale."""
        return self.problem.est[self._set].copy()

    @property
    def _set(self) -> Any:
        return self._runs.sets[self._position]

    @property
    def _status(self) -> np.ndarray:
        return self._runs.status[self._position]

    @property
    def _runner(self) -> Any:
        return self._runs.runner

    def key(self, *counters: Any) -> Any:
        """Derive a key from the seed, the set, the replicate and some counters.

        Parameters
        ----------
        *counters : int
            Whole numbers, such as `iteration`. Other counters give independent keys.

        Returns
        -------
        numpy.uint64
            The key, for `filter`, `rprior` or `rng`.
        """
        return derive(self._runs.words[self._position], *counters)

    def rng(self, key: Any = None) -> np.random.Generator:
        """Make a NumPy generator, for draws outside compiled code.

        Parameters
        ----------
        key : numpy.uint64, optional
            From `key`. By default it differs between iterations, but not within one.

        Returns
        -------
        numpy.random.Generator
            The generator.
        """
        return np.random.default_rng(int(self.key(self.iteration, -1) if key is None else key))

    def once(self, make: Callable[["Run"], Made]) -> Made:
        """Compute something once for all the runs of a problem in this process.

        Parameters
        ----------
        make : function
            A function or method of the `Run`. It must depend on neither the set nor the key.

        Returns
        -------
        object
            What it returned the first time.
        """
        return self._runs.once(make, lambda: make(self))

    def filter(
        self,
        step: FilterStep,
        values: Any = None,
        *,
        key: Any = None,
        params: Floats | None = None,
        swarm: Mapping[str, Floats] | None = None,
        extra: Mapping[str, np.ndarray] | None = None,
        Np: int | None = None,
        paths: bool = False,
        advice: Callable[[Scalars], str] | None = None,
        unit: str = "",
    ) -> Filtered:
        """Run one particle filter through the data, for a `ParticleAlgorithm`.

        A weight that is NaN or +inf raises a `RunError` that names its cause.

        Parameters
        ----------
        step : FilterStep
            The parts of the filter.
        values : number, array, or tuple or dict of them, optional
            What the parts read as `context.values`. New values need no new compilation.
        key : numpy.uint64, optional
            From `key`. By default it differs between iterations, but not within one.
        params : ndarray, optional
            All parameters on the natural scale, by default this run's.
        swarm : dict, optional
            For the parameters that differ between particles, each particle's first value on the
            estimation scale.
        extra : dict, optional
            Other arrays over the particles, which they carry as `Particles.extra`.
        Np : int, optional
            The number of particles, by default the algorithm's.
        paths : bool, default False
            Whether to keep every particle's history, as `Filtered.path` needs.
        advice : function, optional
            Given the values that a failing particle held, a sentence to add to the error.
        unit : str, optional
            For an algorithm that takes a whole panel, the unit to filter.

        Returns
        -------
        Filtered
            What the filter recorded, and its last particles.
        """
        if not (self._runs.filters and isinstance(step, FilterStep)):
            raise PluginError("run.filter takes a FilterStep(...), in a ParticleAlgorithm.")
        algorithm, filters = self._runs.algorithm, self._runs.filters[unit]
        Np = Np or algorithm.Np
        for name, array in (*(swarm or {}).items(), *(extra or {}).items()):
            if np.shape(array)[:1] != (Np,):
                raise PluginError(f"run.filter needs {Np} values of '{name}', one a particle.")
        if key is None:
            key = self.key(self.iteration + 1) if algorithm.length else self.key()
        own, walkers = filters.problem, tuple(swarm or ())
        inputs = Inputs(key, own.values[self._set] if params is None else params)
        inputs = inputs._replace(
            extra=extra and dict(extra), values=jax.tree.map(np.asarray, values)
        )
        if swarm is not None:
            est = own.est[self._set] if params is None else own.to_est(params)
            inputs = inputs._replace(est=est, swarm=np.array([*swarm.values()], float))
        loop = filters.loop(step, Np, walkers, paths)
        done = self._made(loop, inputs) if self._made else None
        return filters.run(loop, inputs, self._tick, advice, done)

    def rprior(self, count: int, key: Any = None) -> tuple[Floats, Floats]:
        """Draw parameters from the prior. The algorithm's `needs` must name rprior.

        A draw that is not finite on the estimation scale raises a `RunError`.

        Parameters
        ----------
        count : int
            The number of draws.
        key : numpy.uint64, optional
            From `key`. By default it is the run's own.

        Returns
        -------
        natural, est : ndarray
            The draws over (draw, parameter), on the natural and on the estimation scale.
        """
        problem, word = self.problem, self.key() if key is None else key
        problem.model._program("This method", "rprior")
        transform, names = problem.program.transform, problem.model.paramnames
        natural, est = draw_prior(problem.program, self._runner.sampler, count, word, self.params)
        for name in problem.drawn_by_prior:
            if len(bad := np.flatnonzero(~np.isfinite(est[:, (place := names.index(name))]))):
                raise RunError(
                    f"rprior drew {name}={number(natural[bad[0], place])}, which is "
                    f"{number(est[bad[0], place])} on its {transform.scales.get(name, 'natural')} "
                    "scale, and must be finite."
                )
        if transform.forward:
            problem.to_est(natural[:_CHECKED])
        return natural, est

    def _loop(self, recursion: Recursion) -> TimeLoop:
        """The time loop of any recursion, shared with the other runs."""

        def make() -> TimeLoop:
            clock = self._runs.algorithm._running_clock
            laid = plan(self.problem.model, self.problem.program, running_clock=clock)
            return TimeLoop(recursion, laid, self._runner.sampler)

        return self._runs.once(recursion, make)

    def _idle(self, work: int) -> None:
        """A tick that lets Ctrl-C stop the run, and adds nothing to the progress bar."""
        self._tick(0)
