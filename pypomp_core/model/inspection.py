"""Showing all that a model is made of."""

import inspect
import textwrap
from typing import TextIO

from pypomp_core.base.errors import ArgumentError, assignments, listing
from pypomp_core.model.components.events import EachRate
from pypomp_core.model.components.snippets import Snippet, Unavailable
from pypomp_core.model.components.steppers import Component
from pypomp_core.model.components.transforms import SCALES
from pypomp_core.model.panels.panel import refuse_panel
from pypomp_core.model.pomp import HasModel, Pomp


def spy(model: Pomp | HasModel, /, *, file: TextIO | None = None) -> None:
    """Print all that a model is made of: its outline, transforms, events and each component's code.

    Parameters
    ----------
    model : Pomp or Result
        The model, or a result of it. For a panel, pick one unit with ``.sel(unit=...)``.
    file : text stream, optional
        Where to print. By default that is the standard output.

    Examples
    --------
    >>> pomp.spy(pomp.load_model("gompertz"))
    <Pomp: gompertz>
    ...
    """
    refuse_panel("spy", model)
    model = model._own_model() if hasattr(model, "_own_model") else model
    if not isinstance(model, Pomp):
        raise ArgumentError(f"spy takes a model or a result, not a {type(model).__name__}.")
    scales = {name: getattr(model.partrans, name) for name in SCALES}
    sections = {
        "partrans": [f"{name}: {listing(own, 1000)}" for name, own in scales.items() if own],
        "userdata": [f"{name}: {value}" for name, value in model.userdata.items()],
        "events": [
            f"{name}: {assignments(changes) if isinstance(changes, dict) else changes}"
            for name, changes in (model.rprocess.events if model.rprocess else ())
        ],
        **{role: [_source(part)] for role, part in model._parts.items() if part},
    }
    shown = (
        f"{title}\n" + textwrap.indent("\n".join(lines), "  ")
        for title, lines in sections.items()
        if lines
    )
    print(repr(model), *shown, sep="\n\n", file=file)


def _source(part: Component) -> str:
    if isinstance(part, Unavailable):
        return part.reason
    if isinstance(part, EachRate):
        return "\n".join(map(_source, part.functions))
    if isinstance(part, Snippet):
        return part.source()
    try:
        return textwrap.dedent(inspect.getsource(part)).strip()
    except (OSError, TypeError):
        return f"{part!r}, whose source is not at hand"
