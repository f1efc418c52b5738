"""Each construct keeps its meaning in C."""

import numpy as np
import pytest
from scipy import stats

import pypomp_core as pomp
from pypomp_compat import Csnippet, translate
from support.snippets import model_of, run, stepped, under_gcc

ROWS = [(0, 0, 0), (7, -2, 1), (-7.5, 2.5, 3), (49, 3, 2), (1.5, 40, 0)]
HELPERS = """
#define SQUARE(q) ((q) * (q))
#define JOIN(p, q) p ## q
#define SUM(first, ...) (first + total(__VA_ARGS__))
#define SIZE 3
#if SIZE > 2 && !defined(ABSENT)
static const double grid[][SIZE] = {{1, 2, 3}, {4}, 7, 8, 9};
#elif 1
#error not this arm
#endif
typedef double real;
enum stage { EGG, LARVA = 5, ADULT };
int K = 2, zero;
static double total(double p, double q) { return p + q; }
static int factorial(int m) { return m <= 1 ? 1 : m * factorial(m - 1); }
static void swap(double *p, double *q) { double kept = *p; *p = *q; *q = kept; }
static double trace(const double m[][SIZE]) { return m[0][0] + m[1][1] + m[2][2]; }
static int first_over(double limit) { for (int i = 0; ; i++) if (i * i > limit) return i; }
"""
SAME_AS_C = {
    "integer division": "x = 1 / 2 + -7 / 2 + -7 % 3; y = (int) y / 2; z = (int) x % 3 / 2.0;",
    "truncation": "int i = x, j = -2.9; i *= 1.5; x = i; y = j; z = (long) (y * 1e10) / 7;",
    "exact division": "y = floor(x / 49); z = floor(x / a / 24.5);",
    "short circuits": "int i = 0; if (x > 0 && ++i) y = 1; if (x > 0 || (i += 10)) z = 5; x = i;",
    "order": "x = y; y = x + 1; z = x++ + 1; x = (y += 2, y * 2);",
    "scope": "double u = 1; { double u = 2; { u++; } y = u; } for (int u = 0; u < 2;) u++; z = u;",
    "the type of ?:": "y = (1 ? 1 : 2.0) / 2; z = (x > 0 ? 3 : 4) / 2;",
    "bitwise between tests": "y = (x > 0) & (y > 0); z = (x > 0) + (x > 5) | 4; x = ~(x > 1);",
    "unsigned": "unsigned u = 1; y = -1 < u; z = u - 2; x = (unsigned char) 300 + 0x10 + 010 + 'a';",
    "float": "float f = x / 3; y = f; z = 0.1f * f + 1e-3L;",
    "bool": "bool b = x; y = b + b; z = (bool) 0.5 + true;",
    "time is a local": "t += 2; dt = dt / 4; x = t + dt;",
    "pointers": "double *s = &x; const double *b = &b1; s[1] = b[2] * *s; *(s + 2) = (b + 2)[-1];",
    "a walking pointer": "double *s = &x; for (const double *b = &b1; b <= &b3;) *s++ += *b++;",
    "an index by particle": "double v[4] = {1, 2}; v[(int) z] += x; y = v[(int) z] + v[1] + v[3];",
    "two dimensions": "x = grid[1][0] + grid[1][1] + grid[2][(int) z % 3]; y = trace(grid);",
    "designators": "int v[] = {[2] = 5, 6}; x = sizeof v / sizeof *v; y = v[3] + v[0];",
    "a bound that is a parameter": "for (int i = 0; i < n; i++) x += (&b1)[i] * i;",
    "a size that is a parameter": "int m = n; double v[m + 1]; v[0] = x;"
    "for (int i = 1; i <= m; i++) v[i] = 2 * v[i - 1]; y = v[m];",
    "a loop by particle": "y = 0; while (x > 1) { x /= 2; y++; }",
    "a long loop": "for (int i = 0; i < 5000; i++) y += i % 7;",
    "nested loops": "z = 0; for (int i = y; i > 0; i--) { double w = 9; while (w > 0) w -= i, z++; }",
    "break and continue": "for (int i = 0; i < 9; i++) { if (i == z) continue; if (i > x) break; y++; }",
    "do": "do y += 2; while (y < x);",
    "switch": "switch ((int) z) { case 0: x = 1; case 1: y = 2; break; default: x = 9; case 2: y = 7; }",
    "a skipped declaration": "switch ((int) z) { double w; case 1: w = 2; x = w; break; case 2: ; }",
    "return": "if (x > 5) return; y = 1; for (;;) { if (y > x) return; y += 1; z++; }",
    "macros": "x = SQUARE(x + 1); JOIN(y, ) = JOIN(b, 2); z = SUM(1, 2, SQUARE(SQUARE(2)));",
    "helpers": "swap(&x, &y); real r = factorial(5) + ADULT + K + zero; z = r + first_over(x);",
    "memory": "double v[3]; memcpy(v, &x, sizeof v); memset(&x, 0, 2 * sizeof(double)); z = v[0];",
    "a compound literal": "x = ((double[]){1, y, 3})[1];",
    "integer abs": "y = abs(x); z = round(x) + nearbyint(x);",
    "Python's words": "double lambda = x, None = 2, jnp = 3, key = 4; y = lambda * None + jnp + key;",
    "comments": "/* x = 1; */ y = 2; // z = 3; \\\n z = 4;\n x = 5 /**/ - -1;",
    "a long chain": "".join(f"if (x < {k}) y = {k}; else " for k in range(300)) + "y = -1;",
    "a long sum": "y = " + " + ".join(["x"] * 1500) + ";",
}


@pytest.mark.slow
@pytest.mark.parametrize("text", SAME_AS_C.values(), ids=SAME_AS_C)
def test_it_matches_the_compiler(text):
    np.testing.assert_allclose(run(text, ROWS, HELPERS), under_gcc(text, ROWS, HELPERS), rtol=1e-15)


@pytest.mark.slow
@pytest.mark.parametrize(
    "text",
    [
        "if (x < 0) y = log(x - 1) + rbinom(-1, 2) + rpois(1.0 / x);",
        "if (x < 0) while (x >= 0) y++;",
        "if (x < 0) for (;;) y++;",
        "int i = x; if (i != 0) y = 5 / i;",
        "double v[2] = {0}; int i = x + 7; if (i < 2 && v[i] > 0) y = 1;",
        'if (x < 0) error("negative");',
        "int i = 3 + x; while (i > 0) { double w = 1; while (w > 0) w -= i; i -= 1 + z; }",
    ],
)
def test_a_branch_that_is_not_taken_does_no_harm(text):
    rows = [(0, 0, 0), (0, 0, 5)]
    np.testing.assert_array_equal(run(text, rows), rows)


def test_draws_in_loops_and_branches_are_independent():
    text = """
    for (int i = 0; i < z; i++) x += rnorm(0, 1);
    if (unif_rand() < 0.25) y = rexp(2); else for (int i = 0; i < 3; i++) y -= rexp(2);
    z = 0;
    for (double clock = exp_rand(); clock < 4; clock += exp_rand()) z++;
    """
    x, y, z = run(text, np.tile([0, 0, 9], (20_000, 1))).T
    assert stats.kstest(x, stats.norm(0, 3).cdf).pvalue > 1e-3
    assert stats.kstest(y[y > 0], stats.expon(0, 2).cdf).pvalue > 1e-3
    assert stats.kstest(-y[y < 0], stats.gamma(3, 0, 2).cdf).pvalue > 1e-3
    assert stats.binomtest(int((y > 0).sum()), len(y), 0.25).pvalue > 1e-3
    assert (z.mean(), z.var()) == pytest.approx((4, 4), rel=0.04)
    assert np.abs(np.corrcoef([x, y, z]) - np.eye(3)).max() < 0.03


def test_functions_on_arrays_with_a_length_that_is_a_parameter():
    text = """
    double rate[3] = {1, 2, 3}, out[3] = {0, 0, -1}, share[3];
    reulermultinom(n, 1e6, rate, 100, out);
    from_log_barycentric(share, &b1, n);
    x = out[0] + out[1]; y = out[2]; z = dot_product(n, &b1, rate) + share[0] + share[1];
    """
    np.testing.assert_allclose(
        stepped(pomp.pomp(model_of(text), params={"n": 2}), (0, 0, 0)), [[1e6, -1, -1.5]]
    )
    x, y, _ = run(text)[0]
    assert x + y == 1e6 and y == pytest.approx(5e5, abs=2500)


def test_rmultinom_fills_integers():
    text = "int out[3]; double p[] = {.5, 0, .5}; rmultinom(7, p, 3, out); x = out[0] + out[2]; y = out[1];"
    assert run(text).tolist() == [[7, 0, 0]]


def test_splines_and_userdata():
    text = """
    int size = *get_userdata_int("size");
    double basis[size];
    periodic_bspline_basis_eval(x, 1.0, 3, size, basis);
    y = basis[0];
    z = get_userdata_double("m")[(int) z] + LENGTH(get_userdata("m")) + *INTEGER(get_userdata("size"));
    """
    got = run(text, [(0, 0, 1), (1.25, 0, 2)], userdata={"size": 4, "m": [[10, 20], [30, 40]]})
    np.testing.assert_allclose(got[:, 1:], [[2 / 3, 38], [1 / 6, 28]])


def test_pointers_follow_the_order_of_the_values_and_not_of_paramnames():
    model = pomp.pomp(
        times=[1], t0=0, statenames=["x"], paramnames=["b1", "b2", "c"],
        rinit=Csnippet("x = (&b1)[1];"),
    )  # fmt: skip
    assert pomp.rinit(model, params={"b1": 1, "c": 3, "b2": 2}).item() == 3
    assert pomp.rinit(pomp.pomp(model, params={"c": 3, "b1": 1, "b2": 2})).item() == 2


def test_without_rinit_states_lie_in_the_order_of_their_starts():
    path = pomp.simulate(
        times=[1], t0=0, statenames=["x", "y", "z"], params={"x_0": 1, "z.0": 3, "y_0": 2},
        rprocess=pomp.discrete_time(Csnippet("(&x)[1] = 9;")), seed=1,
    )  # fmt: skip
    assert pomp.states(path).values.tolist() == [[1, 2, 9]]


def test_names_that_python_could_not_take():
    params = {"S.0": 1, "lambda": 2, "rmath": 3, "a-b": 4, "gamma": 5}
    text = "x = S_0 + 10 * lambda + 100 * rmath + 1000 * a_b + gamma * gammafn(1);"
    assert run(text, params=params)[0, 0] == pytest.approx(4326)


def test_a_parameter_outside_paramnames_may_be_shadowed_as_in_r():
    assert run("double n = 10; x = n + a;", paramnames=["a"])[0, 0] == 12


def test_names_given_later_need_be_only_those_that_the_snippet_uses():
    first = model_of("x = a;", rinit=Csnippet("x = y = z = 1;"), data={"w": [3.0]})
    model = pomp.pomp(
        first, dmeasure=Csnippet("lik = dnorm(w, x, K * n, give_log);"),
        statenames="x", paramnames="n", globals=Csnippet("int K = 2;"),
    )  # fmt: skip
    assert model.statenames == ("x", "y", "z")
    assert pomp.logLik(pomp.pfilter(model, 2, seed=1)) == pytest.approx(stats.norm(2, 6).logpdf(3))


def test_transforms_written_as_snippets():
    trans = pomp.parameter_trans(
        Csnippet("T_a = log(a - 1); to_log_barycentric(&T_b3, &b3, 2);"),
        Csnippet("a = 1 + exp(T_a); from_log_barycentric(&b3, &T_b3, 2);"),
        log="b1",
    )
    model = model_of("x = a;", partrans=trans)
    est = pomp.partrans(model, dir="toEst")
    np.testing.assert_allclose(est, [0, np.log(0.5), -1.5, np.log(0.5), np.log(0.5)])
    np.testing.assert_allclose(pomp.partrans(model, est), [2, 0.5, -1.5, 0.5, 0.5])


def test_new_values_do_not_compile_again(compilations):
    text = "for (int i = 0; i < n; i++) x += a;"
    run(text)
    before = compilations()
    assert run(text, params={"a": 5, "b1": 0, "b2": 0, "b3": 0, "n": 100})[0, 0] == 500
    assert compilations() == before


@pytest.mark.slow
def test_a_number_of_stages_is_a_constant_where_that_is_much_shorter():
    text = "double v[(int) n]; for (int i = 0; i < n; i++) x += v[i] = rbinom(i + 1, 1); y = v[0];"
    model = model_of(text, rinit=Csnippet("x = y = z = 0;"))
    assert translate(model).count("rbinom") == 3

    def ends(params):
        return pomp.states(pomp.simulate(model, params=params, seed=1), "x").values.ravel().tolist()

    assert (ends({}), ends({"n": 30}), ends([{"n": 2}, {"n": 5}])) == ([6], [465], [3, 15])


def test_a_function_inside_the_snippet_sees_its_variables():
    text = "double w = 2;\ndouble *same(double *p) { return p; }\ndouble f(int q) { return w * q + a; }"
    assert run(text + "w = 3; *same(&x) = f(2);")[0, 0] == 8


def test_a_density_may_be_an_unbiased_estimate():
    model = model_of(
        "", data={"w": [0.0]}, rinit=Csnippet("x = y = z = 0;"),
        dmeasure=Csnippet("lik = runif(0, 0.5); if (give_log) lik = log(lik);"),
    )  # fmt: skip
    assert np.exp(pomp.logLik(pomp.pfilter(model, 10_000, seed=1))) == pytest.approx(0.25, rel=0.02)
