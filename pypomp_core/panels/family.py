"""What differs between a model and a panel, for the verbs that take both."""

from typing import Any, NamedTuple

from pypomp_core.engine.job import Subject
from pypomp_core.estimation.climb import Climb
from pypomp_core.filtering.passes import Filters
from pypomp_core.filtering.result import PfilterResult
from pypomp_core.panels.panel import Panel
from pypomp_core.workflow.results import ProfileResult, SearchResult


class Family(NamedTuple):
    filters: Any
    climb: type[Climb]
    pfilter_result: type[PfilterResult]
    search_result: type[SearchResult]
    profile_result: type[ProfileResult]


def family(subject: Subject) -> Family:
    if not isinstance(subject.model, Panel):
        return Family(Filters, Climb, PfilterResult, SearchResult, ProfileResult)
    from pypomp_core.panels import climb, passes, results

    kinds = results.PanelPfilterResult, results.PanelSearchResult, results.PanelProfileResult
    return Family(passes.PanelFilters, climb.PanelClimb, *kinds)
