"""The types, macros and constants of the headers that R includes before a snippet."""

import math
import sys

TEXT = """
typedef unsigned long size_t, uint64_t; typedef long int64_t, R_xlen_t, ptrdiff_t;
typedef int int32_t, Rboolean, R_len_t; typedef unsigned uint32_t; typedef _Bool bool;
typedef const double *SEXP;
#define R_INLINE inline
#define __inline__ inline
#define __restrict
#define __attribute__(x)
#define NULL ((void *) 0)
"""

_LN2, _LN10, _PI = math.log(2), math.log(10), math.pi
CONSTANTS: dict[str, float | int] = {
    **dict.fromkeys(("TRUE", "true"), 1),
    **dict.fromkeys(("FALSE", "false"), 0),
    **dict.fromkeys(("R_PosInf", "INFINITY", "HUGE_VAL"), math.inf),
    **dict.fromkeys(("R_NaN", "R_NaReal", "NA_REAL", "NAN"), math.nan),
    **dict.fromkeys(("INT_MIN", "NA_INTEGER", "R_NaInt", "NA_LOGICAL"), -(2**31)),
    **dict.fromkeys(("DBL_EPSILON", "DOUBLE_EPS"), sys.float_info.epsilon),
    **dict.fromkeys(("DBL_MAX", "DOUBLE_XMAX"), sys.float_info.max),
    **dict.fromkeys(("DBL_MIN", "DOUBLE_XMIN"), sys.float_info.min),
    "R_NegInf": -math.inf, "INT_MAX": 2**31 - 1, "FLT_EPSILON": 2.0**-23,
    "FLT_MIN": 2.0**-126, "FLT_MAX": (2 - 2.0**-23) * 2.0**127,
    "PI": _PI, "M_PI": _PI, "M_2PI": 2 * _PI, "M_PI_2": _PI / 2, "M_PI_4": _PI / 4,
    "M_1_PI": 1 / _PI, "M_2_PI": 2 / _PI, "M_E": math.e, "M_LN2": _LN2, "M_LN10": _LN10,
    "M_LOG2E": math.log2(math.e), "M_LOG10E": math.log10(math.e), "M_LOG10_2": math.log10(2),
    "M_SQRT2": math.sqrt(2), "M_SQRT1_2": math.sqrt(0.5), "M_SQRT_3": math.sqrt(3),
    "M_SQRT_32": math.sqrt(32), "M_SQRT_PI": 1.772453850905516, "M_2_SQRTPI": 1.1283791670955126,
    "M_1_SQRT_2PI": 0.3989422804014327, "M_SQRT_2dPI": 0.7978845608028654,
    "M_LN_2PI": 1.8378770664093456, "M_LN_SQRT_PI": 0.5723649429247001,
    "M_LN_SQRT_2PI": 0.9189385332046728, "M_LN_SQRT_PId2": 0.22579135264472744,
}  # fmt: skip
