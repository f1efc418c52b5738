"""Objective functions on the estimation scale, for `scipy.optimize`."""

import abc
from collections.abc import Callable, Mapping
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from pypomp_core.base import arguments
from pypomp_core.base.arguments import Floats
from pypomp_core.base.errors import ArgumentError, RunError, assignments, listing
from pypomp_core.base.signatures import signature_of
from pypomp_core.engine import scales
from pypomp_core.model.data.tables import numbers
from pypomp_core.model.names import expand
from pypomp_core.model.parameters import Params
from pypomp_core.results.result import ModelLike
from pypomp_core.runner.options import ModelArgs, Runner, start_runner
from pypomp_core.runner.prepare import inherited, prepare
from pypomp_core.variates.keys import Seed


class ObjectiveOptions(ModelArgs, total=False):
    """The keyword arguments that all objective functions share."""

    params: Params
    fail_value: float | None
    seed: Seed
    sampler: str | None


class ThreadedOptions(ObjectiveOptions, total=False):
    """Those of an objective function that simulates many paths."""

    threads: int | None


class Objective(abc.ABC):
    """A function of some parameters on the estimation scale, for an optimiser to minimise.

    `traj_objfun`, `probe_objfun`, `spect_objfun` and `nlf_objfun` return one. Call it on a vector
    with a value for each name in `est`. Every call uses the same seed and changes nothing, so
    equal arguments give equal values.

    Examples
    --------
    >>> from scipy.optimize import minimize
    >>> f = pomp.traj_objfun(pomp.load_model("gompertz"), est=["K", "tau"])
    >>> best = minimize(f, f.start, method="Nelder-Mead")
    >>> estimates = f.params(best.x)  # on the natural scale
    >>> fitted = f.result(best.x)
    """

    _verb: str  # the verb whose keys it uses for the same seed
    _needs: tuple[str, ...]  # the components that it runs

    def __init__(
        self, maker: Callable[..., Any], source: ModelLike, est: Any, options: Mapping[str, Any]
    ) -> None:
        """`maker` is the public function, such as `probe_objfun`, and the rest its arguments."""
        own = [p.name for p in signature_of(maker).parameters.values() if p.kind is p.KEYWORD_ONLY]
        changes = {name: value for name, value in options.items() if name not in own}
        params, fail_value = options.get("params"), options.get("fail_value")
        problem = prepare(maker, source, params, changes, self._needs, needs_data=True)
        sampler = inherited(source, sampler=options.get("sampler"))["sampler"]
        threads = options.get("threads") if "threads" in own else 1
        runner = start_runner(self._verb, options.get("seed"), sampler, threads)
        if len(problem.values) > 1:
            raise ArgumentError(
                f"An objective function takes one set of parameters, not {len(problem.values)}."
            )
        if fail_value is not None and not np.array_equal(fail_value, np.inf):
            arguments.real("fail_value", fail_value)
        names = problem.model.paramnames
        self._est = arguments.names(
            "est", expand("est", arguments.names("est", est), "parameter", names)
        )
        self._places = [names.index(name) for name in self._est]
        self._natural = dict(zip(names, problem.values[0].tolist(), strict=True))
        self._model = problem.model._with_values(self._natural)
        self._origin = scales.to_est(problem.program, problem.values[0])
        if stuck := [n for n, x in zip(self._est, self.start, strict=True) if not np.isfinite(x)]:
            values = assignments({name: self._natural[name] for name in stuck})
            raise ArgumentError(f"The start is not finite on the estimation scale: {values}.")
        self._fail_value, self._name, self._seed = fail_value, maker.__name__, runner.seed
        self._sampler, self._threads = runner.sampler_name, runner.threads

    @abc.abstractmethod
    def _value(self, params: dict[str, float]) -> float:
        """The function's value at these parameters. It raises a `RunError` if there is none."""

    @abc.abstractmethod
    def _result(self, params: dict[str, float]) -> Any: ...

    def _facts(self) -> list[str]:
        return []

    @property
    def est(self) -> tuple[str, ...]:
        """The names of the parameters to estimate, in the order of a vector `x`."""
        return self._est

    @property
    def start(self) -> Floats:
        """The starting values of the parameters in `est`, on the estimation scale."""
        return self._origin[self._places]

    @property
    def seed(self) -> int:
        """The seed that every call uses."""
        return self._seed

    def __call__(self, x: ArrayLike = ()) -> float:
        """Evaluate the function.

        Parameters
        ----------
        x : array_like
            A value for each name in `est`, on the estimation scale. Omit it if `est` is empty.

        Returns
        -------
        float
            The value. If there is no finite one and `fail_value` was given, it is that. Without
            `fail_value`, a simulation or a solution that fails raises a `RunError`.
        """
        try:
            value = self._value(self._checked(x))
        except RunError as error:
            if self._fail_value is None:
                raise self._failure(x, error) from None
            value = np.inf
        return value if np.isfinite(value) or self._fail_value is None else float(self._fail_value)

    def grad(self, x: ArrayLike) -> Floats:
        """Compute the exact gradient, which only the objective from `traj_objfun` has.

        Parameters
        ----------
        x : array_like
            A value for each name in `est`, on the estimation scale.

        Returns
        -------
        numpy.ndarray
            The derivative with respect to each element of `x`, as SciPy's `jac` gives it.
        """
        raise ArgumentError(
            f"{self._name} rests on simulations, and has no exact gradient. "
            'Leave out jac=, and use a method such as "Nelder-Mead", or sannbox.'
        )

    def params(self, x: ArrayLike) -> dict[str, float]:
        """Turn an optimiser's vector into the model's parameters.

        Parameters
        ----------
        x : array_like
            A value for each name in `est`, on the estimation scale.

        Returns
        -------
        dict
            All the parameters by name, the fixed ones too, on the natural scale.
        """
        program, point = self._model._program(self._verb), self._point(x)
        moved = zip(self._natural, scales.from_est(program, point).tolist(), strict=True)
        # A round trip would change the last bits of the fixed parameters.
        alone = program.transform.stands_alone
        return self._natural | {n: value for n, value in moved if n in self._est or not alone(n)}

    def result(self, x: ArrayLike) -> Any:
        """Run the underlying verb at an optimiser's vector, to inspect the fit or hand it on.

        Parameters
        ----------
        x : array_like
            A value for each name in `est`, on the estimation scale.

        Returns
        -------
        Trajectory, ProbeResult, SpectResult or Pomp
            The result of `trajectory`, `probe` or `spect` at `x`. For `nlf_objfun` it is the model
            with those parameters.
        """
        return self._result(self._checked(x))

    def _point(self, x: Any) -> Floats:
        """All the parameters at `x`, on the estimation scale."""
        values = np.atleast_1d(numbers("x", x))
        if values.shape != (len(self._est),):
            raise ArgumentError(
                f"x must hold one value for each name in est ({listing(self._est) or 'none'}), "
                f"and has the shape {values.shape}."
            )
        point = self._origin.copy()
        point[self._places] = values
        return point

    def _checked(self, x: Any) -> dict[str, float]:
        """The parameters at `x` on the natural scale. A NaN among `est` is a `RunError`."""
        params = self.params(x)
        if lost := [name for name in self._est if np.isnan(params[name])]:
            raise RunError(f"x gives NaN for {listing(lost)}.")
        return params

    def _shown(self, x: Any) -> str:
        return assignments({n: value for n, value in self.params(x).items() if n in self._est})

    def _failure(self, x: Any, error: RunError) -> RunError:
        return RunError(
            f"The objective function failed at {self._shown(x) or 'the start'}. {error} "
            "With fail_value=, a search carries on past such points."
        )

    def _runner(self) -> Runner:
        return start_runner(self._verb, self._seed, self._sampler, self._threads, False)

    def __repr__(self) -> str:
        facts = [f"est=[{listing(self._est, 30)}]", *self._facts(), f"seed={self._seed}"]
        return f"<{self._name}: {', '.join(facts)}>"
