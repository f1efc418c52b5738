"""Two operations in one instruction give the bits that they give apart."""

import itertools
import operator

import numpy as np
from jax import lax

from pypomp_core.variates.keys import mix

ARITHMETIC = {
    "add": operator.add,
    "sub": operator.sub,
    "mul": operator.mul,
    "div": operator.truediv,
}
TESTS = {"lt": operator.lt, "le": operator.le, "eq": operator.eq, "ilt": operator.lt}
RNG = np.random.default_rng(1)
VALUES = [0.0, -0.0, 1.0, 3.0, np.inf, -np.inf, np.nan, *RNG.normal(size=4)]
REALS = np.array([*itertools.product(VALUES, repeat=3)]).T
WHOLE = RNG.integers(-2, 3, REALS.shape)
WORDS = RNG.integers(2**64, size=REALS.shape, dtype=np.uint64)


def pairs(select):
    """Each fused instruction's name, its operands and what it computes."""
    for (first, f), (second, g) in itertools.product(ARITHMETIC.items(), repeat=2):
        yield f"{first}_{second}", REALS, lambda a, b, c, f=f, g=g: g(f(a, b), c)
        turned = second if second in ("add", "mul") else f"r{second}"
        yield f"{first}_{turned}", REALS, lambda a, b, c, f=f, g=g: g(c, f(a, b))
    for name, f in TESTS.items():
        values = WHOLE if name == "ilt" else REALS
        yield f"{name}_select", values, lambda a, b, c, f=f: select(f(a, b), c, a)
        yield f"{name}_iand", values, lambda a, b, c, f=f: f(a, b) & (a != c)
        yield f"{name}_ior", values, lambda a, b, c, f=f: (a != c) | f(a, b)
    yield "imul_iadd", WORDS, lambda a, b, c: c + a * b
    yield "iadd_mix", WORDS, lambda a, b, c: mix(a + b)


def test_every_fused_pair_agrees_with_numpy(fused, backend, instructions):
    names, operands, functions = zip(*pairs(lax.select), strict=True)

    def whole(*each):
        return [function(*own) for function, own in zip(functions, each, strict=True)]

    made = fused(whole, *operands)
    for ours, (name, values, function) in zip(made, pairs(np.where), strict=True):
        with np.errstate(all="ignore"):
            right = function(*values)
        np.testing.assert_array_equal(ours, right, name)
        assert (np.signbit(ours) == np.signbit(right))[right == 0].all(), name
    offered = {name for name in backend.operations if "_" in name and "signed" not in name}
    assert offered == {*names} <= {*instructions}


def test_a_value_that_is_used_again_is_kept(fused, instructions):
    a, b, c = RNG.normal(size=(3, 37))
    ours = fused(lambda a, b, c: (a * b + c, a * b, (a - b) * (a - b)), a, b, c)
    np.testing.assert_array_equal(ours, [a * b + c, a * b, (a - b) ** 2])
    assert not any("_" in name for name in instructions)
