"""Running a component for one particle, to see why it stopped, or which draw was impossible."""

import functools
from collections.abc import Mapping, Sequence
from typing import Any

import jax
import numpy as np
from jax import Array

from pypomp_core.backend import compiler
from pypomp_core.base.errors import listing, number
from pypomp_core.model.components.trace import Traced
from pypomp_core.variates.sampler import Sampler

_WHOLE = "A size must be a whole number, 0 or more"
_RULES = {
    "binomial": (("size", "prob"), f"{_WHOLE}, and a probability from 0 to 1."),
    "eulermultinom": (("size", "dt", "rates"), f"{_WHOLE}, and each rate finite, 0 or more."),
    "poisson": (("mean",), "A mean must be finite, 0 or more."),
    "gamma": (("shape",), "A shape must be 0 or more."),
}


class _ReportingSampler(Sampler):
    """Draws as another sampler does, and reports each NaN with its arguments."""

    def __init__(self, sampler: Sampler) -> None:
        self._sampler = sampler
        self.reports: list[tuple[str, list[float]]] = []

    def _watch(self, law: str, words: Array, *args: Array) -> Any:
        def report(drawn: Any, *values: np.ndarray) -> Any:
            failed = np.isnan(jax.tree.leaves(drawn)[0])
            if failed.any():
                first = [float(np.broadcast_to(v, failed.shape)[failed][0]) for v in values]
                self.reports.append((law, first))
            return drawn

        drawn = getattr(self._sampler, law)(words, *args)
        return jax.pure_callback(report, drawn, drawn, *args)

    def normal(self, words: Array) -> Array:
        return self._sampler.normal(words)

    def gamma(self, words: Array, shape: Array) -> Array:
        return self._watch("gamma", words, shape)

    def poisson(self, words: Array, mean: Array) -> Array:
        return self._watch("poisson", words, mean)

    def binomial(self, words: Array, size: Array, prob: Array) -> Array:
        return self._watch("binomial", words, size, prob)

    def eulermultinom(self, words: Array, size: Array, dt: Array, *rates: Array) -> Sequence[Array]:
        return self._watch("eulermultinom", words, size, dt, *rates)


def _inputs(traced: Traced, values: Mapping[str, float], key: np.ndarray) -> dict[str, Any]:
    return {name: np.float64(values[name]) for name in traced.reads - {"key"}} | {"key": key[0]}


def stop_message(
    traced: Traced, sampler: Sampler, values: Mapping[str, float], key: np.ndarray
) -> str | None:
    """The message of the first `stop_if` that holds, if one does."""
    if not traced.stops:
        return None
    code = int(compiler.run(Traced.checked, traced, sampler, _inputs(traced, values, key))[1])
    return traced.stops[code - 1] if code else None


def invalid_draw(
    traced: Traced, sampler: Sampler, values: Mapping[str, float], key: np.ndarray
) -> str | None:
    """A sentence about the first draw that gave NaN, if one did."""
    if "key" not in traced.reads:
        return None
    given = _inputs(traced, values, key)
    with compiler.lock:
        reporter = _reporting_sampler(sampler)
        reporter.reports.clear()
        jax.block_until_ready(compiler.run(Traced.__call__, traced, reporter, given))
        reports = sorted(reporter.reports, key=lambda report: bool(np.isnan(report[1]).any()))
    if not reports:
        return None
    law, args = reports[0]
    names, rule = _RULES[law]
    shown = [*map(number, args[: len(names) - 1]), listing(args[len(names) - 1 :])]
    pairs = ", ".join(f"{name}={value}" for name, value in zip(names, shown, strict=True))
    return f"It drew from {law}({pairs}). {rule}"


_reporting_sampler = functools.cache(_ReportingSampler)
