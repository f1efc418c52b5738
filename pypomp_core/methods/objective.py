"""Objective functions on the estimation scale, for `scipy.optimize`."""

import abc
from collections.abc import Iterable
from typing import Any

import numpy as np

from pypomp_core.base import arguments
from pypomp_core.base.arguments import Floats
from pypomp_core.base.errors import ArgumentError, RunError, assignments, listing
from pypomp_core.engine import scales
from pypomp_core.model.data.tables import numbers
from pypomp_core.model.names import expand
from pypomp_core.runner.problem import Problem, Runner, start_runner


class Objective(abc.ABC):
    """A function to minimise, of the parameters `est` on the estimation scale.

    Every call uses one seed and leaves no trace, so equal arguments give equal values.
    """

    def __init__(
        self,
        runner: Runner,
        problem: Problem,
        est: str | Iterable[str],
        fail_value: float | None,
    ) -> None:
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
        self._fail_value, self._verb, self._seed = fail_value, runner.verb, runner.seed
        self._sampler, self._threads = runner.sampler_name, runner.threads

    @abc.abstractmethod
    def _value(self, params: dict[str, float]) -> float:
        """A `RunError` says that there is none here."""

    @abc.abstractmethod
    def _result(self, params: dict[str, float]) -> Any: ...

    def _facts(self) -> list[str]:
        return []

    @property
    def est(self) -> tuple[str, ...]:
        """The parameters that an argument holds, in its order."""
        return self._est

    @property
    def start(self) -> Floats:
        """The model's own values of them, on the estimation scale."""
        return self._origin[self._places]

    @property
    def seed(self) -> int:
        return self._seed

    def __call__(self, x: Any = ()) -> float:
        try:
            value = self._value(self._checked(x))
        except RunError as error:
            if self._fail_value is None:
                raise self._failure(x, error) from None
            value = np.inf
        return value if np.isfinite(value) or self._fail_value is None else float(self._fail_value)

    def grad(self, x: Any) -> Floats:
        """The exact gradient at `x`, which only `traj_objfun` has."""
        raise ArgumentError(
            f"{self._verb}_objfun rests on simulations, and has no exact gradient. "
            'Leave out jac=, and use a method such as "Nelder-Mead", or sannbox.'
        )

    def params(self, x: Any) -> dict[str, float]:
        """All the parameters at `x`, on the natural scale."""
        program, point = self._model._program(self._verb), self._point(x)
        moved = zip(self._natural, scales.from_est(program, point).tolist(), strict=True)
        # A round trip would change the last bits of the fixed parameters.
        alone = program.transform.stands_alone
        return self._natural | {n: value for n, value in moved if n in self._est or not alone(n)}

    def result(self, x: Any) -> Any:
        """What `probe`, `spect` or `trajectory` gives at `x`; for `nlf_objfun`, the model there."""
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

    def _job(self) -> Runner:
        return start_runner(self._verb, self._seed, self._sampler, self._threads, False)

    def __repr__(self) -> str:
        facts = [f"est=[{listing(self._est, 30)}]", *self._facts(), f"seed={self._seed}"]
        return f"<{self._verb}_objfun: {', '.join(facts)}>"
