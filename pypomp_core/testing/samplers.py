"""The checks on a sampler, in each regime and at the borders between the regimes."""

import functools
from typing import Any

import jax
import numpy as np
from scipy import special, stats

from pypomp_core.backend import devices
from pypomp_core.base.arguments import Floats
from pypomp_core.base.errors import PluginError, listing, number
from pypomp_core.testing.fits import discrete_fit, independence, uniform_fit
from pypomp_core.testing.report import FAILED, PASSED, Checks, Finding, judged
from pypomp_core.variates.sampler import Sampler

_SIZE, _CROWD = 200_000, 700

BINOMIALS = [
    (1, 0.3), (2, 0.5), (5, 0.999), (19, 0.5), (20, 0.5), (21, 0.5), (20, 0.4999), (20, 0.5001),
    (100, 0.0999), (100, 0.1), (100, 0.1001), (100, 0.9), (100, 0.9001), (40, 0.3), (1000, 1e-4),
    (1000, 0.001), (1000, 0.5), (1e5, 2e-3), (1e6, 0.99999), (2**31, 0.3), (5e9, 1e-12),
    (5e9, 4e-10), (5e9, 1.999e-9), (5e9, 2e-9), (5e9, 1e-6), (5e9, 0.5), (5e9, 1 - 1e-9),
    (7, 1e-12), (1e6, 1e-12), (1e13, 1e-12), (1e12, 0.25), (31, 0.5), (32, 0.5), (100, 0.16),
]  # fmt: skip
POISSONS = [1e-12, 1e-4, 0.3, 0.999, 1, 4, 9.999, 10, 14.03, 15.999, 16, 34.44, 200, 1e4, 1e6, 1e9]
SHAPES = [1e-4, 1e-3, 0.02, 0.355, 0.999, 1, 1.001, 2.5, 30, 1e4, 1e6]
EXITS = [(40, 0.05, 2, 0.5, 1), (1e5, 1 / 365, 0.7, 0, 0.02), (5e9, 1, 1e-9, 3, 1e-3)]
HUGE = {"poisson": ([1e15], 1e15), "binomial": ([4e15, 0.5], 2e15), "gamma": ([1e15], 1e15)}

# The arguments, and then what the draw must be: of eulermultinom, the first exit.
NAN, INF = np.nan, np.inf
EDGES: dict[str, list[tuple[float, ...]]] = {
    "binomial": [
        (0, 0.5, 0), (0, 1, 0), (9, 0, 0), (9, 1, 9), (5e9, 1, 5e9), (1e300, 1, 1e300),
        (4000000.25, 0.5, NAN), (-1, 0.5, NAN), (9, 1.2, NAN), (9, -0.1, NAN), (INF, 0.5, NAN),
        (NAN, 0.5, NAN), (9, NAN, NAN), (1e300, 0.5, 5e299),
    ],
    "poisson": [(0, 0), (-1, NAN), (INF, NAN), (NAN, NAN), (1e300, 1e300), (1e-320, 0)],
    "gamma": [(0, 0), (-0.0, 0), (-1, NAN), (NAN, NAN), (INF, INF), (1e300, 1e300), (1e-300, 0)],
    "eulermultinom": [
        (9, 1, 0, 0, 0), (0, 1, 1, 1, 0), (9, 0, 1, 1, 0), (9, 1, 1e9, 0, 9), (9, 1, 0, 1e9, 0),
        (9.5, 1, 1, 1, NAN), (9, -1, 1, 1, NAN), (9, 1, -1, 2, NAN), (9, 1, 2, -1, NAN),
        (9, 1, INF, 1, NAN), (9, 1, 1, NAN, NAN), (9, INF, 1, 1, NAN), (-9, 1, 0, 0, NAN),
    ],
}  # fmt: skip


class Drawer:
    """Calls a sampler's methods on seeded words, compiling once for each shape."""

    def __init__(self, sampler: Sampler, seed: int = 1) -> None:
        self.sampler, self._seed = sampler, seed % 2**64
        self._compiled = functools.cache(lambda law: jax.jit(getattr(sampler, law)))

    def __call__(self, law: str, *args: Any, size: int = _SIZE, words: Any = None) -> Floats:
        if words is None:
            case = [int(np.float64(np.ravel(arg)[0]).view(np.uint64)) for arg in args]
            rng = np.random.default_rng([self._seed, *case])
            words = rng.integers(2**64, size=size, dtype=np.uint64)
        with devices.using(devices.cpus()[0]):
            drawn = np.asarray(self._compiled(law)(words, *(np.asarray(x, float) for x in args)))
        shape = (len(args) - 2, *words.shape) if law == "eulermultinom" else words.shape
        if drawn.dtype != np.float64 or drawn.shape != shape:
            raise PluginError(
                f"{law} must return float64 of the shape {shape}, and returns {drawn.dtype} of "
                f"the shape {drawn.shape}."
            )
        return drawn


def checks(sampler: Sampler, seed: int) -> Checks:
    draw = Drawer(sampler, seed)
    laws = {
        "normal": _normal, "gamma": _gamma, "poisson": _poisson, "binomial": _binomial,
        "eulermultinom": _eulermultinom,
    }  # fmt: skip

    def fit(law: str) -> Finding:
        p_values = laws[law](draw)
        if law in HUGE:  # each has the variance 1e15, and is normal to within what a test can see
            args, mean = HUGE[law]
            p_values[*args] = uniform_fit(special.ndtr((draw(law, *args) - mean) / 1e15**0.5))
        faults = {f"The draws of {_call(law, a)} don't fit it.": p for a, p in p_values.items()}
        return judged(faults, f"The draws fit in {len(faults)} case{'s' * (len(faults) > 1)}.")

    return {
        **{law: functools.partial(fit, law) for law in laws},
        "edges": lambda: _edges(draw),
        "words": lambda: _words(draw),
        "independence": lambda: _independence(draw, seed),
    }


def _call(law: str, args: Any) -> str:
    return f"{law}({listing(map(float, args))})"


def _normal(draw: Drawer) -> dict[Any, float]:
    return {(): uniform_fit(special.ndtr(draw("normal", size=10 * _SIZE)))}


def _gamma(draw: Drawer) -> dict[Any, float]:
    def fit(shape: float) -> float:
        # Most of a tiny shape's mass is below the range of float64, so test that as one cell.
        drawn, floor = draw("gamma", shape), 1e-290
        under, is_under = special.gammainc(shape, floor), (drawn >= 0) & (drawn <= floor)
        above = uniform_fit(special.gammaincc(shape, drawn[~is_under]) / (1 - under))
        return 2 * min(above, stats.binomtest(int(is_under.sum()), drawn.size, under).pvalue)

    return {(shape,): fit(shape) for shape in SHAPES}


def _poisson(draw: Drawer) -> dict[Any, float]:
    return {(mean,): discrete_fit(draw("poisson", mean), stats.poisson(mean)) for mean in POISSONS}


def _binomial(draw: Drawer) -> dict[Any, float]:
    return {
        (n, p): discrete_fit(draw("binomial", n, p), stats.binom(int(n), p)) for n, p in BINOMIALS
    }


def _eulermultinom(draw: Drawer) -> dict[Any, float]:
    def fit(size: float, dt: float, *rates: float) -> float:
        drawn = draw("eulermultinom", size, dt, *rates)
        p = -np.expm1(-sum(rates) * dt) * np.array(rates) / sum(rates)
        # Binomial sums over each pair of exits test the covariances too.
        sums = [0], [1], [2], [0, 1], [0, 2], [1, 2], [0, 1, 2]
        return len(sums) * min(
            discrete_fit(drawn[exits].sum(axis=0), stats.binom(int(size), p[exits].sum()))
            for exits in sums
        )

    return {case: fit(*case) for case in EXITS}


def _edges(draw: Drawer) -> Finding:
    for law, cases in EDGES.items():
        table = np.resize(np.array(cases, float), (_CROWD, len(cases[0])))
        *args, expected = table.T
        first = np.atleast_2d(draw(law, *args, size=len(expected)))[0]
        for row in np.flatnonzero(~np.isclose(first, expected, 1e-12, 0, equal_nan=True)):
            return Finding(
                FAILED,
                f"{_call(law, table[row, :-1])} gives {number(first[row])}, and must give "
                f"{number(expected[row])}.",
            )
    return Finding(PASSED, "Extreme arguments give their limits, and invalid ones NaN.")


def mixed_arguments(law: str, size: int) -> list[Floats]:
    """Of every magnitude, so that neighbours take different methods."""
    rng = np.random.default_rng(5)
    wide = 10 ** rng.uniform(-4, 9, size)
    rates = rng.exponential(5, size), rng.exponential(1, size)
    return {
        "normal": [],
        "gamma": [wide],
        "poisson": [wide],
        "binomial": [np.floor(wide), rng.permutation(1 / (1 + wide / 100))],
        "eulermultinom": [np.floor(wide), np.full(size, 0.1), *rates],
    }[law]


def _words(draw: Drawer) -> Finding:
    for law in ("normal", *EDGES):
        words, args = np.arange(_CROWD, dtype=np.uint64), mixed_arguments(law, _CROWD)
        part = np.random.default_rng(1).permutation(_CROWD)[:33].reshape(3, 11)
        among = draw(law, *args, words=words)[..., part]
        alone = draw(law, *(arg[part] for arg in args), words=words[part])
        if not np.allclose(alone, among, rtol=1e-9, atol=1e-290):
            return Finding(FAILED, f"A draw of {law} depends on its place, or on its neighbours.")
    return Finding(PASSED, "A draw depends on its own word and arguments alone.")


def _independence(draw: Drawer, seed: int) -> Finding:
    words = np.arange(_SIZE, dtype=np.uint64) + np.uint64(seed % 2**32)
    p_values = {}
    for law, *args in [("normal",), ("gamma", 0.4), ("poisson", 1e4), ("binomial", 1e4, 0.3)]:
        drawn = draw(law, *args, words=words)  # type: ignore[arg-type]
        for lag in (1, 2, 32):
            fault = f"The draws of {law} from words that differ by {lag} are not independent."
            p_values[fault] = independence(drawn[lag:], drawn[:-lag])
    return judged(p_values, "Words that are close give independent draws.")
