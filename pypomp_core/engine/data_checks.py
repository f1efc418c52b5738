"""Whether dmeasure suits the data: counts must be whole numbers, and the result must be a log.

A C snippet keeps the meaning that it has in R, so it gets a warning where a function gets an error.
"""

import functools
from collections.abc import Callable, Mapping
from typing import Any

import numpy as np

from pypomp_core.base.arguments import Floats
from pypomp_core.base.errors import ModelError, number, warn
from pypomp_core.engine.timeline import covariates_at
from pypomp_core.model.components.density_scale import ADVICE
from pypomp_core.model.components.snippets import Snippet
from pypomp_core.model.pomp import Pomp
from pypomp_core.model.program import Program
from pypomp_core.tracing import jaxprs
from pypomp_core.tracing.dataflow import PartialEvaluator, Value, union
from pypomp_core.tracing.source_lines import origin
from pypomp_core.variates.densities import is_count

# The log weights of the particles at some time, as a function of the observations then.
Weigher = Callable[[Floats], Floats]

_FRACTION = "a fraction was taken as a count"
_MOST_ROWS = 16  # with a fraction, that are examined before the run, and again during it


def _fractional(values: Any) -> Any:
    """Beyond the rounding error that the densities forgive."""
    with np.errstate(invalid="ignore"):
        return np.abs(values - np.round(values)) > np.maximum(1e-7, 2e-15 * np.abs(values))


class DataChecks:
    """The checks of one verb's call. Those that run dmeasure wait until a pass looks wrong."""

    def __init__(self, model: Pomp, program: Program, params: Floats) -> None:
        assert model._data and program.dmeasure
        self._model, self._dmeasure, self._params = model, program.dmeasure, params
        self._names, self._values = model._data.names, model._data.values
        self._read = np.array([name in self._dmeasure.reads for name in self._names])
        self._fractions = _fractional(self._values) & self._read
        self._is_snippet = isinstance(model.dmeasure, Snippet)
        self._cleared: set[int] = set()  # the rows whose fractions dmeasure is known to take
        self._gives_logs = self._is_snippet or not self._read.any()
        self._warned = False

    def check_counts(self) -> None:
        """Look in the trace for a fraction that goes into a discrete density."""
        if not self._fractions.any() or not (walk := _Counts(self._dmeasure.program)).sites:
            return
        counted = union(self._follow(walk, {}))
        suspects = self._fractions & [name in counted for name in self._names]
        model = self._model
        for n in np.flatnonzero(suspects.any(axis=1))[:_MOST_ROWS]:
            covariates = covariates_at(model, model.times[n : n + 1], model.covarnames)[0]
            names = "t", "t0", *model.covarnames, *model.paramnames, *self._names
            values = (
                model.times[n],
                model.t0,
                *covariates,
                *self._params,
                *self._values[n],
            )
            found = union(self._follow(walk, dict(zip(names, values, strict=True))))
            for column in np.flatnonzero(suspects[n]):
                if (_FRACTION, self._names[column]) in found:
                    return self._refuse(n, int(column))

    def _follow(self, walk: "_Counts", known: Mapping[str, float]) -> list[Value]:
        """With nothing known, the marks name every observable that is taken as a count."""
        walk.known = known
        inputs = [
            walk.unknown(frozenset([("observed", name)] * (name in self._names)))._replace(
                array=np.asarray(known[name], float) if name in known else None
            )
            for name in self._dmeasure.inputs
        ]
        return walk.run(self._dmeasure.program, inputs)

    def looks_wrong(self, cond_loglik: Floats) -> bool:
        """Whether `check_pass` has something to examine."""
        return bool(self._unexplained(cond_loglik)) or self._never_negative(cond_loglik)

    def check_pass(self, cond_loglik: Floats, weigher: Callable[[int], Weigher]) -> None:
        """Try dmeasure on other observations, at the particles of a pass that looks wrong."""
        for n in self._unexplained(cond_loglik):
            self._check_support(n, weigher(n))
            self._cleared.add(n)
        if self._never_negative(cond_loglik):
            n = int(np.argmax(cond_loglik))
            self._check_tails(n, weigher(n))
            self._gives_logs = True

    def _unexplained(self, cond_loglik: Floats) -> list[int]:
        rows = np.flatnonzero((cond_loglik == -np.inf) & self._fractions.any(axis=1))
        room = 0 if self._warned else max(_MOST_ROWS - len(self._cleared), 0)
        return [n for n in rows.tolist() if n not in self._cleared][:room]

    def _never_negative(self, cond_loglik: Floats) -> bool:
        """Rounding can leave the mean of weights that are all 1 a little off."""
        return not self._gives_logs and cond_loglik.min() > -1e-12 and cond_loglik.max() > 1e-12

    def _check_support(self, n: int, weigh: Weigher) -> None:
        """A discrete density allows a whole number, and not the numbers beside it."""
        whole = np.where(self._fractions[n], np.round(self._values[n]), self._values[n])
        if not (weigh(whole) > -np.inf).any():
            return
        for column in np.flatnonzero(self._fractions[n]):
            nudge = 1e-3 * (np.arange(len(whole)) == column)
            if all((weigh(whole + side * nudge) == -np.inf).all() for side in (-1, 1)):
                return self._refuse(n, int(column))

    def _check_tails(self, n: int, weigh: Weigher) -> None:
        """A log density must be negative somewhere, or the total probability would be infinite."""
        seen, wrong = self._values[n], False
        if np.isin(np.nan_to_num(self._values[:, self._read]), (0, 1)).all():
            # With data of 0 and 1, a formula may mean nothing at any other number.
            flipped = np.where(self._read, 1 - seen, seen)
            here, there = weigh(seen), weigh(flipped)
            wrong = min(here.min(), there.min()) >= 0 and np.allclose(here + there, 1)
        if not wrong:
            shifts = np.array([1, 2, 10, 1e3, 1e6])[:, None] * np.maximum(np.abs(seen), 1)
            near = [seen / 2, seen + 1, seen - 1]
            elsewhere = np.array([*map(weigh, [*near, *(seen + shifts), *(seen - shifts)])])
            wrong = not (elsewhere < 0).any() and np.isfinite(elsewhere[len(near) :]).any()
        if wrong:
            raise ModelError(
                "dmeasure must return the log density, and what it returns is never negative, even "
                f"for observations far from those at time {number(self._model.times[n])}. "
                f"It seems to be a density, or minus a log density. {ADVICE}"
            )

    def _refuse(self, n: int, column: int) -> None:
        name, value = self._names[column], number(self._values[n, column])
        fact = (
            f"The observation {name}={value} at time {number(self._model.times[n])} is not "
            "a whole number, and dmeasure takes it as a count."
        )
        advice = (
            "Correct or round the data, mark that value as missing, or use a continuous density."
        )
        if not self._is_snippet:
            raise ModelError(f"{fact} {advice}")
        if not self._warned:
            warn(f"{fact} As in R, the snippet gives it a probability of 0. {advice}")
        self._warned = True


class _Counts(PartialEvaluator):
    """Follows the observations to where a discrete density takes its count."""

    def __init__(self, program: Any) -> None:
        super().__init__()
        self.known: Mapping[str, float] = {}
        self.sites = _count_sites(program)

    def apply(self, equation: Any, given: list[Value]) -> list[Value]:
        made = super().apply(equation, given)
        offset = given[1].array if equation.primitive.name == "sub" else np.zeros(())
        if id(equation) not in self.sites or offset is None or offset.any():
            return made
        count = given[0]
        names = [
            mark[1] for mark in count.marks if isinstance(mark, tuple) and mark[0] == "observed"
        ]
        marks: set[Any] = {*names}
        if count.array is not None and (odd := count.array[_fractional(count.array)]).size:
            # In a vector of observables, it is the one that has such a value.
            own = [name for name in names if self.known[name] in odd]
            marks |= {(_FRACTION, name) for name in own or names}
        return [value._replace(marks=value.marks | marks) for value in made]


@functools.lru_cache(maxsize=32)
def _count_sites(program: Any) -> frozenset[int]:
    """The identities of the equations at which a density takes a count."""
    return frozenset(id(eqn) for eqn in jaxprs.all_equations(program) if _takes_count(eqn))


def _takes_count(equation: Any) -> bool:
    """Our densities round the count to test it, and SciPy's subtract their `loc` from it."""
    rounds = equation.params.get("name") == "round"
    if not (rounds or equation.primitive.name in ("sub", "floor")) or not (
        made := origin(equation)
    ):
        return False
    if rounds:
        return made.caller is is_count.__code__
    return made.in_scipy_stats and made.called.co_name.endswith("pmf")
