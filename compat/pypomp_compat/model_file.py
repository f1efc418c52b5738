"""`translate`: a model of C snippets as a Python file that stands alone."""

import re
from collections.abc import Iterable, Iterator, Mapping
from typing import Any

import pypomp_core as pomp
from pypomp_compat.csnippet.emit import bracketed, quoted
from pypomp_compat.csnippet.snippet import Csnippet
from pypomp_core.base.errors import warn
from pypomp_core.model.components.roles import OPTIONAL
from pypomp_core.model.components.snippets import SnippetContext, Unavailable
from pypomp_core.model.data.date_rule import DateRule
from pypomp_core.model.data.dates import date_text
from pypomp_core.model.data.periods import week_codes
from pypomp_core.model.data.tables import Table
from pypomp_core.model.panels.panel import refuse_panel
from pypomp_core.model.parameters import LABELS
from pypomp_core.model.program import in_memory

_HEAD = '''"""A model translated from C snippets. It is ordinary Python: edit it as you like.

Each function serves one particle, and its arguments bind by name. `rmath` has C's and R's
functions with C's arguments. Both arms of a branch are computed, and `jnp.where` picks one.
"""

'''
_IMPORTS = {
    "jnp.": "import jax.numpy as jnp",
    "nan": "from math import inf, nan",
    "pomp.": "import pypomp_core as pomp",
    "c99.": "from pypomp_compat import c99",
    "rmath.": "from pypomp_compat import rmath",
}


def translate(model: pomp.Pomp | pomp.Result, /) -> str:
    """Translate a model of C snippets into a Python file that stands alone.

    The file holds the very code that the snippets run, so one seed gives the same results from
    both.

    Parameters
    ----------
    model : Pomp or Result
        A model whose components are C snippets, such as one from `read_rds`.

    Returns
    -------
    str
        The text of a Python file. Its object `model` is this model, with its data.

    Examples
    --------
    >>> import pypomp_compat as compat
    >>> decay = pomp.pomp(
    ...     times=[1, 2, 3],
    ...     t0=0,
    ...     rprocess=pomp.discrete_time(compat.Csnippet("N = rbinom(N, p);")),
    ...     statenames=["N"],
    ...     params={"N_0": 100, "p": 0.8},
    ... )
    >>> "rmath.rbinom(" in compat.translate(decay)
    True
    """
    refuse_panel("translate", model)
    if not isinstance(model, pomp.Pomp | pomp.Result):
        raise pomp.ArgumentError(f"translate takes a model, not a {type(model).__name__}.")
    model = model if isinstance(model, pomp.Pomp) else model.model
    model._program("translate")
    functions = dict(_functions(model))
    tables = list(_tables(model))
    call = "\n".join(
        ["model = pomp.pomp(", *(f"    {a}," for a in _arguments(model, functions)), ")"]
    )
    body = "\n\n".join(functions.values()) + "\n\n" + "\n".join(tables) + "\n" + call + "\n"
    wanted = {mark for mark in _IMPORTS if mark in body} - {"nan"}
    wanted |= {"nan"} if re.search(r"\b(nan|inf)\b", "".join(tables)) else set()
    return _HEAD + "".join(f"{_IMPORTS[m]}\n" for m in _IMPORTS if m in wanted) + "\n\n" + body


def _functions(model: pomp.Pomp) -> Iterator[tuple[str, str]]:
    setting = SnippetContext(in_memory(model._layout, model._parts), model._userdata, model._values)
    for role, part in model._parts.items():
        if isinstance(part, Csnippet):
            yield role, part._translation(role, setting).source
        elif isinstance(part, Unavailable):
            warn(f"The file lacks {role}. {part.reason}")
            # Leaving these out would mean something: the default rinit, or no transform.
            if role in ("rinit", "toEst", "fromEst"):
                yield role, f"def {role}():\n    raise NotImplementedError({part.reason!a})\n"
        elif part:
            raise pomp.ModelError(f"This model's {role} is Python already, so it can't be written.")


def _numbers(head: str, values: Any, pad: str, tail: str = "]") -> str:
    words = [repr(value).removesuffix(".0") for value in values.tolist()]
    return bracketed(f"{pad}{head}[", [w if w != "-0" else "-0.0" for w in words], tail, pad)


def _columns(name: str, table: Table) -> str:
    columns = zip(table.names, table.values.T, strict=True)
    rows = (_numbers(f"{quoted(own)}: ", values, "    ", "],") for own, values in columns)
    return "\n".join([f"{name} = {{", *rows, "}\n"])


def _dictionary(head: str, values: Mapping[str, float], pad: str = "", tail: str = "}") -> str:
    return bracketed(head, [f"{quoted(name)}: {x!r}" for name, x in values.items()], tail, pad)


def _by_name(changes: Any, model: pomp.Pomp) -> dict[str, float]:
    named = changes if isinstance(changes, dict) else zip(model.statenames, changes, strict=True)
    return {name: change for name, change in dict(named).items() if change}


def _tables(model: pomp.Pomp) -> Iterator[str]:
    yield _dictionary("PARAMS = {", model.params) + "\n"
    if model.rprocess and model.rprocess.events:
        events = (
            _dictionary(f"    {quoted(name)}: {{", _by_name(changes, model), "    ", "},")
            for name, changes in model.rprocess.events
        )
        yield "\n".join(["# What each event adds to the states.\nEVENTS = {", *events, "}\n"])
    yield _numbers("TIMES = ", model.times, "") + "\n"
    if model._data:
        yield _columns("DATA", model._data)
    if model.covar:
        yield _numbers("COVARIATE_TIMES = ", model.covar.times, "") + "\n"
        yield _columns("COVARIATES", model.covar)


def _names(argument: str, names: Iterable[str], pad: str = "    ") -> str:
    return bracketed(f"{pad}{argument}=[", [quoted(name) for name in names], "]", pad).lstrip()


def _step_size(delta_t: float) -> str:
    inverse = round(1 / delta_t, 4)
    return f"1 / {inverse:.12g}" if inverse > 1 and 1 / inverse == delta_t else repr(delta_t)


def _arguments(model: pomp.Pomp, written: Mapping[str, str]) -> Iterator[str]:
    yield from ("DATA" if model._data else "None", "times=TIMES", f"t0={model.t0!r}")
    if not model._calendar and week_codes("", model.times, DateRule()):
        yield 'dates="numbers"'
    if calendar := model._calendar:
        yield f"time_unit={quoted(calendar.unit)}"
        if not calendar.at_origin:
            yield f"time_origin={quoted(date_text(calendar.origin))}"
    for role, holder in (("rprocess", model.rprocess), ("skeleton", model.skeleton)):
        if holder and role in written:
            size = "" if holder.delta_t is None else f", delta_t={_step_size(holder.delta_t)}"
            yield f"{role}=pomp.{holder.method}({role}{size})"
    if model.rprocess and "rate" in written:
        size = (
            "" if model.rprocess.delta_t is None else f", hmax={_step_size(model.rprocess.delta_t)}"
        )
        hold = ", hold=True" * model.rprocess.hold
        yield f"rprocess=pomp.gillespie(rate, EVENTS{size}{hold})"
    roles = ("rinit", "dmeasure", "rmeasure", *OPTIONAL)
    yield from (f"{role}={role}" for role in roles if role in written)
    if model.covar:
        order = quoted(model.covar.order)
        if model.covar.extrapolate:
            order += f", extrapolate={quoted(model.covar.extrapolate)}"
        if week_codes("", model.covar.times, DateRule()):
            order += ', dates="numbers"'
        yield f"covar=pomp.covariate_table(COVARIATES, times=COVARIATE_TIMES, order={order})"
    scales, inner = model.partrans, " " * 8
    entries = [f"{role}={role}" for role in ("toEst", "fromEst") if role in written]
    entries += [
        _names(s, getattr(scales, s), inner) for s in ("log", "logit") if getattr(scales, s)
    ]
    if scales.barycentric:
        groups = (f"[{', '.join(map(quoted, group))}]" for group in scales.barycentric)
        entries.append(f"barycentric=[{', '.join(groups)}]")
    if entries:
        yield (
            "partrans=pomp.parameter_trans(\n"
            + "".join(f"{inner}{e},\n" for e in entries)
            + "    )"
        )
    declared = [name for name in model.paramnames if name not in model.params or name in LABELS]
    lists = {
        "accumvars": model.accumvars,
        "statenames": model.statenames,
        "paramnames": declared,
        "obsnames": () if model._data else model.obsnames,
    }
    yield from (_names(argument, names) for argument, names in lists.items() if names)
    if model._gaps:
        yield f"gaps={quoted(model._gaps)}"
    yield "params=PARAMS"
