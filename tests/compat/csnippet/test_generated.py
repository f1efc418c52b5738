"""Random programs give the same values here as under a C compiler."""

import itertools

import numpy as np
import pytest
from hypothesis import HealthCheck, given, settings
from hypothesis import strategies as st

from pypomp_compat.csnippet import arrays, translation
from support.snippets import run, under_gcc

ROWS = np.random.default_rng(1).integers(-24, 25, (16, 3)) / 4
GLOBALS = """
#define TWICE(q) ((q) + (q))
static const int table[5] = {3, -1, 4, 1, -5};
static double clamp(double q) { if (!(q > -99)) return -99; if (q > 99) return 99; return q; }
static int search(const double *w, int size, double q) {
  int at = 0;
  while (at < size) { if (w[at] > q) return at; at++; }
  return -1;
}
static void bump(double *w, int by) { *w += by; }
"""
START = "int i = x, j = 3, k = y; unsigned u = 7; double d = z, v[4] = {x, 1, y}, *p = v + 1;\n"
END = (
    "\nx += i + 3.0 * j + 5.0 * k + u % 1000; y += d + *p; z += v[0] + 2 * v[1] + 4 * v[2] - v[3];"
)


class Program:
    """Draws only what C defines: no index out of range, and no division by zero."""

    def __init__(self, draw):
        self.draw, self.counters = draw, itertools.count()

    def pick(self, *options):
        return options[self.draw(st.integers(0, len(options) - 1))]

    def fill(self, form, depth, jumps=()):
        kinds = {
            "I": lambda: self.whole(depth - 1),
            "D": lambda: self.real(depth - 1),
            "A": lambda: self.pick(self.whole, self.real)(depth - 1),
            "S": lambda: self.statements(depth - 1, jumps),
            "L": lambda: self.statements(depth - 1, ("break;", "continue;")),
            "W": lambda: self.statements(depth - 1, ("break;", *jumps)),
        }
        first, *rest = form.replace("@C", f"c{next(self.counters)}").split("@")
        return first + "".join(kinds[piece[0]]() + piece[1:] for piece in rest)

    def whole(self, depth):
        if depth <= 0:
            return self.pick("i", "j", "k", "2", "0", "(-3)", "7", "(int) n")
        form = self.pick(
            *(f"(@I {sign} @I)" for sign in "+-*&|^"),
            *(f"(@A {sign} @A)" for sign in ("<", "<=", "==", "!=", "&&", "||")),
            "(@I / ((@I & 6) * 2 - 5))", "(@I % ((@I & 3) + 2))", "(@I >> (@I & 3))", "(!@A)",
            "(~@I)", "(int) clamp(@D)", "(@A ? @I : @I)", "table[@I & 3]", "abs(@I % 50)",
            "search(v, 4, @D)", "(u > @I)", "(char) @I", "((@A > 0) & (@A < 1))", "i", "k",
        )  # fmt: skip
        return self.fill(form, depth)

    def real(self, depth):
        if depth <= 0:
            return self.pick("x", "y", "z", "d", "a", "0.5", "*p", "v[2]", "(-1.25)")
        form = self.pick(
            "(@D + @A)", "(@A - @D)", "(floor(clamp(@A) * 4) * floor(clamp(@A)))", "(@D / 4)",
            "floor(@D / 49 * 49)", "(- @D)", "(@A ? @D : @A)", "(@A ? @I : @D)", "v[@I & 3]",
            "(&b1)[(@I & 1) + 1]", "round(@D)", "nearbyint(@D)", "fmod(@D, 3)", "fmax(@A, @D)",
            "fabs(@D)", "TWICE(@D)", "(double) (float) (@D / 3)", "(@I / 2 + 0.0)", "x", "d",
        )  # fmt: skip
        return self.fill(form, depth)

    def statements(self, depth, jumps):
        return " ".join(self.statement(depth, jumps) for _ in range(self.draw(st.integers(1, 3))))

    def statement(self, depth, jumps):
        plain = self.pick(
            "x = clamp(@A);", "y += clamp(@A);", "d = z = clamp(@A);", "i = clamp(@A);", "j -= @I;",
            "k++;", "v[@I & 3] = clamp(@A);", "v[2] -= clamp(@A);", "p = v + (@I & 3);", "*p = @I;",
            "bump(&d, @I);", "u = u * 31 + @I;", "@A && --j;", "@A || (y = 2, k += 2);",
            "{ double d = 1; int j = k % 2 == 0 ? 1 : 2; z += d / j; }",
            "d = i++ / 2;", "if (@I % 7 == 3) return;", *(f"if (@A) {jump}" for jump in jumps),
        )  # fmt: skip
        if depth <= 0 or self.draw(st.booleans()):
            return self.fill(plain, 3)
        form = self.pick(
            "if (@A) { @S }", "if (@A) { @S } else { @S }", "if (@A) { @S } else if (@A) { @S }",
            "for (int @C = 0; @C < 3; @C++) { v[@C] += 1; @L }",
            "for (int @C = 0; @C < n; @C++) { v[@C] -= 1; @L }",
            "for (int @C = @I & 3; @C > 0; --@C) { @L }",
            "{ int @C = 0; while (@C++ < (@I & 3)) { @L } }",
            "{ int @C = k & 3; do { @L } while (@C-- > 0); }",
            "{ int @C = i & 3; while (1) { if (--@C < 0) break; @L } }",
            "switch (@I & 3) { case 0: @W case 2: @W break; default: @W }",
            "switch (@I % 3) { default: @W case -1: case 1: @W }",
        )  # fmt: skip
        return self.fill(form, depth, jumps)


@st.composite
def programs(draw):
    program = Program(draw)
    return START + "\n".join(program.statement(2, ()) for _ in range(4)) + END


@pytest.mark.slow
@settings(max_examples=25, suppress_health_check=list(HealthCheck))
@given(programs())
def test_a_generated_snippet_matches_the_compiler(text):
    np.testing.assert_array_equal(run(text, ROWS, GLOBALS), under_gcc(text, ROWS, GLOBALS))


@pytest.mark.slow
@settings(max_examples=12, suppress_health_check=list(HealthCheck))
@given(programs())
def test_a_generated_snippet_matches_the_compiler_on_arrays(text):
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(translation, "_LONGEST_ON_SCALARS", -1)
        patch.setattr(arrays, "_NARROWEST", 2)
        made = run(f"{text} // on arrays\n", ROWS, GLOBALS)
    np.testing.assert_array_equal(made, under_gcc(text, ROWS, GLOBALS))
