"""The public names for the authors of methods and back ends."""

from pypomp_core.backend.interface import Backend
from pypomp_core.backend.native.tape_backend import TapeBackend
from pypomp_core.model.components.snippets import Snippet, SnippetContext, TranslatedSnippet
from pypomp_core.model.names import Layout

__all__ = ["Backend", "Layout", "Snippet", "SnippetContext", "TapeBackend", "TranslatedSnippet"]
