"""The one loop over the equations of a traced program (a jaxpr).

Each analysis or rewriting of a model is a subclass of `Interpreter`. The subclass decides what a
value is, such as an array, a range or a node of a graph, and gives the rules for the operations.
"""

from collections.abc import Iterable, Mapping, Sequence
from typing import Any

from pypomp_core.base.jax_internals import CALLS, bind, callee, opened

Env = dict[Any, Any]  # the value of each variable


def is_literal(atom: Any) -> bool:
    """Whether an equation's operand is a number that is written into it, and not a variable."""
    return hasattr(atom, "val")


class Interpreter:
    """Evaluates a program with JAX. A subclass overrides any of the first four methods."""

    def constant(self, atom: Any, value: Any) -> Any:
        """The value that stands for a literal, or for one of the program's constants."""
        return value

    def apply(self, equation: Any, given: list[Any]) -> Sequence[Any]:
        """The results of any equation, from the values of its operands."""
        rule = self.call if equation.primitive.name in CALLS else self.operation
        return rule(equation, given)

    def call(self, equation: Any, given: list[Any]) -> Sequence[Any]:
        """The results of a call, such as `jit`. By default its program is followed inline."""
        return self.run(callee(equation), given)

    def operation(self, equation: Any, given: list[Any]) -> Sequence[Any]:
        """The results of an equation that is not a call. Branches and loops come here too."""
        return bind(equation, given)

    def run(self, program: Any, args: Sequence[Any], known: Mapping[Any, Any] = {}) -> list[Any]:
        """The program's outputs. `known` gives values for some of its constants."""
        env = self.environment(program, args, known)
        return [self.read(env, atom) for atom in opened(program).outvars]

    def environment(self, program: Any, args: Sequence[Any], known: Mapping[Any, Any] = {}) -> Env:
        """The values of all the program's variables."""
        jaxpr = opened(program)
        inputs = dict(zip(jaxpr.invars, args, strict=True))
        return self.evaluate(jaxpr.eqns, self.constants(program, known) | inputs)

    def constants(self, program: Any, known: Mapping[Any, Any] = {}) -> Env:
        """The values of the program's constants, of which `known` may give some."""
        pairs = zip(opened(program).constvars, getattr(program, "consts", ()), strict=True)
        return {var: known[var] if var in known else self.constant(var, x) for var, x in pairs}

    def evaluate(self, equations: Iterable[Any], known: Mapping[Any, Any]) -> Env:
        """`known`, with the results of these equations. A known variable keeps its value."""
        env = dict(known)
        for equation in equations:
            made = self.apply(equation, [self.read(env, atom) for atom in equation.invars])
            for var, value in zip(equation.outvars, made, strict=True):
                env.setdefault(var, value)
        return env

    def read(self, env: Env, atom: Any) -> Any:
        return self.constant(atom, atom.val) if is_literal(atom) else env[atom]
