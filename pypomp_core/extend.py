"""The public names for the authors of plugins. docs/writing-a-method.md shows how they fit."""

from pypomp_core.backend.interface import Backend as Backend
from pypomp_core.backend.native.tape_backend import TapeBackend as TapeBackend
from pypomp_core.backend.reductions import total as total
from pypomp_core.base.arguments import count as count
from pypomp_core.base.arguments import positive as positive
from pypomp_core.base.arguments import real as real
from pypomp_core.base.errors import ArgumentError as ArgumentError
from pypomp_core.base.errors import ModelError as ModelError
from pypomp_core.base.errors import RunError as RunError
from pypomp_core.base.errors import warn as warn
from pypomp_core.engine.filter_context import FilterContext as FilterContext
from pypomp_core.engine.filter_context import Weights as Weights
from pypomp_core.engine.filter_step import FilterStep as FilterStep
from pypomp_core.engine.filter_step import Selection as Selection
from pypomp_core.engine.filter_step import Weighed as Weighed
from pypomp_core.engine.gaussian import normal_steps as normal_steps
from pypomp_core.engine.recursion import Particles as Particles
from pypomp_core.model.components.snippets import Snippet as Snippet
from pypomp_core.model.components.snippets import SnippetContext as SnippetContext
from pypomp_core.model.components.snippets import TranslatedSnippet as TranslatedSnippet
from pypomp_core.model.names import Layout as Layout
from pypomp_core.results.filters import PfilterResult as PfilterResult
from pypomp_core.results.method import MethodResult as MethodResult
from pypomp_core.results.prior_and_posterior import BsmcResult as BsmcResult
from pypomp_core.results.result import ModelLike as ModelLike
from pypomp_core.results.result import Result as Result
from pypomp_core.runner.algorithm import Algorithm as Algorithm
from pypomp_core.runner.algorithm import Dims as Dims
from pypomp_core.runner.algorithm import ParticleAlgorithm as ParticleAlgorithm
from pypomp_core.runner.algorithm import State as State
from pypomp_core.runner.filtering import Filtered as Filtered
from pypomp_core.runner.options import Options as Options
from pypomp_core.runner.problem import Problem as Problem
from pypomp_core.runner.run import Run as Run
from pypomp_core.runner.verbs import run_method as run_method
from pypomp_core.runner.verbs import verb as verb

__all__ = [name for name in dir() if not name.startswith("_")]
