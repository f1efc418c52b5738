"""Trajectory matching: the likelihood of the data if the states follow the skeleton."""

from collections.abc import Iterable, Mapping
from typing import Any, Unpack

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from numpy.typing import ArrayLike

from pypomp_core.backend import compiler, devices
from pypomp_core.backend.choice import current_backend
from pypomp_core.base.arguments import Floats
from pypomp_core.base.errors import (
    ArgumentError,
    ModelError,
    RunError,
    assignments,
    listing,
    number,
    warn,
)
from pypomp_core.engine.data_checks import DataChecks
from pypomp_core.engine.recursion import Stream, words
from pypomp_core.engine.timeline import covariates_at
from pypomp_core.methods.deterministic import vectors
from pypomp_core.methods.deterministic.control import read_control
from pypomp_core.methods.deterministic.gradient_check import check_gradient
from pypomp_core.methods.deterministic.kernel import Solver, pushed
from pypomp_core.methods.deterministic.paths import Setting, Trajectories, in_one_go
from pypomp_core.methods.deterministic.plans import FEW_SCALARS
from pypomp_core.methods.deterministic.result import Trajectory
from pypomp_core.methods.deterministic.trajectory import as_result
from pypomp_core.methods.objective import Objective, ObjectiveOptions
from pypomp_core.model.program import Program
from pypomp_core.results.result import OK, ModelLike
from pypomp_core.runner.prepare import inherited
from pypomp_core.runner.problem import Problem
from pypomp_core.runner.verbs import with_options
from pypomp_core.variates.keys import derive

_NO_GRADIENT = 'Leave out jac=, and use a method such as "Nelder-Mead".'


@with_options
def traj_objfun(
    model: ModelLike,
    /,
    *,
    est: str | Iterable[str] = (),
    ode_control: Mapping[str, Any] | None = None,
    **options: Unpack[ObjectiveOptions],
) -> Objective:
    """Make an objective function for trajectory matching.

    It is minus the log likelihood of the data if the states follow the deterministic skeleton.
    Its `.grad` is the exact gradient.

    Parameters
    ----------
    model : Pomp or Result
        A model with data. A result hands on its model, its estimates and its settings.
    params : dict or Series, optional
        One set of values in place of the model's: the start for those in `est`, and the fixed
        values of the rest.
    seed : int or JAX key, optional
        The seed that every call uses. It matters only if rinit or dmeasure draws.

    Returns
    -------
    Objective
        The function to minimise. `.start` is its first argument, `.params(x)` gives the
        parameters on the natural scale, and `.result(x)` the `Trajectory`.

    Examples
    --------
    >>> from scipy.optimize import minimize
    >>> f = pomp.traj_objfun(pomp.load_model("gompertz"), est=["K", "tau"])
    >>> best = minimize(f, f.start, jac=f.grad)
    >>> estimates = f.params(best.x)
    """
    control = read_control(inherited(model, ode_control=ode_control)["ode_control"])
    return _TrajectoryMatching(model, est, options, control)


def _densities(solver: Solver, known: dict[str, Array], theta: Array, states: Array) -> Any:
    """The jet of each time's log density, and the code of any stop."""
    component, layout = solver.program.dmeasure, solver.program.layout
    assert component
    reads = component.reads
    if not solver.varied and len(reads) <= FEW_SCALARS:  # each time is a particle to the back end
        given = {name: x for name, x in known.items() if name in reads}
        for names, array in ((layout.parameter, theta[0]), (layout.state, states[:, 0].T)):
            given |= {name: array[i] for i, name in enumerate(names) if name in reads}
        both = current_backend().map_particles(
            jnp.ones((), int), len(states), component.checked, given
        )
        terms, code = (jnp.broadcast_to(x, (len(states),)) for x in jax.tree.leaves(both))
        return terms[None], code

    def dmeasure(x: Array, moved: Array) -> Array:
        given = [*solver.parameters(theta, moved), (layout.state, x.T)]
        made, code = vectors.evaluate(component, known, given)
        return jnp.concatenate([made, code[None]])

    made = pushed(dmeasure, states.transpose(1, 0, 2), solver.varying(theta))
    return made[:, 0], made[0, 1]


def _path_and_terms(solver: Solver, fixed: tuple[Setting, Array, Any], theta: Array) -> Array:
    """Each time's log density, and then its states. A NaN density calls for the general route."""
    setting, key, known = fixed
    states, arrived = in_one_go(solver, setting, theta, key)
    terms, code = _densities(solver, known, theta, states)
    terms = jnp.where(arrived & (code == 0), terms[0], jnp.nan)
    return jnp.concatenate([terms[:, None, None], states], axis=2)


def _directions(static: tuple[Program, tuple[str, ...]], point: Array) -> Array:
    """The derivatives of the natural parameters, over (est, parameter)."""
    program, est = static
    named = dict(zip(program.layout.parameter, point, strict=True))

    def natural(x: Array) -> Array:
        moved = program.transform.from_est(named | dict(zip(est, x, strict=True)))
        return jnp.stack([moved[name] for name in named])

    return jax.jacfwd(natural)(jnp.stack([named[name] for name in est])).T


class _TrajectoryMatching(Objective):
    _verb, _needs = "trajectory", ("rinit", "skeleton", "dmeasure")

    def __init__(self, source: ModelLike, est: Any, options: Any, control: dict[str, Any]) -> None:
        super().__init__(traj_objfun, source, est, options)
        self._control, self._gradient_checked = control, False
        self._prepare()
        program = self._paths.program
        DataChecks(self._model, program, np.array([*self._natural.values()])).check_counts()
        if whole := [name for name in self._est if name in program.fixed]:
            raise ArgumentError(
                f"A snippet takes {listing(whole)} as a fixed size or count, so it can't be in est."
            )
        alone = program.transform.stands_alone
        linked = not all(map(alone, self._est))
        self._varied = tuple(
            n for n in self._natural if n in self._est or (linked and not alone(n))
        )

    def _prepare(self) -> None:
        model, runner = self._model, self._runner()
        program = model._program("traj_objfun", *self._needs)
        self._paths = Trajectories(runner.sampler, model, program, self._control)
        self._word = derive(runner.root, np.zeros(1, int))
        assert model._data
        names = program.covariates("dmeasure")
        columns = {
            "t": model.times,
            "key": words(runner.root, Stream.RMEASURE, range(len(model.times))),
        }
        columns |= zip(names, covariates_at(model, model.times, names).T, strict=True)
        columns |= zip(model.obsnames, model._data.values.T, strict=True)
        known = {name: compiler.padded(column) for name, column in columns.items()}
        self._known = devices.put(known | {"t0": np.float64(model.t0)})
        start = devices.put((self._paths.setting, words(self._word, Stream.RINIT, 0)))
        self._at_once = self._paths.solver_in_one_go(), (*start, self._known)

    def __getstate__(self) -> dict[str, Any]:
        prepared = "_paths", "_known", "_at_once"
        return {name: value for name, value in vars(self).items() if name not in prepared}

    def __setstate__(self, state: dict[str, Any]) -> None:
        vars(self).update(state)
        self._prepare()

    def _follow(self, theta: Floats, varied: tuple[str, ...] = ()) -> tuple[Floats, Floats]:
        """From the parameters' jet, the jets of the states and of the log densities."""
        paths, (solver, fixed) = self._paths, self._at_once
        if solver and len(theta) == 1:  # calls of compiled code take most of a small model's time
            table = compiler.run(_path_and_terms, solver, paths.sampler, fixed, theta)
            table = np.asarray(table)[: len(self._model.times)]
            if (table[:, 0, 0] < np.inf).all():
                return table[..., 1:], table[..., 0].T
        (states,), (status,) = paths.solve(theta[None], self._word, None, varied)
        if status != OK:
            raise RunError(status)
        static = Solver(paths.program, "", varied, 0, False)
        args = self._known, theta, compiler.padded(states)
        made = compiler.run(_densities, static, paths.sampler, *args)
        terms, stops = (np.asarray(array)[..., : len(states)] for array in made)
        if (faults := ~(terms[0] < np.inf) | (stops > 0)).any():
            n = int(np.argmax(faults))
            raise RunError(self._fault(n, terms[0, n], int(stops[n]), theta[0], states[n, 0]))
        return states, terms

    def _fault(self, n: int, value: float, stop: int, theta: Floats, states: Floats) -> str:
        model, dmeasure = self._model, self._paths.program.dmeasure
        assert dmeasure
        when = f"at time {number(model.times[n])}."
        if stop:
            return f"dmeasure stopped {when} {dmeasure.stops[stop - 1]}"
        names = (*model.obsnames, *self._paths.program.covariates("dmeasure"))
        given = {name: float(np.asarray(self._known[name])[n]) for name in names}
        given |= zip((*model.statenames, *model.paramnames), (*states, *theta), strict=True)
        given = {name: value for name, value in given.items() if name in dmeasure.reads}
        gap = any(np.isnan(given.get(name, 0)) for name in model.obsnames)
        advice = " For a missing observation return 0: jnp.where(jnp.isnan(y), 0, ...)." * gap
        return f"dmeasure gave {number(value)} {when} It was given {assignments(given)}.{advice}"

    def _value(self, params: dict[str, float]) -> float:
        return -float(self._follow(np.array([[*params.values()]]))[1].sum())

    def _result(self, params: dict[str, float]) -> Trajectory:
        theta = np.array([[*params.values()]])
        states, terms = self._follow(theta)
        problem = Problem(self._model._with_values(params), self._paths.program, theta)
        fit = {"loglik": (("set",), terms.sum(axis=1)), "cond_loglik": (("set", "time"), terms)}
        path, status = states[None, :, 0], np.array([OK], object)
        return as_result(self._runner(), problem, self._control, path, status, **fit)

    def grad(self, x: ArrayLike) -> Floats:
        """By forward differentiation of rinit, the solver's steps and dmeasure.

        Where the function gives `fail_value` it is flat. The first call compares the gradient with
        differences of the function, and raises an error if they disagree.
        """
        point = self._point(x)
        if not self._est:
            return np.zeros(0)
        try:
            states, terms = self._differentiate(point, self._checked(x))
            if (impossible := terms[0] == -np.inf).any():
                first = number(self._model.times[np.argmax(impossible)])
                raise RunError(f"The data at time {first} are impossible, so it has no gradient.")
        except RunError as error:
            if self._fail_value is None:
                raise self._failure(x, error) from None
            if np.array_equal(point, self._origin):
                warn(f"The start gives fail_value, so a search by gradient won't move. {error}")
            return np.zeros(len(self._est))
        gradient = -terms[1:].sum(axis=1)
        if not np.isfinite(gradient).all():
            raise RunError(self._why_not_finite(x, states, terms))
        if not self._gradient_checked:
            check_gradient(self, self._paths.program, point[self._places], gradient)
            self._gradient_checked = True
        return gradient

    def _differentiate(self, point: Floats, params: dict[str, float]) -> tuple[Floats, Floats]:
        try:
            static = self._paths.program, self._est
            directions = compiler.run(_directions, static, None, point)
            return self._follow(np.vstack([[*params.values()], directions]), self._varied)
        except (NotImplementedError, TypeError, ValueError) as error:
            raise ModelError(
                f"JAX can't differentiate this model: {error}. {_NO_GRADIENT}"
            ) from error

    def _why_not_finite(self, x: Any, states: Floats, terms: Floats) -> str:
        lost = ~np.isfinite(terms[1:])
        n, names = np.argmax(lost.any(axis=0)), np.array(self._est)[lost.any(axis=1)]
        where = "dmeasure" if np.isfinite(states[n, 1:]).all() else "rinit or the skeleton"
        at = self._shown(x)
        return (
            f"The objective function has a value at {at}, but its derivative in {listing(names)} "
            f"is not finite, first at time {number(self._model.times[n])}. That arises in {where}, "
            f"as it does with a square root or a power of 0. {_NO_GRADIENT}"
        )
