"""The contents of an .rds or .rda file. docs/r-tables.md lists the conversions."""

import struct
from typing import Any

from pypomp_compat.rfiles.file_types import R_HEADER, file_type
from pypomp_compat.rfiles.memory_budget import MemoryBudget
from pypomp_compat.rfiles.objects import ROpaque, Workspace
from pypomp_compat.rfiles.shapes import plain
from pypomp_compat.rfiles.unpack import unpack
from pypomp_core.base.errors import FileError, LimitError
from pypomp_core.base.storage import PathLike

_HIDDEN = (".ingredients", ".system.time", ".Random.seed")
# What parsing and converting raise on bytes that R did not write.
_DAMAGE = (
    ArithmeticError,
    AssertionError,
    AttributeError,
    LookupError,
    NameError,
    NotImplementedError,
    TypeError,
    ValueError,
    Warning,
)


def load_values(path: PathLike) -> Any:
    """The object in an .rds file, or a `Workspace` (a dict by name) for an .rda file."""
    budget = MemoryBudget(path)
    return values_from(unpack(path, budget), path, budget)


def values_from(data: bytes, path: PathLike, budget: MemoryBudget) -> Any:
    from pypomp_compat.rfiles.convert import Converter, members
    from pypomp_compat.rfiles.parser import parse

    header = R_HEADER.match(data)
    if not header:
        raise FileError(f"{path} is not an .rds or .rda file. It is {file_type(data)}.")
    convert = Converter(budget).value
    try:
        root = parse(header["format"][:1], memoryview(data)[header.end() :], budget)
        if not header["workspace"]:
            return convert(root)
        workspace = Workspace()
        for name, member in members(root).items():
            try:
                workspace[name] = convert(member)
            except (*_DAMAGE, RecursionError):
                workspace[name] = ROpaque("malformed object")
        workspace.attrs = {k: plain(workspace.pop(k)) for k in _HIDDEN if k in workspace}
        return workspace
    except RecursionError:
        raise LimitError(
            f"{path} nests objects too deeply for Python's recursion limit. If you trust the "
            "file, raise that with sys.setrecursionlimit."
        ) from None
    except (EOFError, struct.error) as error:
        detail = error if isinstance(error, EOFError) else "it ends too soon"
        raise FileError(f"{path} is truncated or damaged: {detail}.") from None
    except _DAMAGE as error:
        raise FileError(
            f"{path} is damaged, or holds an R type that isn't supported: {error}."
        ) from error
