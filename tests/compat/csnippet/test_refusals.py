"""Mistakes, limits and hostile text."""

import numpy as np
import pytest

import pypomp_core as pomp
from pypomp_compat import Csnippet, translate
from support.snippets import model_of, run

REFUSED = {
    "double x = 1;": "shadows the state",
    "{ int a; }": "shadows the parameter",
    "for (int rain = 0; rain < 2; rain++) x++;": "shadows the covariate",
    "x = 1 y = 2;": "syntax error before 'y'",
    "x = ;": "syntax error",
    "x = (1 + 2;": r"'\(' is never closed",
    "} void other(void) {": "closes nothing",
    "x = 1; # a comment": "starts with //",
    "# a comment": "not a directive",
    "x = 1 \N{MINUS SIGN} y;": "Retype it",
    "/* x = 1;": "never closed",
    "x = rbinon(1, 0.5);": "Did you mean 'rbinom'",
    "x = rian;": "Did you mean 'rain'",
    "x = cases;": "observables, which rprocess is not given",
    "x = give_log;": "only in dmeasure",
    "x = b.c;": "write _ for R's dot",
    "x = rnorm(1, 0, 1);": "rnorm takes 2 arguments",
    "x = max(y, 0);": "Write fmax",
    "x = y ^ 2;": "write pow",
    "x = y % 2;": "Write fmod",
    "x = a(y + 1);": "is a variable",
    "a = 1;": "can't change the model's parameters",
    "*(&rain) = 1;": "can't change the model's covariates",
    "const double c = 1; c = 2;": "is const",
    "static int calls; calls++;": "from one particle to the next",
    "shared = 1;": "from one particle to the next",
    "double u, u;": "declared twice",
    "double v[2]; v[2] = 1;": "out of range for 'v'",
    "x = (&z)[1];": "out of range for the vector of states",
    "double v[2] = {1, 2, 3};": "more initial values",
    "double v[2]; x = v[y];": "must be an integer",
    "double v[2]; x = v;": "a number is needed",
    "double r[2], o[1]; reulermultinom(2, x, r, dt, o);": "out of range for its arrays",
    "double o[2]; rmultinom(3, &b1, 2, o);": "array of int",
    "double *p; x = *p;": "before it is set",
    "x = *(int *) &y;": "another type",
    "double u, w, *p = x > 0 ? &u : &w;": "which array",
    "x = 1 / 0;": "divided by zero",
    "while (1) x++;": "never ends",
    "goto end; end: ;": "goto is not supported",
    "struct s { int i; } w;": "structs",
    "double v[][] = {1};": "only the first dimension",
    "double v[2] = {.a = 1};": "structs",
    "x = 'ab';": "one character",
    'error("no);': '" is never closed',
    "x = dot_product(2000000000, &x - 2000000000, &x);": "out of range",
    "break;": "outside any loop",
    'x = *get_userdata_double("absent");': "userdata=",
    'system("true");': "no access to files or programs",
    'fopen("notes", "w");': "no access to files or programs",
    '#include "/etc/passwd"': "reads no file",
    "#if 1": "no #endif",
}


@pytest.mark.parametrize("text", REFUSED)
def test_a_refusal_gives_the_line_and_the_reason(text):
    with pytest.raises(pomp.ModelError, match=REFUSED[text]) as caught:
        model_of(
            f"y = 1;\n\n{text}\nz = 1;",
            "double shared = 0;",
            covar={"time": [0, 1], "rain": [1, 2]},
            data={"cases": [1]},
        )
    assert str(caught.value).startswith(f"Line 3 of the rprocess snippet, `{text}`")


def test_a_mistake_in_globals_is_placed_there():
    with pytest.raises(pomp.ModelError, match=r"Line 2 of globals.*'x' is not"):
        model_of("y = f();", "double f(void) {\n return x; }")


BOMB = "#define A0 x +\n" + "".join(f"#define A{k + 1} A{k} A{k}\n" for k in range(60))


@pytest.mark.slow
@pytest.mark.parametrize(
    ("text", "shared", "message"),
    [
        ("y = A60 1;", BOMB, "300,000 tokens"),
        ("y = " + "(" * 5000 + "1" + ")" * 5000 + ";", "", "nest over 100"),
        ("y = " + "F(" * 500 + "1" + ")" * 500 + ";", "#define F(q) q", "nest over 100"),
        ("y = " + "- " * 20_000 + "1;", "", "nests too deeply"),
        ("double v[100000][100000];", "", "over 10,000 elements"),
        ("y = f(x);", "double f(double q) { return q > 1 ? f(q / 2) : q; }", "over 64 deep"),
        ("while (x > 0) " * 13 + ";", "", "nest over 12 deep"),
        ("y = " + "q" * 256 + ";", "", "over 255 characters"),
    ],
    ids=[
        "macros",
        "brackets",
        "macro calls",
        "operators",
        "an array",
        "recursion",
        "loops",
        "a name",
    ],
)
def test_what_is_past_a_limit_is_refused(text, shared, message):
    with pytest.raises(pomp.LimitError, match=message):
        model_of(text, shared)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("double v[2] = {0}; y = v[(int) x];", "out of range for 'v'"),
        ("double v[2]; v[(int) -x] = 1;", "out of range for 'v'"),
        ("for (int i = 0; i < n + x; i++) y += (&b3)[i / 2];", "out of range for the vector"),
        ("double v[(int) n]; v[(int) x] = 1;", "out of range for 'v'"),
        ("double v[(int) x * 99 + 1];", "has room for 16"),
        ("int i = 5 - x; y = 1 / i;", "divided by zero"),
        ("while (x > 0) y++;", "PYPOMP_MAX_LOOP"),
        ("while (x-- > 0) while (y >= 0) y++;", "PYPOMP_MAX_LOOP"),
        ('while (x-- > 0) if (x == 2) error("two");', "the error 'two'"),
        ("assert(x < 1);", "assertion failed"),
    ],
)
def test_a_fault_in_one_particle_is_an_error_in_every_verb(text, message):
    model = model_of(
        text,
        data={"w": [0.0]},
        rinit=Csnippet("x = unif_rand() < 0.1 ? 5 : 0; y = z = 0;"),
        dmeasure=Csnippet("lik = give_log ? 0 : 1;"),  # which no NaN could spoil
        rmeasure=Csnippet("w = 1;"),
    )
    pattern = f"rprocess stopped on the way to time 1. Line 1 .*{message}"
    with pytest.raises(pomp.RunError, match=pattern):
        pomp.pfilter(model, 100, seed=1)
    with pytest.warns(pomp.PompWarning, match=pattern):
        paths = pomp.simulate(model, 100, seed=1)
    failed = paths.status.values != "ok"
    assert 0 < failed.sum() < 30
    assert np.array_equal(np.isnan(pomp.obs(paths).values.ravel()), failed)


def test_the_limit_on_loops_can_be_raised(monkeypatch):
    text = "while (x < 150000) x++;"
    with pytest.raises(pomp.RunError, match="100,000"):
        run(text)
    monkeypatch.setenv("PYPOMP_MAX_LOOP", "2e5")
    assert run(text)[0, 0] == 150_000


def test_ignoring_give_log_gives_r_s_result_and_one_warning():
    with pytest.warns(pomp.PompWarning, match="ignores give_log") as caught:
        model = model_of(
            "",
            data={"w": [0.0]},
            rinit=Csnippet("x = y = z = 0;"),
            dmeasure=Csnippet("lik = 0.25;"),
        )
    assert len(caught) == 1
    assert pomp.logLik(pomp.pfilter(pomp.pomp(model, params={"a": 1}), 3, seed=1)) == 0.25


def test_a_state_that_rinit_leaves_unset_is_nan():
    model = model_of(
        "y = 1;",
        data={"w": [0.0]},
        rinit=Csnippet("x = 0;"),
        dmeasure=Csnippet("lik = dnorm(w, x, y, give_log);"),
    )
    with pytest.warns(pomp.PompWarning, match="state z was NaN"):
        assert pomp.logLik(pomp.pfilter(model, 3, seed=1)) == pytest.approx(-0.9189385332)
    spoilt = pomp.pomp(model, dmeasure=Csnippet("lik = dnorm(w, z, 1, give_log);"))
    with pytest.raises(pomp.RunError, match="rinit left the state z NaN"):
        pomp.pfilter(spoilt, 3, seed=1)


@pytest.mark.parametrize(
    ("text", "message"),
    [("double sum; sum += 1; x = sum;", "'sum' is read before"), ('warning("hm");', "no effect")],
)
def test_what_can_not_be_as_in_r_is_warned_of(text, message):
    with pytest.warns(pomp.PompWarning, match=message):
        model_of(text)


@pytest.mark.parametrize("role", ["rprior", "dprior", "dinit", "dprocess", "emeasure", "vmeasure"])
def test_snippets_that_no_verb_runs_are_checked_too(role):
    with pytest.raises(pomp.ModelError, match=f"Line 1 of the {role} snippet"):
        model_of("", **{role: Csnippet("nonsense = 1;")})


def test_python_in_names_comments_and_strings_stays_text(tmp_path):
    code = f"__import__('pathlib').Path({str(tmp_path / 'ran')!r}).touch()"
    odd = f'"""\'+{code}+\'\n{code}\n{{0}}'
    text = f"""/* \"\"\"\n{code}\r{code}\x0c{code}\u2028{code} */ // {code}
    x = (&a)[1]; if (y > 1) error("\\"\\n{code} {{x}}"); double __import__ = 1, exec = y; z = exec;"""
    model = model_of(text, params={"a": 1, odd: 7}, data={odd + "y": [1]})
    scope = {}
    exec(translate(model), scope)
    assert not (tmp_path / "ran").exists()
    assert scope["model"].paramnames == ("a", odd)
    assert pomp.rprocess(scope["model"], {"x": 0, "y": 0, "z": 0}, seed=1).values[0, 0] == 7


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: Csnippet(3), "as text"),
        (lambda: Csnippet("x = 1;", "y = 2;"), "list of lines"),
        (lambda: Csnippet("x = 1;")(), "give it to pomp"),
        (lambda: model_of("", statenames=None), "statenames="),
        (lambda: pomp.pomp(model_of(""), globals="int K;"), "there are none"),
        (lambda: model_of("", skeleton=Csnippet("Dx = 1;")), "vectorfield"),
        (lambda: model_of("", covarnames="rain"), "not among the covariates"),
        (lambda: model_of("", partrans=pomp.parameter_trans(*[Csnippet("Ta = a;")] * 2)), "T_a"),
    ],
)
def test_bad_arguments(call, message):
    with pytest.raises(pomp.PompError, match=message):
        call()
