"""One snippet, from its text to Python source."""

import contextlib
import functools
import sys
import threading
from collections.abc import Callable, Collection, Iterator, Mapping
from dataclasses import dataclass, field
from typing import Any

from pycparser import c_ast

from pypomp_compat.csnippet import declarations, prelude, statements, syntax
from pypomp_compat.csnippet.arrays import SCOPE, on_arrays
from pypomp_compat.csnippet.batches import Schedule
from pypomp_compat.csnippet.ctype import DOUBLE, INT, VOID
from pypomp_compat.csnippet.emit import Printer, live
from pypomp_compat.csnippet.expressions import evaluate
from pypomp_compat.csnippet.frames import OpenFrame
from pypomp_compat.csnippet.graph import Node, Region
from pypomp_compat.csnippet.machine import Machine, Shaping
from pypomp_compat.csnippet.places import PRELUDE, Place, Texts
from pypomp_compat.csnippet.preprocessor import Preprocessor
from pypomp_core.base.errors import PompError
from pypomp_core.model.components.roles import OF_PARAMETERS
from pypomp_core.model.components.snippets import Userdata
from pypomp_core.model.components.trace import Batched
from pypomp_core.model.names import Layout

_MOST_WORK = 6_000_000
_STACK = 8000  # Python frames: enough for a chain of several hundred `else if`
_COSTS = {"op": 1, "item": 1, "draw": 10, "loop": 30}
_LONGEST_ON_SCALARS = 400
# The checks on densities, the bounds on rates and the transforms all follow single values.
_ON_ARRAYS = ("rinit", "rprocess", "skeleton", "rmeasure", "emeasure")
_lock = threading.RLock()


@dataclass(eq=False)
class Translation:
    """A snippet as a graph, from which its Python source and its function are made on demand."""

    role: str
    top: Region
    inputs: Mapping[tuple[str, str], Node]  # by kind and name
    results: Node | dict[str, Node]
    faults: dict[str, Node]
    live: set[Node]
    comments: list[tuple[int, str]]
    warnings: tuple[str, ...]
    fixed: dict[str, float]  # the parameters that it takes as constants
    work: int  # operations in making it
    # The parameters that could have shaped it, each with its value if that is a whole number.
    consulted: dict[str, float | None] = field(default_factory=dict)

    @property
    def size(self) -> int:
        """The operations in the source."""
        return sum(_COSTS.get(node.kind, 0) for node in self.live if node.value is None)

    @functools.cached_property
    def source(self) -> str:
        """Python that defines one function, which is named after the role."""
        printer = Printer(self.top, self.results, self.faults, self.comments)
        return printer.source(self.role, self.inputs.values())

    @functools.cached_property
    def function(self) -> Callable[..., Any]:
        """The function in `source`, or for a long snippet one that does the same on arrays."""
        if self.role in _ON_ARRAYS and self.size > _LONGEST_ON_SCALARS:
            assert isinstance(self.results, dict)
            roots = [*self.results.values(), *self.faults.values()]
            kinds = {node: kind for (kind, _), node in self.inputs.items()}
            schedule = Schedule(self.live, roots, kinds)
            function = on_arrays(schedule, self.top, self.inputs, self.results, self.faults)
            return Batched(function, self._printed)
        return self._printed()

    def _printed(self) -> Callable[..., Any]:
        # This is the printer's output, and holds none of the snippet's text as code.
        scope: dict[str, Any] = dict(SCOPE)
        exec(compile(self.source, f"<the {self.role} snippet>", "exec"), scope)
        return scope[self.role]


def translate(
    role: str,
    texts: dict[str, str],
    claimed: Collection[str],
    layout: Layout,
    userdata: Userdata,
    whole: Mapping[str, float],
) -> Translation:
    """`texts` holds the code under "globals", "on_load" and the role. R defines `claimed` in C.

    `whole` holds the parameters whose values are whole numbers. Some may be a number of stages
    or of strains. They are taken as constants only if code for any value would be much longer,
    since a new value then needs a new compilation.
    """

    def attempt(
        fixed: dict[str, float], open_to: Collection[str], budget: int, any_value: bool = False
    ) -> Translation:
        m = Machine(
            Texts({PRELUDE: prelude.TEXT, **texts}), role, userdata, budget, any_value, evaluate
        )
        try:
            with _deep_stack():
                return _translate(m, claimed, layout, fixed, open_to)
        except RecursionError:
            raise m.place.too_much("the code nests too deeply to be translated.") from None
        finally:
            consulted.update((name, whole.get(name)) for name in m.consulted)

    consulted: dict[str, float | None] = {}
    fixed: dict[str, float] = {}
    while True:
        try:
            special = attempt(fixed, whole.keys() - fixed.keys(), _MOST_WORK)
            break
        except Shaping as found:
            fixed = fixed | {name: whole[name] for name in found.args}
    if fixed:
        with contextlib.suppress(PompError):
            general = attempt({}, (), budget=20_000 + special.work // 2 * 3, any_value=True)
            if general.size <= 60 + 1.2 * special.size:
                special = general
    special.consulted = consulted
    return special


@contextlib.contextmanager
def _deep_stack() -> Iterator[None]:
    with _lock:
        usual = sys.getrecursionlimit()
        sys.setrecursionlimit(max(usual, _STACK))
        try:
            yield
        finally:
            sys.setrecursionlimit(usual)


def _read(m: Machine, claimed: Collection[str]) -> tuple[list[Any], list[tuple[int, str]]]:
    """The file's trees, which end with on_load and the snippet as functions; and its comments."""

    def is_true(condition: str, place: Place) -> bool:
        m.place, tree = place, syntax.parse_expression(condition, place)
        return bool(m.truth(evaluate(m, tree)).value)

    preprocessor, pieces = Preprocessor(m.texts, is_true), []
    for part in (PRELUDE, "globals", "on_load", m.role):
        for name in claimed if part == m.role else ():
            preprocessor.forget(name)  # R defines the model's names after the globals
        tokens = preprocessor.run(part)
        syntax.check_tokens(m.texts, part, tokens)
        body = part in ("on_load", m.role)
        text = syntax.spelt(part, syntax.with_nested_functions(tokens, depth=body))
        pieces.append(f'# 1 "{part}"\nvoid __{part}(void) {{{text}}}\n' if body else text)
    return syntax.parse(m.texts, "".join(pieces)), preprocessor.comments[m.role]


def _define_globals(m: Machine, trees: list[Any], on_load: Any) -> None:
    m.names, variables = m.names.new_child(), {}
    for tree in trees:
        m.visit(tree)
        if isinstance(tree, c_ast.FuncDef):
            statements.define(m, tree)
        elif isinstance(tree, c_ast.Decl | c_ast.Typedef):
            tree.storage = [word for word in tree.storage if word != "static"]
            variables[tree.name] = declarations.declare(m, tree, lasting=True)
    statements.run_body(m, [on_load.body], m.allocate("result", VOID))
    for name, at in variables.items():
        if at:
            declarations.seal(m, at, declarations.KEEPS_ITS_VALUE.format(name))


def _translate(
    m: Machine,
    claimed: Collection[str],
    layout: Layout,
    fixed: dict[str, float],
    open_to: Collection[str],
) -> Translation:
    for name, value in prelude.CONSTANTS.items():
        m.names[name] = m.graph.constant(value, INT if isinstance(value, int) else DOUBLE)
    (*shared, on_load, snippet), comments = _read(m, claimed)
    _define_globals(m, shared, on_load)
    frame = OpenFrame(m, layout, claimed, fixed)
    if m.role not in OF_PARAMETERS:
        inputs = frame.inputs.items()
        m.parameters = {node: name for (kind, name), node in inputs if kind == "parameter"}
        m.open_to = open_to
    result = frame.scalars["rate"] if m.role == "rate" else m.allocate("result", VOID)
    body = snippet.body.block_items or ()

    def run() -> Any:
        if m.attempt(lambda: statements.run_body(m, body, result))[0] is None:
            m.refuse("every path through the snippet ends in an error.")
        return frame.results()

    def rate(j: int) -> Any:
        frame.turn_to_event(j)
        with m.scope():
            return run()

    rates = enumerate(layout.event, 1)
    results = {name: rate(j) for j, name in rates} if m.role == "rate" else run()

    outputs = results.values() if isinstance(results, dict) else [results]
    needed = live([*outputs, *m.faults.values()])
    notes = [*m.notes]
    notes += (
        f"{text}, so it is NaN (or NA, in an int). In R its value is arbitrary."
        for node, text in m.unset_reads.items()
        if node in needed
    )
    if frame.ignores_give_log():
        notes.append(
            f"The {m.role} snippet ignores give_log. As in R, its lik is taken as a log density, "
            "which is probably wrong. End it with: if (give_log) lik = log(lik);"
        )
    warnings = tuple(dict.fromkeys(notes))
    graph = m.graph.top, frame.inputs, results, m.faults, needed
    return Translation(m.role, *graph, comments, warnings, fixed, m.work)
