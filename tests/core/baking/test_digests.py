import sys
import threading
import types
from concurrent.futures import ThreadPoolExecutor

import jax
import numpy as np
import pandas as pd
import pytest
import xarray as xr

import pypomp_core as pomp
from pypomp_core.base.digests import fingerprint
from pypomp_core.methods.probes import series
from support import models

PROGRAM = """
import dataclasses, enum, functools, typing
import jax, numpy as np
from numpy.random import normal
from scipy.special import expit
from scipy.stats import norm

SCALE, TABLE, UNUSED = 2, np.array([1, 5]), 0

class Colour(enum.Enum):
    RED = 11

class Pair(typing.NamedTuple):
    a: int = 12

@dataclasses.dataclass
class Config:
    size: int = 13

    @property
    def double(self):
        return self.size * 14

@functools.cache
def helper(n, base=15):
    return helper(n - 1) if n else base * SCALE

def make(shift):
    return lambda x: x + shift

shifted, jitted, config = make(16), jax.jit(jax.vmap(lambda x: x * 17)), Config()
config.extra = 18
bound, each = functools.partial(max, 19), np.vectorize(lambda x: x % 20)
least = 21
Made = dataclasses.make_dataclass("Made", [("size", int, 23)])

def main(table):
    "A docstring."
    class Local:
        size = 22
    used = [helper(n) + TABLE[n] for n in range(2) if "a" in {"a", "b", "c"}]
    table.query("x > @least"), normal(), norm.cdf(expit(0)), np.sin(0), sorted([], reverse=True)
    return used, shifted, jitted, config.double, bound, each, Colour.RED, Pair(), Made
"""


def printed(source):
    scope = {"__name__": "__main__"}
    exec(source, scope)
    return fingerprint(scope["main"])


@pytest.mark.parametrize(
    ("old", "new"),
    [(str(n), "99") for n in range(11, 24)]
    + [("= 2,", "= 3,"), ("1, 5", "1, 6"), ("np.sin", "np.cos"), ("expit", "logit")]
    + [("reverse", "key"), (") + T", ") - T"), ('"c"', '"d"'), ("= 2,", "= 2.0,")],
)
def test_any_change_that_a_function_can_reach_is_noticed(old, new):
    assert printed(PROGRAM.replace(old, new)) != printed(PROGRAM)


@pytest.mark.parametrize(
    ("old", "new"),
    [("\n", "  # note\n\n"), ("A docstring", "Other words"), ("), 0\n", "), 1\n")],
)
def test_comments_lines_and_unread_globals_are_not(old, new):
    assert old in PROGRAM
    first = printed(PROGRAM)
    np.random.random()
    assert printed(PROGRAM.replace(old, new)) == first


@pytest.mark.parametrize(
    "source",
    [
        "import kitchen\ndef main(): return kitchen.size",
        "import kitchen\ndef main(name): return getattr(kitchen, name)",
        "def main():\n from kitchen import size\n return size",
        "def main():\n import kitchen\n return kitchen.size",
    ],
)
def test_a_users_module_is_read(source, monkeypatch):
    monkeypatch.setitem(sys.modules, "kitchen", kitchen := types.ModuleType("kitchen"))
    prints = []
    for kitchen.size in (1, 2, 1):
        prints.append(printed(source))
    assert prints[0] == prints[2] != prints[1]


def values():
    loop = [1]
    loop.append(loop)
    table = pd.DataFrame({"a": [1, 2]})
    return [
        *(None, 0, 0.0, -0.0, False, "0", b"0", [0], (0,), {0}, [[0], 1], [[0, 1]], loop),
        *({"a": 1, "b": 2}, {"b": 2, "a": 1}, np.zeros(2), np.zeros((2, 1)), np.zeros(2, int)),
        *(np.ma.array([0.0, 0], mask=[0, 1]), np.array(["a"], object), np.array(["b"], object)),
        *(table, table[::-1], table.set_axis([1, 2]), table.set_axis(["b"], axis=1), table["a"]),
        *(xr.DataArray([1], {"x": [1]}), xr.DataArray([1], {"x": [2]})),
        *(jax.random.key(1), jax.random.key(2), np.random.default_rng(1), np.random.default_rng(2)),
        *(np.sin, np.cos, np.add.reduce, np.multiply.reduce, [1].append, [2].append),
        *(pomp.ivp(0.1), pomp.ivp(0.2)),
    ]


def test_values_differ_and_their_copies_agree():
    prints = [*map(fingerprint, values())]
    assert len(set(prints)) == len(prints)
    assert prints == [*map(fingerprint, values())]


def test_every_part_of_a_model_counts(sir):
    changes = [
        {"params": {"rho": 0.6}},
        {"t0": -0.5},
        {"rprocess": pomp.euler(models.sir_step, delta_t=1 / 8)},
        {"partrans": pomp.parameter_trans(log="Beta")},
        {"accumvars": []},
        {"covar": pomp.covariate_table(times=[0, 9], c=[1, 2])},
        {"covar": pomp.covariate_table(times=[0, 9], c=[1, 3])},
        {"dprior": lambda rho: -rho},
    ]
    other = models.sir(data={"week": np.arange(1, 9), "reports": np.arange(8)})
    prints = [*map(fingerprint, [sir, other, *(pomp.pomp(sir, **change) for change in changes)])]
    assert len(set(prints)) == len(prints)
    assert fingerprint(models.sir()) == prints[0]


def test_a_model_counts_with_the_constants_that_it_was_built_on():
    gain = 1.0
    step = pomp.onestep(lambda x: {"x": x + gain})
    before = models.counter([1], 0, step)
    gain = 2.0
    assert fingerprint(before) != fingerprint(models.counter([1], 0, step))


def test_the_number_of_workers_does_not_count():
    assert fingerprint(ThreadPoolExecutor(1)) == fingerprint(ThreadPoolExecutor(2))


def test_what_cannot_be_read_is_refused():
    lock, stream, ufunc = threading.Lock(), (n for n in [1]), np.frompyfunc(lambda x: x, 1, 1)
    for function, message in [
        (lambda: lock, "> lock has changed: it is a lock"),
        (lambda: stream, "generator"),
        (lambda: ufunc, "ufunc"),
        (lambda: eval("1"), "eval"),
        (lambda: globals()["PROGRAM"], "globals"),
    ]:
        with pytest.raises(pomp.ArgumentError, match=message):
            fingerprint(function)


def test_using_a_result_leaves_its_digest_as_it_was(sir):
    result = pomp.pfilter(sir, Np=10, seed=1)
    before = fingerprint(result)
    repr(result), result.summary(), pomp.logLik(result), pomp.pfilter(result, seed=2)
    assert fingerprint(result) == before != fingerprint(pomp.pfilter(sir, Np=10, seed=2))


def test_our_own_functions_keep_the_digests_that_stored_checkpoints_hold():
    probe = pomp.probe_acf("y", lags=[1])
    ours = [pomp.stop_if, pomp.rnorm, pomp.lookup, pomp.bspline_basis, type(probe), series.mean]
    assert fingerprint(ours).startswith("8b075bcd3e6740ed")
