"""The interface of an algorithm, which says what one run does and leaves the rest to the runner."""

import abc
from collections.abc import Callable, Collection, Mapping
from dataclasses import dataclass, fields
from inspect import get_annotations, isabstract
from typing import Any, ClassVar, NamedTuple, Self, TypeAlias

import numpy as np
import xarray as xr

from pypomp_core.base.errors import PluginError, listing
from pypomp_core.engine.recursion import Inputs
from pypomp_core.engine.timeline import plan
from pypomp_core.model.components.roles import COMPONENTS
from pypomp_core.results.filters import PfilterResult
from pypomp_core.results.method import MethodResult
from pypomp_core.results.result import Result
from pypomp_core.runner.checkpoint import digest
from pypomp_core.runner.options import Runner
from pypomp_core.runner.problem import Problem
from pypomp_core.runner.run import Run

State: TypeAlias = Mapping[str, np.ndarray]
Dims: TypeAlias = dict[str, tuple[str, ...]]
FILTER_NEEDS = ("rinit", "rprocess", "dmeasure")  # the components that a particle filter runs


class Foresight(NamedTuple):
    """The bootstrap filters that a step will run, so that several runs can share one pass."""

    passes: Callable[[Run, State], list[Inputs]]  # their keys and parameters, for the next step
    paths: bool  # as in `Run.filter`


@dataclass(frozen=True, kw_only=True)
class Algorithm(abc.ABC):
    """What a method does for one set of parameters and one replicate.

    A subclass is a frozen dataclass whose fields are the method's settings. It names the `arrays`
    that a run fills in, and fills them in `step`. Those arrays are the run's whole state: a
    checkpoint keeps them, a worker receives them, and the result holds them. So keep nothing
    else between steps.

    Attributes
    ----------
    result : type
        The subclass of `Result` that the verb returns. By default it is `MethodResult`, or for a
        `ParticleAlgorithm` `PfilterResult`. A class of your own needs a `kind` of its own.
    needs, uses : tuple of str
        The components that the model must have, and those that are run if it has them.
    needs_data : bool
        Whether the model must have data. By default it must.
    length : str or None
        For a method that iterates, the name of the field that holds the number of iterations.
        `resume` then adds iterations. Without it a run is one step, and `resume` adds replicates.
    fixed : tuple of str
        The fields that `resume` can't change.

    Examples
    --------
    >>> from dataclasses import dataclass
    >>> from pypomp_core.extend import Algorithm
    >>> @dataclass(frozen=True, kw_only=True)
    ... class Uniform(Algorithm):
    ...     def arrays(self, problem):
    ...         return {"u": ("time",)}
    ...
    ...     def step(self, run, state):
    ...         return {"u": run.rng().random(len(run.problem.model.times))}
    """

    result: ClassVar[type[Result]] = MethodResult
    needs: ClassVar[tuple[str, ...]] = ()
    uses: ClassVar[tuple[str, ...]] = ()
    needs_data: ClassVar[bool] = True
    length: ClassVar[str | None] = None
    fixed: ClassVar[tuple[str, ...]] = ()

    _noun: ClassVar[str] = "runs"  # what a message about failures calls them
    _repeats: ClassVar[str] = "rep"  # the dimension of the replicates
    _keys_of: ClassVar[str] = ""  # another verb, whose keys this one uses for the same seed
    _whole_panel: ClassVar[bool] = False  # whether it takes a panel itself, and not unit by unit
    _warns_of_impossible: ClassVar[bool] = True  # when no particle fits an observation
    _running_clock: ClassVar[bool] = False  # as in `plan`

    @abc.abstractmethod
    def arrays(self, problem: Problem) -> Dims:
        """Name the arrays of one run. They hold floats, and begin as NaN.

        If there is `cond_loglik`, the result also gets its sum, `loglik`. A method that estimates
        has `coef` over `parameter` or, if it iterates, `traces` over `iteration` and `parameter`.
        Row 0 of the traces is the start, and their last row becomes `coef`.

        Parameters
        ----------
        problem : Problem
            The model and the parameters.

        Returns
        -------
        dict
            Each array's dimensions, by its name.
        """

    @abc.abstractmethod
    def step(self, run: Run, state: State) -> Mapping[str, Any] | None:
        """Make one iteration, or the whole run. A `RunError` fails this run and no other.

        Parameters
        ----------
        run : Run
            This run's parameters, key and iteration, and the means to filter.
        state : dict
            Its arrays, which may be changed in place.

        Returns
        -------
        dict or None
            New values for any of the arrays.
        """

    def init(self, run: Run, state: State) -> None:  # noqa: B027
        """Fill in the arrays before a call's first step. A `RunError` fails this run.

        Parameters
        ----------
        run : Run
            The run.
        state : dict
            Its arrays, to change in place. After `resume` they hold the earlier result's values.
        """

    def done(self, state: State) -> bool:
        """Say whether a run that iterates may stop early. By default none does.

        Parameters
        ----------
        state : dict
            Its arrays.

        Returns
        -------
        bool
            If True, the remaining rows of any `traces` repeat the last one.
        """
        return False

    def checked(self, problem: Problem) -> Self:
        """Check the settings once, before anything runs. Raise `ArgumentError` for a bad one.

        Parameters
        ----------
        problem : Problem
            The model and the parameters.

        Returns
        -------
        Algorithm
            This algorithm, or a copy with its settings in a standard form.
        """
        return self

    def coords(self, problem: Problem) -> Mapping[str, Any]:
        """Label the method's own dimensions.

        The runner labels `time`, `state`, `observable`, `parameter` and `iteration`, and
        `traj_time`, which is t0 and the times.

        Parameters
        ----------
        problem : Problem
            The model and the parameters.

        Returns
        -------
        dict
            The labels of each other dimension in `arrays`.
        """
        return {}

    def estimated(self, problem: Problem) -> Collection[str]:
        """Name the parameters whose values change during a run.

        Parameters
        ----------
        problem : Problem
            The model and the parameters.

        Returns
        -------
        collection of str
            These are not compiled into a C snippet as constants. By default there are none.
        """
        return ()

    def scratch(self, problem: Problem) -> float:
        """Estimate the memory of a run beyond its arrays, so that too large a job is refused.

        Parameters
        ----------
        problem : Problem
            The model and the parameters.

        Returns
        -------
        float
            A count of 8-byte numbers.
        """
        return 0

    def settings(self) -> dict[str, Any]:
        """Give the settings that the result records and that a checkpoint compares.

        Returns
        -------
        dict
            JSON values. By default they are the fields that are not None.
        """
        own = self.__getstate__().items()
        return {name: value for name, value in own if value is not None and name[0] != "_"}

    def labelled(self, problem: Problem, data: xr.Dataset) -> xr.Dataset:
        """Make any last change to the arrays of all the runs, or warn of what they show.

        Parameters
        ----------
        problem : Problem
            The model and the parameters.
        data : xarray.Dataset
            The arrays, with `status` and `coef`.

        Returns
        -------
        xarray.Dataset
            What the result is to hold. By default that is `data`.
        """
        return data

    @classmethod
    def _check_class(cls) -> None:
        """Refuse the mistakes that an author can make in declaring a subclass."""
        own, result = {field.name for field in fields(cls)}, cls.result
        typed = {name for name, kind in get_annotations(cls).items() if "ClassVar" not in str(kind)}
        faults = {
            "needs the decorator @dataclass(frozen=True, kw_only=True)": typed - own,
            "has a length that names none of its fields": cls.length and cls.length not in own,
            "must have a tuple of components as needs": {*cls.needs, *cls.uses} - {*COMPONENTS},
            "has a result class that lacks summary, to_dataframe or plot": isabstract(result),
            "has a result class with no kind of its own": "kind" not in vars(result),
        }
        for fault in filter(faults.get, faults):
            raise PluginError(f"The algorithm {cls.__name__} {fault}.")

    def _check_arrays(self, arrays: Dims, coords: Collection[str]) -> None:
        """Refuse the mistakes that an author can make in `arrays`."""
        kept = arrays.keys() & {"done", "status", "loglik", "nans", "impossible"}
        unknown = {dim for dims in arrays.values() for dim in dims}.difference(coords)
        lacking = issubclass(self.result, PfilterResult) and {"cond_loglik", "ess"} - arrays.keys()
        faults = {
            'must give dimensions as tuples, such as ("time",)': str in map(type, arrays.values()),
            f"has an array over {listing(unknown)}, and its coords lack that": unknown,
            f"has an array named {listing(kept)}, which the runner keeps for itself": kept,
            "iterates, so it must keep its estimates in traces": self.length and "coef" in arrays,
            "lacks cond_loglik or ess, so it needs a result such as MethodResult": lacking,
        }
        for fault in filter(faults.get, faults):
            raise PluginError(f"The algorithm {type(self).__name__} {fault}.")

    def __getstate__(self) -> dict[str, Any]:
        """Only the fields go to a worker, which works out any cached property again."""
        return {field.name: getattr(self, field.name) for field in fields(self)}

    @classmethod
    def _inherited(cls, result: Result) -> Mapping[str, Any]:
        """What any verb's result hands on to the fields. The verb's own hands on every setting."""
        return {name: result.settings.get(name) for name in ("Np", "resampler")}

    def _code(self) -> Mapping[str, Any]:
        """The user's functions, which a result hands on and a file doesn't keep."""
        return {}

    def _description(self, problem: Problem) -> dict[str, Any]:
        """All that must be the same for a checkpoint to serve, beside the model and the seed."""
        if not (self.length and problem.earlier):
            return self.settings()
        arrays = (a.values for _, a in sorted(problem.earlier._data.items()) if a.dtype == float)
        return self.settings() | {"the result to resume": digest(*arrays)}

    def _review(self, problem: Problem, runner: Runner) -> None:  # noqa: B027
        """Warn of doubtful settings, once the runs have been laid out."""

    def _effort(self, problem: Problem) -> int:
        """What a step adds to the progress bar. By default it is one pass through time."""
        units, clock = problem.units().values(), self._running_clock
        return sum(plan(unit.model, unit.program, running_clock=clock).work for unit in units)

    def _foresight(self) -> Foresight | None:
        """For a `ParticleAlgorithm` whose steps run only the default `FilterStep`, which passes."""
        return None

    def _width(self, problem: Problem, count: int, threads: int) -> int | None:
        """For an algorithm that takes many of its `count` runs side by side, how many.

        Its `Run` and its state then have a first axis over those runs. `step` must fill in every
        array, and it records a failure in `run._status`.
        """
        return None


@dataclass(frozen=True, kw_only=True)
class ParticleAlgorithm(Algorithm):
    """An `Algorithm` that runs particle filters.

    It needs rinit, rprocess and dmeasure, and its `arrays` are `cond_loglik` and `ess`. Its
    arrays may have the dimension `particle`.

    Parameters
    ----------
    Np : int
        The number of particles.
    resampler : str, default "systematic"
        The name of the resampler.

    Examples
    --------
    >>> from dataclasses import dataclass
    >>> from pypomp_core.extend import FilterStep, ParticleAlgorithm
    >>> @dataclass(frozen=True, kw_only=True)
    ... class Bootstrap(ParticleAlgorithm):
    ...     def step(self, run, state):
    ...         return run.filter(FilterStep()).rows
    """

    Np: int
    resampler: str = "systematic"

    result: ClassVar[type[Result]] = PfilterResult
    needs: ClassVar[tuple[str, ...]] = FILTER_NEEDS

    def arrays(self, problem: Problem) -> Dims:
        return {"cond_loglik": ("time",), "ess": ("time",)}
