"""Each assumption about JAX's internals. After an upgrade of JAX, read the failures here first."""

import contextlib
import importlib.util
import re
import subprocess
import sys
from types import FunctionType

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from jax import lax
from jax.extend.core import Primitive, get_opaque_trace_state
from jax.interpreters import ad, batching, mlir
from jax.scipy import stats

from pypomp_core.backend import compiler
from pypomp_core.backend.native import arrays, randomness
from pypomp_core.base import jax_internals as internals
from pypomp_core.methods.gradients import inlining
from pypomp_core.tracing import interval_rules, jaxprs, packing, rearranging, subnormals
from pypomp_core.tracing.source_lines import origin

X = np.array([1.0, 2.0, 3.0])
KEY = jax.random.key(1)


@contextlib.contextmanager
def assuming(claim):
    try:
        yield
    except Exception as error:
        raise AssertionError(
            f"With JAX {jax.__version__} it is no longer true that {claim}. Update "
            "pypomp_core/base/jax_internals.py, and the code that relies on this."
        ) from error


def equations(function, *args):
    return list(jaxprs.all_equations(jax.make_jaxpr(function)(*args)))


def find(name, function, *args):
    return next(eqn for eqn in equations(function, *args) if eqn.primitive.name.startswith(name))


def with_own_jvp():
    function = jax.custom_jvp(lambda x: jnp.sin(x))
    function.defjvp(lambda x, dx: (jnp.sin(x[0]), dx[0]))
    return function


def with_own_vjp():
    function = jax.custom_vjp(lambda x: jnp.sin(x))
    function.defvjp(lambda x: (jnp.sin(x), None), lambda _, slope: (slope,))
    return function


@pytest.mark.parametrize(
    ("function", "names"),
    [
        (jax.jit(lambda x: jnp.sin(x)), internals.PLAIN_CALLS),
        (jax.checkpoint(jnp.sin), internals.PLAIN_CALLS),
        (with_own_jvp(), internals.CUSTOM_DERIVATIVE_CALLS),
        (with_own_vjp(), internals.CUSTOM_DERIVATIVE_CALLS),
    ],
    ids=["jit", "checkpoint", "custom_jvp", "custom_vjp"],
)
@assuming("CALLS names the primitives that call a program, which `callee` finds and `bind` runs")
def test_calls(function, names):
    (call,) = jax.make_jaxpr(function)(1.0).eqns
    assert call.primitive.name in names
    assert [e.primitive.name for e in jaxprs.all_equations(internals.callee(call))] == ["sin"]
    assert internals.bind(call, [2.0]) == [jnp.sin(2.0)]


@assuming("JAX's own closed call is one of the PLAIN_CALLS")
def test_closed_call():
    assert jax.extend.core.primitives.closed_call_p.name in internals.PLAIN_CALLS


@pytest.mark.parametrize("make", [with_own_jvp, with_own_vjp])
@assuming("DERIVATIVE_RULES are the only parameters of a call that differ between two traces")
def test_derivative_rules(make):
    first, second = (jax.make_jaxpr(make())(1.0) for _ in range(2))
    assert jaxprs.fingerprint(first) == jaxprs.fingerprint(second) and jaxprs.is_portable(first)


@assuming("a scan's operands are its constants, its carry and its rows, in that order")
def test_scan():
    def function(fixed, carry, rows):
        return lax.scan(lambda now, row: (now * fixed + row, now), carry, rows)

    program = jax.make_jaxpr(function)(X[0], X[1], X)
    (scan,) = program.eqns
    assert internals.split_scan(scan, scan.invars) == tuple([v] for v in program.jaxpr.invars)


@assuming("a while loop's operands are the constants of its test and of its body, then its carry")
def test_while():
    def function(limit, step, carry):
        return lax.while_loop(lambda now: now < limit, lambda now: now + step, carry)

    program = jax.make_jaxpr(function)(*X)
    (loop,) = program.eqns
    assert internals.split_while(loop, loop.invars) == tuple([v] for v in program.jaxpr.invars)
    assert not jaxprs.is_batched(loop)
    assert jaxprs.is_batched(find("while", jax.vmap(function), X, X, X))


@assuming("a jaxpr can be rebuilt by `replace`, with new literals and constants")
def test_rebuilding():
    table, scalar = X.copy(), np.array(5.0)
    program = jaxprs.detached(jax.make_jaxpr(lambda x: (x * table + scalar).sum())(1.0))
    table[:], scalar[...] = 0, 0
    assert jax.extend.core.jaxpr_as_fun(program)(2.0) == [27]


PARAMETERS = {
    "argmax": (jnp.argmax, "axes"),
    "broadcast_in_dim": (lambda x: jnp.broadcast_to(x, (2, 3)), "shape broadcast_dimensions"),
    "concatenate": (lambda x: jnp.concatenate([x, x]), "dimension"),
    "cond": (lambda x: lax.cond(x[0] > 0, jnp.sin, jnp.cos, x), "branches"),
    "convert_element_type": (lambda x: x.astype(int), "new_dtype"),
    "cumsum": (jnp.cumsum, "axis reverse"),
    "dot_general": (lambda x: x @ x, "dimension_numbers"),
    "dynamic_slice": (lambda x: lax.dynamic_slice(x, [1], [1]), "slice_sizes"),
    "gather": (lambda x: x[x.astype(int)], "dimension_numbers slice_sizes mode fill_value"),
    "integer_pow": (lambda x: x**3, "y"),
    "iota": (lambda x: jnp.arange(3), "dtype shape dimension"),
    "jit": (jax.jit(lambda x: x + 1), "name jaxpr"),
    "pad": (lambda x: jnp.pad(x, 1), "padding_config"),
    "pure_callback": (lambda x: jax.pure_callback(np.sin, x, x), "callback"),
    "random_bits": (lambda x: jax.random.bits(KEY), "shape bit_width"),
    "random_split": (lambda x: jax.random.split(KEY), "shape"),
    "reduce_sum": (jnp.sum, "axes"),
    "reshape": (lambda x: jnp.ones(6).reshape(2, 3), "new_sizes dimensions"),
    "rev": (jnp.flip, "dimensions"),
    "round": (jnp.round, "rounding_method"),
    "scan": (lambda x: lax.map(jnp.sin, x), "jaxpr length reverse unroll"),
    "scatter": (lambda x: x.at[x.astype(int)].set(0.0), "dimension_numbers mode update_jaxpr"),
    "slice": (lambda x: lax.slice(x, [1], [2]), "start_indices limit_indices strides"),
    "split": (lambda x: jnp.split(x, 3), "sizes axis"),
    "squeeze": (lambda x: x[None].squeeze(), "dimensions"),
    "transpose": (lambda x: jnp.ones((2, 3)).T, "permutation"),
    "while": (lambda x: lax.while_loop(jnp.any, jnp.sin, x), "cond_jaxpr body_jaxpr"),
}


@pytest.mark.parametrize("name", PARAMETERS)
def test_parameters_that_the_interpreters_read(name):
    function, wanted = PARAMETERS[name]
    with assuming(f"the primitive {name} has the parameters {wanted.split()}"):
        assert find(name, function, X).params.keys() >= set(wanted.split())


def test_primitives_that_the_interpreters_name():
    tables = (
        internals.CALLS, internals.RANDOM_PRIMITIVES, compiler._NO_LIBRARY, arrays.REDUCTIONS,
        randomness.KEYS, rearranging.MOVES, interval_rules._RISING, subnormals.LINEAR,
        subnormals.DECAYING, subnormals.POWERS, subnormals.PRODUCTS, inlining.ORDERS,
        inlining.ROUNDINGS,
    )  # fmt: skip
    modules = [module for name, module in sys.modules.items() if name.startswith("jax._src.")]
    values = [value for module in modules for value in vars(module).values()]
    known = {value.name for value in values if issubclass(type(value), Primitive)}
    in_some_versions = {"closed_call", "eval_jaxpr", "stack", "unstack", "tile"}
    lost = set().union(*tables) - known - in_some_versions - {packing.TAKE}
    with assuming(f"there are primitives named {sorted(lost)}"):
        assert not lost


@assuming("searchsorted is a named call, or a composite primitive that `expansion` can open")
def test_searchsorted():
    found = jax.make_jaxpr(jnp.searchsorted)(X, 2.5).eqns
    inner = [program for program in map(internals.expansion, found) if program is not None]
    assert any(map(internals.is_searchsorted, found)) or inner
    assert all(jax.extend.core.jaxpr_as_fun(program)(X, 2.5) == [2] for program in inner)


@assuming("a threefry key prints as KEY_TYPE, and an equation names its generator")
def test_keys():
    assert str(KEY.dtype) == internals.KEY_TYPE
    wrap = find("random_wrap", jax.random.wrap_key_data, np.zeros(2, np.uint32))
    assert [*map(internals.generator_name, wrap.params.values())] == ["threefry2x32"]


@pytest.mark.parametrize("name", ["normal", "bernoulli", "geometric", "gamma"])
@assuming("a draw of jax.random is a named call from jax/_src/random, on the RANDOM_PRIMITIVES")
def test_draws_of_jax(name):
    args = () if name == "normal" else (0.5,)
    found = equations(lambda key: getattr(jax.random, name)(key, *args), KEY)
    assert name in map(internals.random_function, found)
    assert any(eqn.primitive.name in internals.RANDOM_PRIMITIVES for eqn in found)

    def _own(key):
        return jax.random.normal(key)

    assert internals.random_function(equations(jax.jit(_own), KEY)[0]) is None


@pytest.mark.parametrize("function", [jax.random.poisson, jax.random.binomial])
@assuming("these draws are plain functions without closures, so that their code can be replaced")
def test_draws_that_we_replace(function):
    assert type(function) is FunctionType and function.__closure__ is None


@assuming("an equation keeps the stack of calls that made it, with JAX's own under its folder")
def test_frames():
    def density(x):
        return stats.poisson.logpmf(x, 2.0)

    made = origin(find("sub", density, 1.0))
    assert made.caller is density.__code__ and made.called.co_name == "logpmf"
    assert made.in_scipy_stats and not origin(equations(lambda x: jnp.sin(x), X)[0]).in_scipy_stats


@pytest.mark.parametrize(
    ("primitive", "function", "plain"),
    [
        ("dynamic_slice", lambda x, i: x[i], True),
        ("gather", lambda x, i: x[i * np.arange(2)], True),
        ("dynamic_slice", lambda x, i: lax.dynamic_slice(x, [i], [1]), True),
        ("scatter", lambda x, i: x.at[i * np.arange(2)].add(1.0), False),
    ],
)
@assuming("INDEXING_FUNCTIONS and PLAIN_INDEXING_FUNCTIONS match what an index calls in JAX")
def test_indexing(primitive, function, plain):
    called = origin(find(primitive, function, X, 1)).called
    assert internals.INDEXING_FUNCTIONS.search(called.co_qualname)
    assert bool(internals.PLAIN_INDEXING_FUNCTIONS.search(called.co_name)) == plain


@pytest.mark.parametrize(
    "function",
    [
        lambda x, i: jnp.take(x, i),
        lambda x, i: x.take(i),
        lambda x, i: jnp.take_along_axis(x, i, 0),
    ],
)
@assuming("`take` makes one of the TAKING_CALLS, from one of the TAKING_FUNCTIONS")
def test_taking(function):
    found = equations(function, X, np.arange(2))
    (call,) = (eqn for eqn in found if eqn.params.get("name") in internals.TAKING_CALLS)
    assert internals.TAKING_FUNCTIONS.search(origin(call).called.co_name)


@assuming("the frames vmap_f, jacfun and trace_to_jaxpr show how many vmaps enclose an equation")
def test_vmaps():
    def count(function, x):
        return internals.vmaps_around(find("sin", function, x))

    assert count(jax.vmap(jax.vmap(lax.sin)), np.ones((2, 2))) == 2
    assert count(jax.jacfwd(lax.sin), X) == 0
    assert count(jax.vmap(jax.jit(lambda x: lax.sin(x))), X) <= 1
    assert jax.vmap(lambda x: x + count(lax.sin, 1.0))(X).tolist() == X.tolist()


@assuming("the opaque trace state tells a function's own trace from one within it")
def test_trace_state():
    states = []

    def note(x):
        states.append(get_opaque_trace_state())
        return x

    jax.make_jaxpr(lambda x: jax.jit(note)(note(note(x))))(1.0)
    assert states[0] == states[1] != states[2]


@assuming("a primitive takes rules through jax.interpreters, and its lowering sees the platform")
def test_a_primitive_of_our_own():
    double, platforms = Primitive("test_double"), []

    def lower(context, x):
        platforms.extend(internals.lowering_platforms(context))
        return mlir.lower_fun(lambda x: 2 * x, multiple_results=False)(context, x)

    double.def_abstract_eval(lambda x: x.update(dtype=x.dtype, weak_type=False))
    mlir.register_lowering(double, lower)
    batching.primitive_batchers[double] = lambda xs, axes: (double.bind(*xs), axes[0])
    ad.primitive_jvps[double] = lambda xs, dxs: (double.bind(*xs), 2 * ad.instantiate_zeros(*dxs))
    function = jax.jit(jax.vmap(jax.value_and_grad(double.bind)))
    with jax.default_device("cpu"):
        assert np.array(function(X)).tolist() == [[2, 4, 6], [2, 2, 2]]
    assert platforms == ["cpu"]


def compiled_text(function, options, *args):
    with jax.default_device("cpu"):
        return jax.jit(function).lower(*args).compile(options).as_text()


@assuming("CPU_OPTIONS stops XLA from turning a division into a product")
def test_the_simplifier_is_off():
    assert " divide(" in compiled_text(lambda x: x / 49, internals.CPU_OPTIONS, X)


@assuming("CPU_OPTIONS stops XLA from splitting an operation among its threads")
def test_operations_are_not_split():
    text = compiled_text(lambda x: jnp.exp(jnp.sin(x)), internals.CPU_OPTIONS, np.ones(10**7))
    assert not re.search(r'outer_dimension_partitions":\["', text)


@assuming("XLA keeps a call that `compiled_whole` has marked, and compiles it as one function")
def test_compiling_whole():
    def function(x):
        loop = jax.jit(lambda x: lax.fori_loop(0, 99, lambda _, y: jnp.sin(y) + y[::-1], x))
        return internals.compiled_whole(loop(x))

    text = compiled_text(function, internals.CPU_OPTIONS, np.ones(5000))
    assert re.search(r' call\(.*xla_cpu_small_call="true"', text)


@assuming("the text of a lowered program shows its callbacks")
def test_lowered_text():
    def text(function):
        return jax.jit(function).lower(X).as_text()

    assert internals.calls_python(text(lambda x: jax.pure_callback(np.sin, x, x)))
    assert internals.calls_python(text(lambda x: jax.debug.print("{}", x)))
    assert not internals.calls_python(text(lambda x: jnp.linalg.inv(jnp.diag(x))))


@assuming("each constant of a lowered program is in its text or among its `hoisted_constants`")
def test_large_constants():
    def described(table):
        lowered = jax.jit(lambda x: x * table).lower(1.0)
        constants = internals.hoisted_constants(lowered, lowered.as_text())
        assert constants is not None
        return lowered.as_text(), jaxprs.describe(constants)

    first, second = np.arange(1e5), np.arange(1e5)
    assert described(first) == described(first.copy())
    second[54_321] = 0
    assert described(first) != described(second)


@assuming("compiled code can be serialised, and loaded again with its lowered program")
def test_serialising():
    lowered, device = jax.jit(lambda x: {"y": x * X}).lower(X), jax.devices()[0]
    code = internals.deserialize(internals.serialize(lowered.compile()), lowered, device)
    assert code(X)["y"].tolist() == [1, 4, 9]


@assuming("a device names its compiler's version, and XLA's flags can be read")
def test_compiler_state():
    version, flags = internals.compiler_state(jax.devices()[0])
    assert isinstance(version, str) and isinstance(flags, bytes) and flags


@assuming("JAX's options can be read from jax.config, as they stand in this thread")
def test_settings():
    assert "jax_compilation_cache_dir" in internals.settings()
    with jax.default_device("cpu"), jax.threefry_partitionable(False):
        for name, value in {
            "jax_default_device": "cpu",
            "jax_threefry_partitionable": False,
        }.items():
            assert internals.setting(name) == internals.settings()[name] == value


@assuming("the MACHINE_MODULES are where JAX starts and compiles")
def test_machine_modules():
    assert importlib.util.find_spec("jax._src.compiler")
    assert all(any(n.startswith(own) for n in sys.modules) for own in internals.MACHINE_MODULES)


STARTING = """
import sys
from pypomp_core.base import jax_internals as internals
assert not internals.has_started() and "jax" not in sys.modules
import jax
assert not internals.has_started()
jax.devices()
assert internals.has_started(), "has_started"
def refuse():
    raise KeyboardInterrupt
internals.before_each_compilation(refuse)
try:
    jax.jit(lambda x: x + 1).lower(1.0).compile()
except KeyboardInterrupt:
    sys.exit(0)
sys.exit("before_each_compilation")
"""


@assuming("xla_bridge._backends shows that JAX has started, and an event precedes each compilation")
def test_starting_and_compiling():
    done = subprocess.run([sys.executable, "-c", STARTING], capture_output=True, text=True)
    assert done.returncode == 0, done.stderr
