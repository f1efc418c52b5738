"""Choosing the back end that goes with a sampler."""

from pypomp_core.backend.interface import Backend
from pypomp_core.base.errors import PluginError
from pypomp_core.base.registry import load_plugin
from pypomp_core.variates.primitive import current_sampler
from pypomp_core.variates.sampler import Sampler


def backend_type(sampler: Sampler | None) -> type[Backend]:
    """The class of the back end that this sampler names, or else XLA's."""
    if sampler is None or sampler.backend is None:
        return Backend
    kind = load_plugin("backend", sampler.backend)
    if not (isinstance(kind, type) and issubclass(kind, Backend)):
        raise PluginError(f"The back end '{sampler.backend}' must be a subclass of Backend.")
    return kind


def backend_for(sampler: Sampler | None) -> Backend:
    """The back end that this sampler names, or else XLA."""
    return backend_type(sampler)(sampler)


def current_backend() -> Backend:
    """The back end of the sampler that code is being compiled for."""
    return backend_for(current_sampler())
