"""The public names for the authors of methods and back ends."""

from pypomp_core.backend.interface import Backend
from pypomp_core.backend.native.tape_backend import TapeBackend

__all__ = ["Backend", "TapeBackend"]
