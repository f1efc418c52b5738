"""The limit on the memory that reading one file may take."""

from pypomp_core.base.errors import LimitError
from pypomp_core.base.limits import _setting
from pypomp_core.base.storage import PathLike

# The bytes that one item takes up as it is read.
NUMBER, CELL, OBJECT = 8, 100, 300


class MemoryBudget:
    """The bytes that reading one file may still take. Call `spend` before each allocation."""

    def __init__(self, path: PathLike) -> None:
        self._path, self._limit = path, _setting("PYPOMP_MAX_FILE_GB", 2)
        self.left = self._limit * 1e9

    def spend(self, size: float) -> None:
        if not size >= 0:
            raise ValueError(f"it claims a size of {size}")
        self.left -= size
        if self.left < 0:
            raise LimitError(
                f"{self._path} unpacks to more than the limit of {self._limit:g} GB. If you "
                "trust the file, set the environment variable PYPOMP_MAX_FILE_GB."
            )
