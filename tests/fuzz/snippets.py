"""C snippets. Each goes into a model, which translates and traces it, and compiles nothing."""

import functools
import re

import pypomp_core as pomp
from fuzz import mutations
from fuzz.mutations import split
from pypomp_compat import Csnippet, rmath
from support import stages
from support.snippets import model_of

_GLOBALS = """
#define TWICE(q) ((q) + (q))
#define JOIN(p, ...) p ## __VA_ARGS__
typedef double pair[2];
enum { LOW, HIGH = 3 };
static const int table[2][2] = {{3, -1}, {4, 1}};
static double half(double q) { return q / 2; }
static void bump(double *w, int by) { *w += by; }
"""
_START = "int i = x, j = 2; double d = y, v[4] = {x, 1}, m[2][2] = {0}, *p = v + 1;\n"
# fmt: off
_GRAMMAR = {
    "e": [
        *split("x y z a n b1 t dt d 0.5 1e308 1e999 0x1p3 1.f NA_REAL v m p table NULL"),
        *split("i i i j LOW 0 1 2 -1 07 1u 5L 2147483647 4294967296 0xffffffffffffffff 'a'") * 3,
    ],
    "E": [
        *(f"(@E {sign} @E)" for sign in split("+ - * / % << >> & | ^ < == && || , + * -")),
        *(f"({sign} @E)" for sign in "-~!*&"), "(@L = @E)", "(@L += @E)", "@L++", "--@L", "@L",
        "(@E ? @E : @E)", "((@T) @E)", "sizeof(@T)", "sizeof(@E)", "TWICE(@E)", "half(@E)",
        "JOIN(@e, @e)", "((@T[]){@I})", "rbinom(@E, @E)", "pow(@E, @E)", "dot_product(@E, @p, @p)",
        "R_FINITE(@E)", "abs(@E)", "nearbyint(@E)", '*get_userdata_int("u")', '"text"', "({@S})",
        'LENGTH(get_userdata("u"))', "REAL(@E)[@E]", "_Alignof(@T)",
    ],
    "l": [*"xyzijd", "*p"],
    "L": ["v[@E]", "m[@E][@E]", "p[@E]", "(&x)[@E]", "p", "@l", "@l"],
    "p": ["v", "p", "&x", "&b1", "m[1]", "v + i", "v - 9", "&d", "table", "NULL"],
    "t": ["double", "int"],
    "T": [
        "float", "unsigned", "long", "char", "unsigned char", "short", "bool", "size_t", "void",
        "pair", "@T *", "const @t", "unsigned long", "_Atomic(@t)", "enum { ONE = @E }", "@t",
    ],
    "i": ["@E"],
    "I": ["@E, @I", "{@I}", "[@E] = @I", "{}", ".f = @E"],
    "d": ["w", "k"],
    "D": ["*@D", "@D[@E]", "@D[]", "@D[2]", "(@D)", "@D(void)", "@d"],
    "s": ["@L = @E;", "x += @E;", "y = @E;", "@L *= @E;", "@E;"],
    "S": [
        "@S @S", "{ @T @D; @S }", "{ @T @D = @E; z = w; }", "{ @T @D = {@I}; z = *w; }",
        "{ static @T w = @E; @S }", "{ typedef @T @D; @S }", "if (@E) { @S }",
        "if (@E) { @S } else { @S }", "for (int k = 0; k < @E; k++) { @S @J }",
        "while (@E) { @S @J }", "do { @J @S } while (@E);", "return @E;",
        "switch (@E) { case @E: @S @J default: @S }", "switch (i) { @T @D; case 1: @S }",
        "{ @T f(@T @D) { @S return @E; } y = f(@E); }", "bump(@p, @E);", "assert(@E);",
        "reulermultinom(@E, @E, @p, dt, @p);", "memset(@p, 0, @E);", "memcpy(@p, @p, @E);",
        "periodic_bspline_basis_eval(t, @E, @E, @E, v);", "to_log_barycentric(v, @p, @E);",
        'if (@E) error("no");', "\n#if @E\n@S\n#else\n@S\n#endif\n", "\n#define @d @E\n@S",
    ],
    "j": [""],
    "J": ["if (@E) break;", "if (@E) continue;", "if (@E) return;", "break;"],
}
_WORDS = [
    *split("""( ) [ ] { } ; , . -> ... # ## = * & ? : ++ " ' \\ /* */ // if else for while do switch
    case default break return goto sizeof struct union enum typedef static extern const void int
    double long _Complex _Static_assert _Generic _Alignas _Pragma __int128 offsetof __nested 08
    0x 1e 1..2 0b1 1uu 1.0L 'ab' '\\x' L'a' L"a" u8"a" '\\777' \0 \x0c é 99999 () {} []
    lik give_log"""),
    *(f"\n#{word} " for word in split("define undef if ifdef elif else endif pragma line include")),
    *_GRAMMAR["e"], "\n", " defined ",
]
# fmt: on
_stages = functools.cache(stages.model)


def _translated(build):
    """The core words any failure of a component, but one of translated code is our fault."""

    def call():
        try:
            build()
        except pomp.ModelError as error:
            assert not re.match(r"\w+ raised ", str(error))
            raise

    return call


def _step(text, shared):
    return _translated(lambda: model_of(text, shared, userdata={"u": [1, 2]}))


def generated(rng, _):
    if rng.random() < 0.1:  # any function of the library, on any arguments
        given = ", ".join(rng.choices(_GRAMMAR["e"], k=rng.randrange(6)))
        return _step(f"{_START}x = {rng.choice(rmath.__all__)}({given});", _GLOBALS)
    return _step(_START + mutations.expanded(rng, _GRAMMAR, "@S", rng.randint(1, 4)), _GLOBALS)


def mutated(rng, _):
    if rng.random() < 0.6:
        texts = [_START + mutations.expanded(rng, _GRAMMAR, "@S", 2), _GLOBALS]
        chosen = rng.random() < 0.4
        texts[chosen] = mutations.in_words(rng, texts[chosen], _WORDS)
        return _step(*texts)
    role = rng.choice(list(stages.SNIPPETS))
    part = Csnippet(mutations.in_words(rng, stages.SNIPPETS[role], _WORDS))
    given = {"rprocess": pomp.euler(part, 0.5)} if role == "step" else {role: part}
    shared = "#define PERIOD 6.0\n#define FLOOR 0.5"
    return _translated(lambda: pomp.pomp(_stages(), globals=shared, **given))
