"""C's statements, and its functions, which are written out at each call."""

import copy
import functools
from collections import ChainMap
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

from pycparser import c_ast

from pypomp_compat.csnippet import declarations, loops
from pypomp_compat.csnippet.ctype import VOID, Number, PointerTo
from pypomp_compat.csnippet.expressions import evaluate, number
from pypomp_compat.csnippet.machine import Machine
from pypomp_compat.csnippet.memory import Pointer, State, Value
from pypomp_compat.csnippet.syntax import NESTED

MOST_CALLS = 64


def execute(m: Machine, tree: Any) -> None:
    if tree is None:
        return
    m.visit(tree)
    match tree:
        case c_ast.Compound():
            with m.scope():
                run(m, tree.block_items or ())
        case c_ast.Decl() | c_ast.Typedef():
            declarations.declare(m, tree)
        case c_ast.DeclList():
            run(m, tree.decls)
        case c_ast.If():
            condition = m.truth(evaluate(m, tree.cond))
            m.branch(condition, lambda: execute(m, tree.iftrue), lambda: execute(m, tree.iffalse))
        case c_ast.For() | c_ast.While() | c_ast.DoWhile():
            with m.scope():
                execute(m, getattr(tree, "init", None))
                loops.Loop(m, tree, lambda: execute(m, tree.stmt)).run()
        case c_ast.Switch():
            _switch(m, tree)
        case c_ast.Break() | c_ast.Continue():
            word = type(tree).__name__.lower()
            if word not in m.targets:
                m.refuse(f"this {word} is outside any loop.")
            m.jump(m.targets[word])
        case c_ast.Return():
            value = None if tree.expr is None else evaluate(m, tree.expr)
            if value is not None and m.targets["return"].target != VOID:
                m.assign(m.targets["return"], value)
            m.jump(m.targets["return"])
        case c_ast.FuncDef():
            define(m, tree)
        case c_ast.Goto() | c_ast.Label():
            m.refuse("goto is not supported. Use if, break, continue or return.")
        case c_ast.Case() | c_ast.Default():
            m.refuse("a case must stand directly in the braces of its switch.")
        case c_ast.EmptyStatement() | c_ast.Pragma():
            pass
        case _:
            evaluate(m, tree)


def run(m: Machine, trees: Sequence[Any]) -> None:
    for place, tree in enumerate(trees):
        if isinstance(tree, c_ast.Label) and tree.name == NESTED and place:
            define(m, c_ast.FuncDef(trees[place - 1], None, tree.stmt))
        else:
            execute(m, tree)


def run_body(m: Machine, trees: Sequence[Any], result: Pointer) -> None:
    """A function's statements. `return` leaves its value in `result`."""
    outer, m.targets = m.targets, {"return": result}
    try:
        m.landing(result, lambda: run(m, trees))
    finally:
        m.targets = outer


def _switch(m: Machine, tree: c_ast.Switch) -> None:
    g, value = m.graph, m.shaped_by(number(m, tree.cond))
    if value.type.real:
        m.refuse("switch takes an integer. Write (int) before the value.")
    items = (tree.stmt.block_items or ()) if isinstance(tree.stmt, c_ast.Compound) else [tree.stmt]
    matches = {
        item: g.compare(
            "==",
            value,
            g.constant(
                declarations.known(m, item.expr, "a case"),
                value.type if value.type.bytes > 4 else m.integer(0).type,
            ),
        )
        for item in items
        if isinstance(item, c_ast.Case)
    }
    unmatched = g.negation(functools.reduce(g.either, matches.values(), g.false))
    target, start = object(), m.part(g.true)

    def entering(condition: Any) -> State | None:
        path = g.both(start.path, condition)
        return None if path.value is False else State(path, dict(start.store))

    def cases() -> None:
        falling: State | None = None
        for item in items:
            labelled = isinstance(item, c_ast.Case | c_ast.Default)
            arriving = [entering(matches.get(item, unmatched)) if labelled else None, falling]
            falling, _ = m.attempt(functools.partial(m.join, arriving))
            for statement in (item.stmts or ()) if labelled else [item]:
                if falling:
                    falling, _ = m.attempt(functools.partial(execute, m, statement))
                elif isinstance(statement, c_ast.Decl):  # skipped, but later cases may use it
                    declarations.declare(m, _skipped(statement))
        has_default = any(isinstance(item, c_ast.Default) for item in items)
        m.join([falling, None if has_default else entering(unmatched)])

    outer, m.targets = m.targets, m.targets | {"break": target}
    try:
        with m.scope():
            m.landing(target, cases)
    finally:
        m.targets = outer


def _skipped(tree: c_ast.Decl) -> c_ast.Decl:
    """A jump past a declaration leaves the variable unset, unless it is static."""
    bare = copy.copy(tree)
    bare.init = tree.init if "static" in tree.storage else None
    return bare


@dataclass(frozen=True)
class Function:
    tree: c_ast.FuncDef
    names: ChainMap[str, Any]

    def __call__(self, m: Machine, args: list[Value]) -> Value:
        name, header = self.tree.decl.name, self.tree.decl.type
        wanted = [p for p in (header.args.params if header.args else ()) if _is_parameter(m, p)]
        if len(args) != len(wanted):
            m.refuse(f"{name} takes {len(wanted)} arguments, and is given {len(args)}.")
        if m.calls >= MOST_CALLS:
            raise m.place.too_much(
                f"calls nest over {MOST_CALLS} deep. If the depth varies, write a loop."
            )
        place, m.calls = m.place, m.calls + 1
        try:
            with m.scope(self.names):
                result = m.allocate(name, declarations.type_of(m, header.type))
                if m.dry and isinstance(result.target, Number):
                    return m.graph.node("symbol", result.target, "")
                for parameter, value in zip(wanted, args, strict=True):
                    at = m.allocate(parameter.name, _received(m, parameter.type))
                    m.assign(at, value)
                    declarations.bind(m, parameter.name, at)
                run_body(m, [self.tree.body], result)
                return None if result.target == VOID else m.load(result)
        finally:
            m.place, m.calls = place, m.calls - 1


def _is_parameter(m: Machine, tree: Any) -> bool:
    if isinstance(tree, c_ast.EllipsisParam | c_ast.ID):
        m.refuse("each of a function's parameters needs a type and a name.")
    return tree.name is not None


def _received(m: Machine, tree: Any) -> Any:
    """An array arrives as a pointer."""
    if isinstance(tree, c_ast.ArrayDecl):
        return PointerTo(declarations.type_of(m, tree.type))
    return declarations.type_of(m, tree)


def define(m: Machine, tree: c_ast.FuncDef) -> None:
    declarations.bind(m, tree.decl.name, Function(tree, m.names))
