"""The docstrings of rmath's functions, filled in from tables when each is first asked for.

A function's own docstring, if it has one, becomes the section Notes.
"""

import inspect
import textwrap
from collections.abc import Callable
from typing import Any

_TYPES = {"double": "float", "int": "int", "key": "JAX key", "doubles": "sequence of float"}

# An argument's description, and its value in the example.
Argument = tuple[str, str]

_ARGUMENTS: dict[str, Argument] = {
    "key": ("The source of the random numbers.", "jax.random.key(1)"),
    "give_log": ("If it is not 0, the logarithm is returned.", "1"),
    "lower_tail": ("If it is not 0, the probability is P(X <= x), and otherwise P(X > x).", "1"),
    "log_p": ("If it is not 0, the probability is on the log scale.", "0"),
    "x": ("A number.", "0.25"),
    "y": ("A second number.", "2.0"),
    "z": ("A third number.", "1.0"),
    "logx": ("The logarithm of x.", "-1.0"),
    "logy": ("The logarithm of y.", "-2.0"),
    "a": ("The first shape, 0 or more.", "2.0"),
    "b": ("The second shape, 0 or more.", "3.0"),
    "n": ("An integer.", "3"),
    "k": ("The number chosen, which is rounded.", "2.0"),
    "p": ("A probability.", "0.3"),
    "q": ("The probability of failure, 1 - p.", "0.7"),
    "digits": ("The number of digits, which is rounded.", "2.0"),
    "nu": ("The order.", "1.0"),
    "expo": ("1 for the plain function, or 2 for the scaled one.", "1.0"),
    "size": ("The number in the compartment, a whole number.", "10.0"),
    "rate": ("The rate of leaving by each route.", "[1.0, 2.0]"),
    "dt": ("The length of the step.", "0.1"),
    "prob": ("The probability of each category.", "[0.3, 0.7]"),
    "knots": ("The knots, in order: nbasis + degree + 1 of them.", "[0.0, 1.0, 2.0, 3.0, 4.0]"),
    "period": ("The period.", "1.0"),
    "degree": ("The degree of the splines, a Python integer.", "1"),
    "nbasis": ("The number of splines, a Python integer.", "3"),
    "deriv": ("The order of the derivative, from 0.", "1"),
}

_MEAN = "The mean.", "2.0"
_LOCATION = "The location, which is the median.", "0.0"
_SCALE = "The scale.", "2.0"
_SHAPE = "The shape.", "1.5"
_SHAPES = _ARGUMENTS["a"], _ARGUMENTS["b"]
_DF = "The degrees of freedom.", "5.0"
_F_DF = ("The numerator's degrees of freedom.", "3.0"), ("The denominator's.", "8.0")
_NCP = "The noncentrality parameter.", "1.0"
_TRIALS = "The number of trials.", "10.0"
_SUCCESS = "The probability of success in each trial.", "0.3"
_SUCCESSES = "The number of successes to wait for. A smaller one means more variance.", "4.0"
_THETA = "The sum of the beta distribution's shapes. A smaller one means more variance.", "20.0"

# By the name that follows d, p, q or r: the distribution, a value of it, and its parameters.
_DISTRIBUTIONS: dict[str, tuple[str, str, *tuple[Argument, ...]]] = {
    "norm": ("normal distribution", "0.5", _MEAN, ("The standard deviation.", "1.0")),
    "lnorm": (
        "log-normal distribution", "0.5",
        ("The mean of the logarithm.", "0.0"), ("The standard deviation of the logarithm.", "1.0"),
    ),
    "unif": ("uniform distribution", "0.5", ("The lower end.", "0.0"), ("The upper end.", "2.0")),
    "exp": ("exponential distribution", "0.5", ("The mean, which is 1 / rate.", "2.0")),
    "gamma": ("gamma distribution", "0.5", _SHAPE, ("The scale, which is 1 / rate.", "2.0")),
    "weibull": ("Weibull distribution", "0.5", _SHAPE, _SCALE),
    "logis": ("logistic distribution", "0.5", _LOCATION, _SCALE),
    "cauchy": ("Cauchy distribution", "0.5", _LOCATION, _SCALE),
    "beta": ("beta distribution", "0.5", *_SHAPES),
    "nbeta": ("noncentral beta distribution", "0.5", *_SHAPES, _NCP),
    "chisq": ("chi-squared distribution", "0.5", _DF),
    "nchisq": ("noncentral chi-squared distribution", "0.5", _DF, _NCP),
    "t": ("t distribution", "0.5", _DF),
    "nt": ("noncentral t distribution", "0.5", _DF, _NCP),
    "f": ("F distribution", "0.5", *_F_DF),
    "nf": ("noncentral F distribution", "0.5", *_F_DF, _NCP),
    "tukey": (
        "studentized range distribution", "3.0",
        ("The number of independent ranges, of which the largest is taken.", "1.0"),
        ("The number of means in each range.", "3.0"), _DF,
    ),
    "pois": ("Poisson distribution", "3", _MEAN),
    "binom": ("binomial distribution", "3", _TRIALS, _SUCCESS),
    "geom": ("geometric distribution of failures before a success", "3", _SUCCESS),
    "nbinom": ("negative binomial distribution of failures", "3", _SUCCESSES, _SUCCESS),
    "nbinom_mu": ("negative binomial distribution with mean mu", "3", _SUCCESSES, _MEAN),
    "betabinom": (
        "beta-binomial distribution", "3",
        _TRIALS, ("The mean probability of success.", "0.3"), _THETA,
    ),
    "betanbinom": (
        "beta negative binomial distribution", "3",
        ("The mean that there would be without the beta distribution's noise.", "2.0"),
        _SUCCESSES, _THETA,
    ),
    "hyper": (
        "hypergeometric distribution of white balls drawn", "3",
        ("The number of white balls in the urn.", "6.0"), ("The number of black balls.", "4.0"),
        ("The number drawn, without replacement.", "5.0"),
    ),
    "wilcox": (
        "distribution of Wilcoxon's rank sum statistic", "3",
        ("The size of the first sample.", "4.0"), ("The size of the second.", "5.0"),
    ),
    "signrank": (
        "distribution of Wilcoxon's signed rank statistic", "3", ("The size of the sample.", "5.0")
    ),
}  # fmt: skip

# What each of the other functions gives.
_VALUES = {
    "exp": "e to the power x",
    "exp2": "2 to the power x",
    "expm1": "exp(x) - 1, accurate for a small x",
    "log": "the natural logarithm of x",
    "log2": "the logarithm of x to base 2",
    "log10": "the logarithm of x to base 10",
    "log1p": "log(1 + x), accurate for a small x",
    "log1pmx": "log(1 + x) - x, accurate for a small x",
    "log1pexp": "log(1 + exp(x)), without overflow",
    "log1mexp": "log(1 - exp(-x)), for an x of 0 or more",
    "logspace_add": "log(x + y), from the logarithms of x and y",
    "logspace_sub": "log(x - y), from the logarithms of x and y",
    "logspace_sum": "log(sum(exp(x))), without overflow",
    "logit": "the log odds, log(p / (1 - p))",
    "expit": "1 / (1 + exp(-x)), the inverse of `logit`",
    "sqrt": "the square root of x",
    "cbrt": "the cube root of x",
    "hypot": "the square root of x² + y², without overflow",
    "pow": "x to the power y",
    "R_pow": "x to the power y, by R's rules",
    "R_pow_di": "x to the integer power n",
    "ldexp": "x times 2 to the power n",
    "fma": "x y + z, without rounding the product",
    "sin": "the sine of x radians",
    "cos": "the cosine of x radians",
    "tan": "the tangent of x radians",
    "sinpi": "the sine of pi times x",
    "cospi": "the cosine of pi times x",
    "tanpi": "the tangent of pi times x",
    "asin": "the arc sine of x, in radians",
    "acos": "the arc cosine of x, in radians",
    "atan": "the arc tangent of x, in radians",
    "atan2": "the arc tangent of x / y, from -pi to pi according to the signs of both",
    "sinh": "the hyperbolic sine of x",
    "cosh": "the hyperbolic cosine of x",
    "tanh": "the hyperbolic tangent of x",
    "asinh": "the inverse hyperbolic sine of x",
    "acosh": "the inverse hyperbolic cosine of x",
    "atanh": "the inverse hyperbolic tangent of x",
    "erf": "the error function of x",
    "erfc": "1 - erf(x), accurate for a large x",
    "floor": "x rounded down to a whole number",
    "ceil": "x rounded up to a whole number",
    "trunc": "x rounded towards 0 to a whole number",
    "round": "the whole number nearest x, with halves rounded away from 0",
    "lround": "the integer nearest x, with halves rounded away from 0",
    "rint": "the whole number nearest x, with halves rounded to even",
    "nearbyint": "the whole number nearest x, with halves rounded to even",
    "lrint": "the integer nearest x, with halves rounded to even",
    "fround": "x rounded to a number of decimal places, as by R's `round`",
    "fprec": "x rounded to a number of significant digits, as by R's `signif`",
    "fmod": "the remainder of x / y that has the sign of x",
    "remainder": "x - n y, where n is the whole number nearest x / y, and the even one in a tie",
    "abs": "the absolute value of the integer n",
    "fabs": "the absolute value of x",
    "sign": "the sign of x: -1, 0 or 1",
    "copysign": "the size of x with the sign bit of y",
    "fsign": "the size of x with the sign of y, where 0 counts as positive",
    "fdim": "x - y if that is positive, and otherwise 0",
    "fmax": "the larger of x and y, or the other if one is NaN",
    "fmin": "the smaller of x and y, or the other if one is NaN",
    "fmax2": "the larger of x and y, or NaN if either is",
    "fmin2": "the smaller of x and y, or NaN if either is",
    "imax2": "the larger of two integers",
    "imin2": "the smaller of two integers",
    "isnan": "whether x is NaN, which includes R's NA",
    "isinf": "whether x is infinite",
    "isfinite": "whether x is neither infinite nor NaN",
    "signbit": "whether x has its sign bit set, as negative numbers and -0 do",
    "gammafn": "the gamma function of x, which is NaN at 0",
    "tgamma": "the gamma function of x, which is infinite at 0",
    "lgamma": "the logarithm of the absolute value of the gamma function of x",
    "lgamma1p": "lgamma(1 + x), accurate for a small x",
    "digamma": "the derivative of `lgamma` at x",
    "trigamma": "the first derivative of `digamma` at x",
    "tetragamma": "the second derivative of `digamma` at x",
    "pentagamma": "the third derivative of `digamma` at x",
    "psigamma": "a derivative of `digamma` at x, of an order up to 100",
    "beta": "the beta function of a and b",
    "lbeta": "the logarithm of the beta function of a and b",
    "choose": "the binomial coefficient, n choose k",
    "lchoose": "the logarithm of the absolute value of n choose k",
    "bessel_j": "the Bessel function of the first kind, at an x of 0 or more",
    "bessel_y": "the Bessel function of the second kind, at an x of 0 or more",
    "bessel_i": "the modified Bessel function of the first kind, times exp(-x) if it is scaled",
    "bessel_k": "the modified Bessel function of the second kind, times exp(x) if it is scaled",
    "unif_rand": "a uniform draw between 0 and 1",
    "norm_rand": "a standard normal draw",
    "exp_rand": "an exponential draw with mean 1",
    "R_unif_index": "a uniform draw of one of the whole numbers from 0 that are less than n",
    "rgammawn": "a draw of gamma white noise over a step, with mean dt and variance sigma² dt",
    "rmultinom": "a draw of the counts in each category, from n trials",
    "dmultinom": "the multinomial probability of the counts x",
    "reulermultinom": "a draw of the numbers who leave a compartment by each route in a step",
    "eeulermultinom": "the expected numbers who leave a compartment by each route in a step",
    "deulermultinom": "the probability that the numbers x leave by each route in a step",
    "dpois_raw": "the Poisson probability at an x that need not be whole",
    "dbinom_raw": "the binomial probability at an x and an n that need not be whole",
    "exp2geom_rate_correction": "log(1 + rate dt) / dt, a rate corrected for steps of length dt",
    "dot_product": "the inner product of two vectors",
    "to_log_barycentric": "the logarithm of each element's share of the sum of x",
    "from_log_barycentric": "exp(x), scaled to sum to 1",
    "bspline_basis_eval_deriv": "each spline of a B-spline basis, or its derivative, at x",
    "periodic_bspline_basis_eval_deriv": "each periodic B-spline, or its derivative, at x",
}

_COUNTS = "The count in each category.", "[1.0, 2.0]"
_LOGS = "A vector of logarithms.", "[-1.0, -2.0]"
_INTEGERS = {"x": ("An integer.", "2"), "y": ("A second integer.", "3")}
_CHOSEN_FROM = {"n": ("The number to choose from. It may be any real number.", "5.0")}

# The arguments of those functions that mean something else than in `_ARGUMENTS`.
_OWN_ARGUMENTS: dict[str, dict[str, Argument]] = {
    "acosh": {"x": ("A number, 1 or more.", "2.0")},
    "imax2": _INTEGERS,
    "imin2": _INTEGERS,
    "choose": _CHOSEN_FROM,
    "lchoose": _CHOSEN_FROM,
    "R_unif_index": {"n": ("The number of values to choose from.", "6.0")},
    "rgammawn": {"sigma": ("The intensity of the noise.", "0.1")},
    "rmultinom": {"n": ("The number of trials.", "10")},
    "dmultinom": {"x": _COUNTS},
    "deulermultinom": {"x": ("The number who leave by each route.", "[1.0, 2.0]")},
    "dpois_raw": {"mu": _MEAN},
    "dbinom_raw": {"x": ("The number of successes.", "2.5"), "n": _TRIALS, "p": _SUCCESS},
    "exp2geom_rate_correction": {"rate": ("The rate in continuous time.", "2.0")},
    "dot_product": {"x": ("A vector.", "[1.0, 2.0]"), "y": ("One as long.", "[3.0, 4.0]")},
    "to_log_barycentric": {"x": ("A vector of positive numbers.", "[1.0, 3.0]")},
    "from_log_barycentric": {"x": _LOGS},
    "logspace_sum": {"x": _LOGS},
}


def _of_distribution(name: str, names: list[str]) -> tuple[str, dict[str, Argument]]:
    """What a function such as `dnorm` or `rpois` gives, and its arguments other than flags."""
    title, value, *parameters = _DISTRIBUTIONS[name[1:]]
    point = "A value of the distribution.", value
    gives, first = {
        "d": ("the probability of x under" if value.isdigit() else "the density at x of", point),
        "p": ("the cumulative probability of a value under", point),
        "q": ("the quantile at p of", _ARGUMENTS["p"]),
        "r": ("a draw from", _ARGUMENTS["key"]),
    }[name[0]]
    return f"{gives} the {title}", dict(zip(names, [first, *parameters], strict=False))


def add_docstring(function: Callable[..., Any]) -> None:
    """Give one of rmath's functions its numpydoc docstring, unless it has it already."""
    notes, name = inspect.getdoc(function) or "", function.__name__
    if "\nParameters\n" in notes:
        return
    signature = inspect.signature(function)
    if name in _VALUES:
        gives, own = _VALUES[name], _OWN_ARGUMENTS.get(name, {})
    else:
        gives, own = _of_distribution(name, list(signature.parameters))
    entries, values = [], []
    for one in signature.parameters.values():
        description, value = own.get(one.name) or _ARGUMENTS[one.name]
        entries.append(f"{one.name} : {_TYPES[one.annotation.__metadata__[0]]}\n    {description}")
        values.append(value)
    shape = "A vector" if signature.return_annotation.__metadata__[0] == "doubles" else "A scalar"
    returned = f"{shape}: {gives}." + " An invalid parameter gives NaN." * (name not in _VALUES)
    sections = {
        "Parameters": "\n".join(entries),
        "Returns": "jax.Array\n" + textwrap.indent(textwrap.fill(returned, 88), "    "),
        "Notes": notes,
        "Examples": ">>> from pypomp_compat import rmath\n"
        f">>> value = rmath.{name}({', '.join(values)})",
    }
    parts = (f"{title}\n{'-' * len(title)}\n{text}" for title, text in sections.items() if text)
    function.__doc__ = "\n\n".join([f"Give {gives}.", *parts])
