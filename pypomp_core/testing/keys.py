"""Whether each draw of a component has a key of its own."""

from pypomp_core.errors import listing
from pypomp_core.model.pomp import Pomp
from pypomp_core.model.sources import Snippet
from pypomp_core.testing.report import PASSED, SKIPPED, Finding

_MAY_DRAW = ("rinit", "rprocess", "dmeasure", "rmeasure", "rprior")


def check_keys(model: Pomp) -> Finding:
    """A model that misuses a key can't be built, so this only reports what was examined then."""
    program = model._program("check")
    drawing = [
        name
        for name in _MAY_DRAW
        if (traced := getattr(program, name)) and "key" in traced.reads
        if not isinstance(model._parts[name], Snippet | None)
    ]
    if not drawing:
        return Finding(SKIPPED, "No Python function of the model draws with a key.")
    return Finding(PASSED, f"Each draw has its own, in {listing(drawing)}.")
