"""What differs between a model and a panel, for the verbs that take both."""

from typing import Any, NamedTuple

from pypomp_core.analysis.results import ProfileResult, SearchResult
from pypomp_core.methods.filtering.passes import Filters
from pypomp_core.methods.mle.if2 import Climb
from pypomp_core.model.panels.panel import Panel
from pypomp_core.results.filters import PfilterResult
from pypomp_core.runner.problem import Problem


class Family(NamedTuple):
    filters: Any
    climb: type[Climb]
    pfilter_result: type[PfilterResult]
    search_result: type[SearchResult]
    profile_result: type[ProfileResult]


def family(problem: Problem) -> Family:
    if not isinstance(problem.model, Panel):
        return Family(Filters, Climb, PfilterResult, SearchResult, ProfileResult)
    from pypomp_core.methods.mle import panel_if2
    from pypomp_core.results import panels
    from pypomp_core.runner import panel_runs

    kinds = panels.PanelPfilterResult, panels.PanelSearchResult, panels.PanelProfileResult
    return Family(panel_runs.PanelFilters, panel_if2.PanelClimb, *kinds)
