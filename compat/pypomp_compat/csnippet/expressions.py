"""C's expressions."""

import codecs
import math
import re
from typing import Any

from pycparser import c_ast

from pypomp_compat.csnippet import ctype, declarations, library
from pypomp_compat.csnippet.ctype import BOOL, DOUBLE, FLOAT, INT, LONG, UINT, ULONG, CType, Number
from pypomp_compat.csnippet.graph import COMPARISONS, Node
from pypomp_compat.csnippet.machine import Machine
from pypomp_compat.csnippet.memory import Pointer, Value
from pypomp_core.base.errors import suggest

_ONLY_IN = {
    "dt": "the step of rprocess",
    "give_log": "dmeasure and dprior",
    "lik": "dmeasure and dprior",
}


def number(m: Machine, tree: Any) -> Node:
    return m.number(evaluate(m, tree))


def evaluate(m: Machine, tree: Any) -> Value:
    m.visit(tree)
    match tree:
        case c_ast.Constant():
            return _literal(m, tree)
        case c_ast.ID():
            found = meaning(m, tree.name)
            return found if isinstance(found, Node) else m.load(_variable(m, tree, found))
        case c_ast.ArrayRef() | c_ast.UnaryOp(op="*"):
            return m.load(address(m, tree))
        case c_ast.UnaryOp():
            return _unary(m, tree)
        case c_ast.BinaryOp():
            return _chain(m, tree)
        case c_ast.Assignment():
            value, at = evaluate(m, tree.rvalue), address(m, tree.lvalue)
            return m.assign(
                at, value if tree.op == "=" else _binary(m, tree.op[:-1], m.load(at), value)
            )
        case c_ast.TernaryOp():
            return _ternary(m, tree)
        case c_ast.Cast():
            return m.coerced(evaluate(m, tree.expr), declarations.type_of(m, tree.to_type))
        case c_ast.ExprList():
            return [evaluate(m, part) for part in tree.exprs][-1]
        case c_ast.FuncCall():
            return _call(m, tree)
        case c_ast.CompoundLiteral():
            unnamed = c_ast.Decl("array", [], [], [], [], tree.type.type, tree.init, None)
            made = declarations.declare(m, unnamed)
            del m.names["array"]
            return m.load(m.pointer(made))
        case c_ast.StructRef():
            m.refuse("C reads a dot as a member of a struct. In a name, write _ for R's dot.")
    m.refuse("this kind of expression is not supported.")


def meaning(m: Machine, name: str) -> Any:
    for scope in m.names.maps:  # several times as fast as the ChainMap's own search
        if (found := scope.get(name)) is not None:
            return found
    if (found := m.unclaimed.get(name)) is None:
        known = [known for known in (*m.names, *m.unclaimed) if not known.startswith("_")]
        hint = _misplaced(m, name) or suggest(name, known)
        m.refuse(f"'{name}' is not a variable, state, parameter or covariate. {hint}")
    return found


def _misplaced(m: Machine, name: str) -> str | None:
    """Why a name that the model knows is not to be had here."""
    if name in _ONLY_IN:
        return f"It exists only in {_ONLY_IN[name]}."
    if name[:1] == "T" and f"T_{name[1:]}" in m.names:
        return f"That form is from before pomp 2.0. Today T_{name[1:]} is the estimation scale."
    if name in m.elsewhere:
        return f"It is one of the model's {m.elsewhere[name]}s, which {m.role} is not given."
    return None


def address(m: Machine, tree: Any) -> Pointer:
    """Where an expression lives."""
    m.visit(tree)
    match tree:
        case c_ast.ID():
            return _variable(m, tree, meaning(m, tree.name))
        case c_ast.ArrayRef():
            return m.pointer(_binary(m, "+", evaluate(m, tree.name), evaluate(m, tree.subscript)))
        case c_ast.UnaryOp(op="*"):
            return m.pointer(evaluate(m, tree.expr))
        case c_ast.StructRef():
            evaluate(m, tree)
    m.refuse("a variable is needed here.")


def _variable(m: Machine, tree: c_ast.ID, found: Any) -> Pointer:
    if not isinstance(found, Pointer):
        m.refuse(f"'{tree.name}' is not a variable.")
    return found


def _literal(m: Machine, tree: c_ast.Constant) -> Value:
    if (text := tree.value.lower()).isdecimal() and len(text) < 10 and text[0] != "0":
        return m.integer(int(text))
    if tree.type == "string":
        return _unescaped(tree.value[1:-1])
    if text.endswith("'"):
        if len(character := _unescaped(tree.value[tree.value.index("'") + 1 : -1])) != 1:
            m.refuse("single quotes hold one character. For text, write double quotes.")
        return m.integer(ord(character))
    if "int" not in tree.type:
        digits = text.rstrip("fl")
        try:
            value = float.fromhex(digits) if "x" in text else float(digits)
        except OverflowError:
            value = math.inf
        return m.graph.constant(value, FLOAT if text.endswith("f") else DOUBLE)
    digits, suffix = text.rstrip("ul"), text[len(text.rstrip("ul")) :]
    if len(digits) <= 66:
        whole = int(digits, 8) if re.fullmatch("0[0-7]+", digits) else int(digits, 0)
        for type in (INT, UINT, LONG, ULONG)[2 * ("l" in suffix) :]:
            allowed = type.unsigned == ("u" in suffix) or (type.unsigned and digits[0] == "0")
            if allowed and type.wrap(whole) == whole:
                return m.graph.constant(whole, type)
    m.refuse(f"the integer {tree.value[:40]} is too large. Write it with a decimal point.")


def _unescaped(text: str) -> str:
    def plain(match: re.Match[str]) -> str:
        return codecs.decode(match[0], "unicode_escape")

    return re.sub(r"""\\(?:[abfnrtv\\'"]|[0-3]?[0-7]{1,2}|x[0-9a-fA-F]{2})""", plain, text)


def _unary(m: Machine, tree: c_ast.UnaryOp) -> Value:
    sign = tree.op
    if sign == "&":
        return address(m, tree.expr)
    if sign == "sizeof":
        return m.graph.constant(ctype.size_of(_type(m, tree.expr, decayed=False)), ULONG)
    if sign in ("++", "--", "p++", "p--"):
        at = address(m, tree.expr)
        old = m.load(at)
        new = m.assign(at, _binary(m, sign[-1], old, m.integer(1)))
        return old if sign[0] == "p" else new
    if sign == "!":
        return m.graph.negation(m.truth(evaluate(m, tree.expr)))
    value = number(m, tree.expr)
    if sign not in "+-~" or (sign == "~" and value.type.real):
        m.refuse(f"{sign} can't be applied to this.")
    return value if sign == "+" else m.graph.prefix(sign, value)


def _type(m: Machine, tree: Any, *, decayed: bool) -> CType:
    """An expression's type, with none of its effects."""
    if isinstance(tree, c_ast.Typename):
        return declarations.type_of(m, tree)
    saved, dry, m.dry = m.snapshot(), m.dry, True
    try:
        variable = isinstance(tree, c_ast.ID) and isinstance(meaning(m, tree.name), Pointer)
        if (
            variable
            or isinstance(tree, c_ast.ArrayRef)
            or (getattr(tree, "op", "") == "*" and isinstance(tree, c_ast.UnaryOp))
        ):
            at = address(m, tree)
            if (
                not decayed
                and at.block
                and at.block.length
                and isinstance(at.target, ctype.ArrayOf)
            ):
                m.refuse("sizeof needs an array whose size is known in advance.")
            return at.target
        value = evaluate(m, tree)
        if isinstance(value, Node):
            return INT if value.type == BOOL else value.type
        return ctype.PointerTo(ctype.VOID)
    finally:
        m.dry = dry
        m.restore(saved)


def _chain(m: Machine, tree: Any) -> Value:
    """`a + b + c + ...` leans left, and may be too long to recurse on."""
    links = []
    while isinstance(tree, c_ast.BinaryOp):
        links.append(tree)
        tree = tree.left
    value = evaluate(m, tree)
    for link in reversed(links):
        if link.op in ("&&", "||"):
            value = _short_circuit(m, link, m.truth(value))
        else:
            value = _binary(m, link.op, value, evaluate(m, link.right))
    return value


def _short_circuit(m: Machine, link: c_ast.BinaryOp, left: Node) -> Node:
    g, right = m.graph, [left]

    def go_on() -> None:
        right[0] = m.truth(evaluate(m, link.right))

    m.branch(left if link.op == "&&" else g.negation(left), go_on, lambda: None)
    return g.both(left, right[0]) if link.op == "&&" else g.either(left, right[0])


def _binary(m: Machine, sign: str, a: Value, b: Value) -> Value:
    g = m.graph
    if isinstance(a, Pointer) or isinstance(b, Pointer):
        return _on_pointers(m, sign, a, b)
    a, b = m.number(a), m.number(b)
    if sign in COMPARISONS:
        return g.compare(sign, a, b)
    if a.type.real or b.type.real:
        if sign not in "+-*/":
            advice = {"%": " Write fmod(a, b).", "^": " For a power, write pow(a, b)."}
            m.refuse(f"{sign} takes integers, and is given a double.{advice.get(sign, '')}")
    elif sign in "/%":
        m.check(g.compare("==", b, m.integer(0)), "an integer is divided by zero.")
    return g.arithmetic(sign, a, b)


def _on_pointers(m: Machine, sign: str, a: Value, b: Value) -> Value:
    g = m.graph
    if isinstance(a, Pointer) and isinstance(b, Pointer):
        if a.block is b.block and sign in COMPARISONS:
            return g.compare(sign, a.offset, b.offset)
        if a.block is b.block and sign == "-":
            gap = g.arithmetic("-", a.offset, b.offset)
            return g.arithmetic("/", gap, g.constant(ctype.cell_count(a.target), LONG))
        if sign in ("==", "!="):
            return g.constant(sign == "!=", BOOL)
    elif sign == "+" or (sign == "-" and isinstance(a, Pointer)):
        at, steps = (a, m.number(b)) if isinstance(a, Pointer) else (m.pointer(b), m.number(a))
        return m.shifted(at, steps if sign == "+" else g.prefix("-", steps))
    elif sign in COMPARISONS and any(isinstance(x, Node) and x.value == 0 for x in (a, b)):
        return g.compare(sign, m.truth(a), m.truth(b))  # an address is above 0
    m.refuse(f"{sign} can't be applied to a pointer or an array. Is an index missing?")


def _ternary(m: Machine, tree: c_ast.TernaryOp) -> Value:
    condition = m.truth(evaluate(m, tree.cond))
    arms, done = (tree.iftrue, tree.iffalse), []

    def arm(which: Any) -> Value:
        value = evaluate(m, which)
        done.append(which)
        return value

    value = m.branch(condition, lambda: arm(arms[0]), lambda: arm(arms[1]))
    # An arm that is not followed still has its say in the type.
    for other in arms:
        if isinstance(value, Node) and value.type != DOUBLE and other not in done:
            type = _type(m, other, decayed=True)
            if isinstance(type, Number):
                value = m.graph.convert(value, ctype.common(value.type, type))
    return value


def _call(m: Machine, tree: c_ast.FuncCall) -> Value:
    if not isinstance(tree.name, c_ast.ID):
        m.refuse("only a function's own name can be called. Is a * missing before the bracket?")
    name = tree.name.name
    own = m.names.get(name)
    if own is not None and not callable(own):
        m.refuse(f"'{name}' is a variable here, so it can't be called.")
    function = own or library.find(m, name)
    args = [evaluate(m, arg) for arg in (tree.args.exprs if tree.args else ())]
    m.visit(tree)
    return function(m, args)
