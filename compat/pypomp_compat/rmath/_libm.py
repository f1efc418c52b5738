"""C's math.h on doubles. XLA treats subnormal numbers (below 2.2e-308) as 0."""

import math
from collections.abc import Callable

import jax
import jax.numpy as jnp
from jax import lax

from pypomp_compat.rmath._calling import c_function, cases
from pypomp_compat.rmath._types import Double, Int
from pypomp_core.variates.draws import as_float


def _unary(name: str, operation: Callable[[jax.Array], jax.Array]) -> Callable[[Double], Double]:
    def function(x: Double) -> Double:
        return operation(as_float(x))

    function.__name__ = function.__qualname__ = name
    return function


def _binary(name: str, operation: Callable[..., jax.Array]) -> Callable[[Double, Double], Double]:
    def function(x: Double, y: Double) -> Double:
        return operation(as_float(x), as_float(y))

    function.__name__ = function.__qualname__ = name
    return function


def _predicate(name: str, operation: Callable[[jax.Array], jax.Array]) -> Callable[[Double], Int]:
    def function(x: Double) -> Int:
        return operation(as_float(x))

    function.__name__ = function.__qualname__ = name
    return function


exp = _unary("exp", jnp.exp)
expm1 = _unary("expm1", jnp.expm1)
log = _unary("log", jnp.log)
log1p = _unary("log1p", jnp.log1p)
sqrt = _unary("sqrt", jnp.sqrt)
cbrt = _unary("cbrt", jnp.cbrt)
sin = _unary("sin", jnp.sin)
cos = _unary("cos", jnp.cos)
tan = _unary("tan", jnp.tan)
asin = _unary("asin", jnp.arcsin)
acos = _unary("acos", jnp.arccos)
atan = _unary("atan", jnp.arctan)
sinh = _unary("sinh", jnp.sinh)
cosh = _unary("cosh", jnp.cosh)
tanh = _unary("tanh", jnp.tanh)
asinh = _unary("asinh", jnp.arcsinh)
acosh = _unary("acosh", jnp.arccosh)
atanh = _unary("atanh", jnp.arctanh)
erf = _unary("erf", lax.erf)
erfc = _unary("erfc", lax.erfc)
floor = _unary("floor", jnp.floor)
ceil = _unary("ceil", jnp.ceil)
trunc = _unary("trunc", jnp.trunc)
round = _unary("round", lambda x: lax.round(x, lax.RoundingMethod.AWAY_FROM_ZERO))
rint = _unary("rint", jnp.rint)
nearbyint = _unary("nearbyint", jnp.rint)
fabs = _unary("fabs", jnp.abs)
pow = _binary("pow", jnp.power)
hypot = _binary("hypot", jnp.hypot)
atan2 = _binary("atan2", jnp.arctan2)
fmax = _binary("fmax", jnp.fmax)
fmin = _binary("fmin", jnp.fmin)
fmod = _binary("fmod", jnp.fmod)
copysign = _binary("copysign", jnp.copysign)
isnan = _predicate("isnan", jnp.isnan)
isinf = _predicate("isinf", jnp.isinf)
isfinite = _predicate("isfinite", jnp.isfinite)
signbit = _predicate("signbit", jnp.signbit)


@c_function
def exp2(x: Double) -> Double:
    return jnp.power(2.0, x)  # jnp.exp2 is not exact at whole numbers


def _logarithm(x: jax.Array, base: float) -> jax.Array:
    """Exact at powers of the base, so that floor(log10(1000)) is 3."""
    value = jnp.log(x) / math.log(base)
    whole = jnp.rint(value)
    return value + lax.stop_gradient(
        jnp.where((jnp.power(base, whole) == x) & jnp.isfinite(value), whole - value, 0.0)
    )


@c_function
def log2(x: Double) -> Double:
    return _logarithm(x, 2.0)


@c_function
def log10(x: Double) -> Double:
    return _logarithm(x, 10.0)


def lround(x: Double) -> Int:
    return round(x).astype(jnp.int32)


def lrint(x: Double) -> Int:
    return rint(x).astype(jnp.int32)


def abs(n: Int) -> Int:
    return jnp.abs(jnp.asarray(n, jnp.int32))


@c_function
def fdim(x: Double, y: Double) -> Double:
    return jnp.where(x <= y, 0.0, x - y)


@c_function
def remainder(x: Double, y: Double) -> Double:
    step = jnp.abs(y)
    rest = jnp.fmod(jnp.abs(x), 2 * step)
    over = rest - step
    rest = cases((2 * rest <= step, rest), (2 * over < step, over), otherwise=over - step)
    return jnp.where(jnp.signbit(x), -rest, rest)


def _halves(x: jax.Array) -> tuple[jax.Array, jax.Array]:
    """Two parts of 26 bits. Cut by mask, because the compiler may fuse Veltkamp's product."""
    bits = lax.bitcast_convert_type(x, jnp.int64)
    high = lax.bitcast_convert_type((bits + 2**26) & -(2**27), jnp.float64)
    return high, x - high


@c_function
def fma(x: Double, y: Double, z: Double) -> Double:
    """Exact partial products are summed with compensation, which is right to about the last bit."""
    total, lost = z, jnp.zeros(())
    for term in (a * b for a in _halves(x) for b in _halves(y)):
        new = total + term
        lost += jnp.where(jnp.abs(total) > jnp.abs(term), total - new + term, term - new + total)
        total = new
    finite_product = jnp.isfinite(x) & jnp.isfinite(y)
    return cases(
        (jnp.isfinite(lost), total + lost), (finite_product & jnp.isinf(z), z), otherwise=x * y + z
    )


@c_function
def ldexp(x: Double, n: Int) -> Double:
    return jnp.ldexp(x, jnp.clip(jnp.asarray(n, jnp.int32), -2200, 2200))


# Other names in the headers.
labs = abs
ftrunc = trunc
Rlog1p = log1p
ISNA = ISNAN = R_IsNA = R_IsNaN = R_isnancpp = isnan
R_FINITE = R_finite = isfinite
