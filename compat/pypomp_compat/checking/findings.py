"""What a comparison of one piece of two models finds, and how their names are matched."""

from collections.abc import Iterable
from typing import NamedTuple

from pypomp_core.model.names import binding_name

SAME, DIFFERS, SKIPPED = "same", "differs", "skipped"


class Finding(NamedTuple):
    component: str
    outcome: str
    detail: str = ""


def finding_from(component: str, differences: Iterable[str], note: str = "") -> Finding:
    """The finding for one component: "same" without differences, and else the first three."""
    found = list(differences)
    more = f" And {len(found) - 3} more." if found[3:] else ""
    return (
        Finding(component, DIFFERS, " ".join(found[:3]) + more)
        if found
        else Finding(component, SAME, note)
    )


def matching_names(theirs: Iterable[str], ours: Iterable[str]) -> dict[str, str]:
    """The port's spelling of each of R's names that it has."""
    spelling = {binding_name(name): name for name in ours}
    return {name: spelling[binding_name(name)] for name in theirs if binding_name(name) in spelling}
