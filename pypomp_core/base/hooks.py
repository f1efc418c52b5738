"""The hooks through which a plugin offers things.

Each hook returns a dictionary from a name to the thing itself, or to a string
``"module:attribute"`` that is imported only when someone asks for that name.
"""

from collections.abc import Mapping
from typing import Any

import pluggy

PROJECT = "pypomp_core"

# Rises when a hook is added or asks for more. A plugin for an earlier version keeps working.
HOOK_VERSION = 2

hookimpl = pluggy.HookimplMarker(PROJECT)
_hookspec = pluggy.HookspecMarker(PROJECT)

Offers = Mapping[str, Any] | None


@_hookspec
def pypomp_models() -> Offers:
    """Functions that take keyword options and return a `Pomp` or a `Panel`."""


@_hookspec
def pypomp_datasets() -> Offers:
    """Functions that take keyword options and return an `xarray.Dataset`."""


@_hookspec
def pypomp_methods() -> Offers:
    """Verbs, such as a filter or a fitter. Each appears as ``pypomp_core.NAME``.

    A name must be a Python identifier with no leading underscore, which the core doesn't use.
    """


@_hookspec
def pypomp_samplers() -> Offers:
    """Subclasses of `Sampler`. One that can't run here raises `PluginError` when created."""


@_hookspec
def pypomp_backends() -> Offers:
    """Subclasses of `extend.Backend`. A sampler chooses one by name, in its attribute `backend`."""


@_hookspec
def pypomp_resamplers() -> Offers:
    """JAX functions ``(key, weights) -> indices``. The weights are not normalised."""


@_hookspec
def pypomp_commands() -> Offers:
    """Verbs, or functions that fill in an `ArgumentParser` and return what runs the command."""


@_hookspec
def pypomp_readers() -> Offers:
    """Functions ``(path) -> object``, named by the file suffix that they read.

    The names "params", "data" and "dates" are taken: by them the core reads tables.
    """


@_hookspec
def pypomp_results() -> Offers:
    """Subclasses of `Result`, named by their `kind`, so that `load` can open their files."""


@_hookspec
def pypomp_languages() -> Offers:
    """Subclasses of `Snippet`, named by their language, so that `load` can rebuild a model."""
