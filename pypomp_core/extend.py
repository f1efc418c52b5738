"""The public names for the authors of plugins. docs/writing-a-method.md shows how they fit."""

from pypomp_core.backend.interface import Backend
from pypomp_core.backend.native.tape_backend import TapeBackend
from pypomp_core.backend.reductions import total
from pypomp_core.base.arguments import count, positive, real
from pypomp_core.base.errors import ArgumentError, ModelError, RunError, warn
from pypomp_core.engine.filter_context import FilterContext, Weights
from pypomp_core.engine.filter_step import FilterStep, Selection, Weighed
from pypomp_core.engine.gaussian import normal_steps
from pypomp_core.engine.recursion import Particles
from pypomp_core.model.components.snippets import Snippet, SnippetContext, TranslatedSnippet
from pypomp_core.model.names import Layout
from pypomp_core.results.filters import PfilterResult
from pypomp_core.results.prior_and_posterior import BsmcResult
from pypomp_core.results.result import ModelLike, Result
from pypomp_core.runner.algorithm import Algorithm, Dims, ParticleAlgorithm, State
from pypomp_core.runner.filtering import Filtered
from pypomp_core.runner.options import Options
from pypomp_core.runner.problem import Problem
from pypomp_core.runner.run import Run
from pypomp_core.runner.verbs import run_method, verb

__all__ = [
    "Algorithm",
    "ArgumentError",
    "Backend",
    "BsmcResult",
    "Dims",
    "FilterContext",
    "FilterStep",
    "Filtered",
    "Layout",
    "ModelError",
    "ModelLike",
    "Options",
    "ParticleAlgorithm",
    "Particles",
    "PfilterResult",
    "Problem",
    "Result",
    "Run",
    "RunError",
    "Selection",
    "Snippet",
    "SnippetContext",
    "State",
    "TapeBackend",
    "TranslatedSnippet",
    "Weighed",
    "Weights",
    "count",
    "normal_steps",
    "positive",
    "real",
    "run_method",
    "total",
    "verb",
    "warn",
]
