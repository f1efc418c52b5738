"""Random programs of all that the native kernel accepts, to compare with XLA.

A program starts from small and large constants and one particle's values, and applies random
operations to them. Its numbers are small and whole, so the two must agree exactly.
For a long campaign, from the folder `tests`:

    python -m fuzz.programs FIRST_SEED LAST_SEED
"""

import collections
import math
import random
import sys

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax

from pypomp_core.backend.choice import backend_for
from pypomp_core.backend.native import checking
from pypomp_core.base.jax_internals import CPU_OPTIONS
from pypomp_core.variates.sampler import find_sampler

LANES = 37
LARGEST = 400  # elements of an array
SMALL = 40  # elements of an array that is written into, multiplied or carried through a loop
SHAPES = [(1,), (3,), (7,), (2, 3), (4, 1, 2), (65,), (104,), (9, 8), (1, 70), (3, 5, 6)]
TYPES = [np.float64] * 4 + [np.int64] * 2 + [np.int32, np.uint8, np.int8, np.uint64, np.bool_]
MODES = ["clip", "fill"]


class Writer:
    """Writes one program, or the body of one of its loops or branches, as JAX traces it."""

    def __init__(self, seed, arrays, indices, depth=0):
        self.random, self.depth = random.Random(seed), depth
        self.arrays, self.indices = list(arrays), list(indices)
        self.pick, self.between = self.random.choice, self.random.randint

    def constant(self, shape=None, dtype=None):
        shape = self.pick(SHAPES) if shape is None else shape
        values = np.random.default_rng(self.between(0, 2**30)).integers(-9, 99, shape)
        dtype = dtype or self.pick(TYPES)
        return jnp.asarray((values % 2 if dtype == np.bool_ else values).astype(dtype))

    def array(self, most=LARGEST):
        """Often the latest one, so that operations form chains."""
        fitting = [a for a in self.arrays if a.size <= most]
        if not fitting or self.random.random() < 0.15:
            return self.constant(self.pick([s for s in SHAPES if math.prod(s) <= most]))
        return fitting[-1] if self.random.random() < 0.6 else self.pick(fitting)

    def index(self, size):
        """One that is constant or varies, and is within the size or a little outside it."""
        if self.random.random() < 0.15:
            return jnp.asarray(self.between(0, size - 1))
        raw = self.pick(self.indices) * self.between(1, 5) + self.between(0, 9)
        if self.random.random() < 0.6:
            return (raw % size).astype(self.pick([np.int64, np.int64, np.int32, np.uint32]))
        return (raw % (2 * size + 6) - size - 3).astype(self.pick([np.int64, np.int32, np.uint64]))

    def like(self, a):
        """Another array of this shape and type."""
        other = self.array().ravel().astype(np.int64)
        return jnp.resize(other, a.shape).astype(a.dtype)

    def axis(self, a):
        return self.between(0, a.ndim - 1)

    def cut(self, size):
        first = self.between(0, size // 3)
        return slice(first, self.between(max(first + 1, size // 2), size), self.between(1, 3))

    def reshape(self):
        a = self.array()
        rows = self.pick([n for n in range(1, a.size + 1) if a.size % n == 0])
        shape = self.pick([(-1,), (rows, -1), (-1, 1, rows)])
        return a.reshape(shape, order=self.pick("CCF"))

    def transpose(self):
        a = self.array()
        return a.transpose(self.random.sample(range(a.ndim), a.ndim))

    def slice(self):
        a = self.array()
        cuts = [self.cut(size) for size in a.shape]
        return lax.slice(a, *zip(*((c.start, c.stop, c.step) for c in cuts), strict=True))

    def flip(self):
        a = self.array()
        return jnp.flip(a, self.axis(a))

    def repeat(self):
        a, times = self.array(LARGEST // 3), self.between(2, 3)
        options = [
            lambda: jnp.repeat(a, times, self.pick([None, self.axis(a)])),
            lambda: jnp.tile(a, times),
            lambda: jnp.broadcast_to(a, (times, *a.shape)),
        ]
        return self.pick(options)()

    def split(self):
        a = self.array()
        axis = self.axis(a)
        if a.ndim > 1 and a.shape[axis] < 10:
            return self.pick(jnp.unstack(a, axis=axis))
        return self.pick([part for part in jnp.array_split(a, 2, axis) if part.size])

    def join(self):
        a = self.array(LARGEST // 3)
        axis, padding = self.axis(a), [(self.between(0, 1), 1, 0)] + [(0, 0, 0)] * (a.ndim - 1)
        options = [
            lambda: jnp.concatenate([self.like(a), a], axis),
            lambda: jnp.stack([a, self.like(a)], axis),
            lambda: jnp.roll(a, self.between(-3, 3), axis),
            lambda: lax.pad(a, jnp.ones((), a.dtype), padding),
            lambda: lax.pad(a.ravel(), jnp.ones((), a.dtype), [(-1, 2, 1)]),
        ]
        return self.pick(options)()

    def places(self, a, distinct=False):
        """An index for each axis: a number, a slice or an array."""
        made, listed = [], False
        for size in a.shape:
            kind = self.pick(["one", "one", "slice", "many", "fixed"])
            if kind == "many" and not distinct:
                made.append(jnp.array([self.index(size).astype(int) for _ in range(2)]))
            elif kind == "fixed" and not listed and size > 1:
                made.append(np.array(self.random.sample(range(size), 2)))
                listed = True
            else:
                made.append(self.cut(size) if kind == "slice" else self.index(size))
        return tuple(made)

    def gather(self):
        a = self.array()
        return a.at[self.places(a)].get(mode=self.pick(MODES), fill_value=self.pick([0, 1]))

    def window(self):
        a = self.array()
        sizes = [self.between(1, min(size, 3)) for size in a.shape]
        dtype = self.pick([np.int64, np.int32, np.uint64])
        starts = [self.index(size).astype(dtype) for size in a.shape]
        if a.size > SMALL or self.random.random() < 0.5:
            return lax.dynamic_slice(a, starts, sizes)
        return lax.dynamic_update_slice(a, self.like(jnp.zeros(sizes, a.dtype)), starts)

    def scatter(self):
        a, how = self.array(2 * SMALL), self.pick(["set", "add", "mul", "min", "max"])
        how = "max" if a.dtype == np.bool_ and how in ("add", "mul") else how
        at = a.at[self.places(a, distinct=how == "set")]
        return getattr(at, how)(self.like(at.get(mode="clip")), mode=self.pick(MODES))

    def arithmetic(self):
        a = self.array(3 * SMALL)
        b = self.like(a) if self.random.random() < 0.7 else self.index(9).astype(a.dtype)
        names = ["add", "multiply", "maximum", "minimum", "less", "equal", "greater_equal"]
        if a.dtype != np.bool_:
            names += ["subtract", "floor_divide", "remainder"]
        if a.dtype != np.float64:
            names += ["bitwise_and", "bitwise_or", "bitwise_xor"]
        name = self.pick(names)
        if name in ("floor_divide", "remainder"):
            b = jnp.where(b == 0, 3, b)
        return getattr(jnp, name)(a, b)

    def choose(self):
        a = self.array(3 * SMALL)
        if self.random.random() < 0.5:
            return a.astype(np.int64).astype(self.pick(TYPES))
        return jnp.where(self.like(a) > self.index(50), a, self.like(a))

    def reduce(self):
        a = self.array(3 * SMALL)
        names = ["sum", "max", "min", "any", "all", "argmax", "argmin", "cumsum"]
        return getattr(jnp, self.pick(names))(a, self.axis(a))

    def product(self):
        a = self.array(SMALL)
        b = self.like(jnp.zeros((a.shape[-1], 2), a.dtype))
        return self.pick([lambda: a @ b, lambda: jnp.einsum("...i,...i->...", a, self.like(a))])()

    def search(self):
        knots = np.cumsum(np.arange(self.pick([4, 80])) % 3 + 1.0)
        return jnp.searchsorted(knots, self.index(150) * 1.0, side=self.pick(["left", "right"]))

    def body(self, seed, like, arrays=(), indices=()):
        """An array of the shape and type of `like`, from a few more operations."""
        given = [*self.arrays, *map(jnp.atleast_1d, arrays)], [*self.indices, *indices]
        inner = Writer(seed, *given, self.depth + 1)
        inner.write(inner.between(1, 3))
        return tame(inner.like(like) + jnp.roll(like, 1)).astype(like.dtype)

    def loop(self):
        start, seed = (self.array(6), self.index(9).astype(int)), self.between(0, 2**30)
        turns = self.pick([0, 2, 20, self.index(5).astype(int), self.index(5).astype(int)])

        def turn(i, carry):
            a, k = carry
            made = self.body(seed, a, [a], [i, k])
            return made, (k + made.ravel()[0].astype(int)) % 11

        if self.random.random() < 0.3:
            return lax.while_loop(
                lambda c: (c[0] < 4) & (c[1][1] != 3), lambda c: (c[0] + 1, turn(*c)), (0, start)
            )[1][0]
        return lax.fori_loop(0, turns, turn, start)[0]

    def scan(self):
        rows, seed = self.array()[:3], self.between(0, 2**30)

        def turn(a, row):
            return self.body(seed, a, [a, row]), a.ravel()[0]

        return self.pick(lax.scan(turn, self.array(6), rows, reverse=self.pick([False, True])))

    def branch(self):
        a, seeds = self.array(6), [self.between(0, 2**30) for _ in range(self.between(2, 3))]
        branches = [lambda a, seed=seed: self.body(seed, a, [a]) for seed in seeds]
        return lax.switch(self.index(len(seeds)).astype(np.int32), branches, a)

    def write(self, count):
        """Add this many arrays, and return them."""
        plain = [self.reshape, self.transpose, self.slice, self.flip, self.repeat] * 2 + [
            self.split, self.join, self.gather, self.gather, self.window, self.scatter,
            self.arithmetic, self.choose, self.reduce, self.product, self.search,
        ]  # fmt: skip
        nested = [self.loop, self.loop, self.scan, self.branch] if self.depth < 2 else []
        for _ in range(count):
            operation = self.pick(plain + nested)
            made = jnp.atleast_1d(operation())
            grows = operation in (self.arithmetic, self.product, self.scatter, self.reduce)
            self.arrays.append(tame(made) if grows else made)
        return self.arrays[-count:]

    def glimpse(self, a):
        """Two cells, at places that vary. A large array is read as a model would read a table."""
        return [a.at[tuple(map(self.index, a.shape))].get(mode="clip") for _ in range(2)]


def tame(a):
    return a % 101 if a.dtype == np.float64 else a


def program(seed, shared):
    """A function of one particle's three values, which also reads the array `shared`."""

    def function(x, i, j):
        own = jnp.array([x, x + i, 3.0 * j])
        writer = Writer(seed, [own, shared], [i, j.astype(int), shared[0, 0].astype(int)])
        writer.arrays.append(writer.pick([own, shared, *(writer.constant() for _ in range(3))]))
        return [cell for a in writer.write(writer.between(3, 7)) for cell in writer.glimpse(a)]

    return function


def arguments(seed):
    """The shared array, and each particle's three values."""
    rng = np.random.default_rng(seed)
    shared, whole = rng.integers(99, size=(6, 14)) * 1.0, rng.integers(-50, 500, (3, LANES))
    return shared, whole[0] % 50 * 1.0, whole[1], whole[2].astype(np.int32)


def outcome(seed, backend):
    """Whether the kernel gives the "same" as XLA. A false alarm of its check is a fault too."""
    args = arguments(seed)

    def by_tape(shared, *lanes):
        return backend.map_as_tape(np.int64(1), LANES, program(seed, shared), *lanes)

    def by_xla(shared, *lanes):  # One particle at a time, so that `vmap` has no part in it.
        return lax.map(lambda one: program(seed, shared)(*one), lanes)

    log = checking.TapeLog()
    with checking.recording(log):
        code = jax.jit(by_tape).lower(*args).compile(CPU_OPTIONS)
    if (ours := code(*args)) is None:
        return "left to XLA"
    quickly = CPU_OPTIONS | {"xla_backend_optimization_level": 0}
    theirs = jax.jit(by_xla, compiler_options=quickly)(*args)
    pairs = zip(*jax.device_get([ours, theirs]), strict=True)
    if not all(a.dtype == b.dtype and (a == b).all() for a, b in pairs):
        return "differs"
    return checking.find_fault(log, [lambda: code(*args)]) or "same"


if __name__ == "__main__":
    counts = collections.Counter()
    for seed in range(int(sys.argv[1]), int(sys.argv[2]) + 1):
        try:
            found = outcome(seed, backend_for(find_sampler("native")[1]))
        except Exception as error:
            found = f"{type(error).__name__}: {error}"[:200]
        counts[found] += 1
        if found != "same":
            print(seed, found, flush=True)
        if seed % 50 == 0:
            jax.clear_caches()
    print(dict(counts))
    sys.exit(not counts.keys() <= {"same", "left to XLA"})
