"""The signature of a user's function, without evaluating its annotations."""

import inspect
import sys
from collections.abc import Callable
from typing import Any

_OPTIONS: dict[str, Any] = {}
if sys.version_info >= (3, 14):  # an annotation may then name what only a type checker imports
    from annotationlib import Format

    _OPTIONS = {"annotation_format": Format.FORWARDREF}


def signature_of(function: Callable[..., Any]) -> inspect.Signature:
    return inspect.signature(function, **_OPTIONS)
