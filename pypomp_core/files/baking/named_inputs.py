"""The files, environment variables, plugins and libraries that a computation names."""

import os
from collections.abc import Collection

from pypomp_core.base.digests import fingerprint
from pypomp_core.base.registry import registry
from pypomp_core.files.baking.archive import is_archive
from pypomp_core.files.baking.monitor import COMPILED_TESTS
from pypomp_core.files.baking.path_states import file_digest

_LONGEST_NAME = 4096
# These reach files or servers from compiled code, which raises no audit event.
_UNTRACKED_LIBRARIES = frozenset(
    """MySQLdb adbc_driver_manager connectorx duckdb fiona grpc netCDF4 oracledb osgeo psycopg
    psycopg2 pycurl pymssql pyodbc pyogrio rasterio rpy2 zmq""".split()  # noqa: SIM905
)
# The monitor sees a call of one of these only if the function is looked up in its module.
_WRAPPED_BY_NAME = {
    **{f"{os.name}.{name}": ("os", name) for name in ("stat", "lstat", "access")},
    **{f"{os.name}.{test.__name__}": ("os.path", name) for name, test in COMPILED_TESTS.items()},
}


def named_files(texts: Collection[str]) -> dict[str, str]:
    """The digest of each file that a string names, alone or in a folder that another names."""
    names = {text for text in texts if 0 < len(text) < _LONGEST_NAME and text.isprintable()}
    folders = [name for name in names if os.path.isdir(os.path.expanduser(name))]
    inner = {name.lstrip("/" + os.sep) for name in names}
    names |= {os.path.join(folder, name) for folder in folders for name in inner}
    found = {name: file_digest(os.path.expanduser(name)) for name in sorted(names)}
    return {name: digest for name, digest in found.items() if digest and not _is_cache(name)}


def _is_cache(name: str) -> bool:
    """Whether `bake` wrote this file.

    A function may name its own cache or an inner one, so a cache counts only if it is loaded.
    """
    with open(os.path.expanduser(name), "rb") as file:
        return is_archive(file)


def untracked_libraries(libraries: Collection[str]) -> set[str]:
    """Why a computation that uses these modules and functions can't be followed, if it can't."""
    tops = {name.partition(".")[0] for name in libraries}
    compiled = tops & _UNTRACKED_LIBRARIES
    unwrapped = [
        f"{name} from {module} (write {module}.{name})"
        for own, (module, name) in _WRAPPED_BY_NAME.items()
        if own in libraries
    ]
    reasons = {f"uses {name}, which reads from compiled code" for name in compiled}
    return reasons | {f"has imported {what}" for what in unwrapped}


def named_settings(texts: Collection[str]) -> str:
    """One digest of the environment variables and plugins that go by one of the strings."""
    names = {text.upper() for text in texts} if os.name == "nt" else texts  # as os.environ has them
    variables = sorted(item for item in os.environ.items() if item[0] in names)
    plugins = [
        (kind, offer.name, offer.load())
        for kind in ("model", "dataset", "sampler", "resampler")
        for offer in registry().offers(kind)
        if offer.name in texts
    ]
    return fingerprint([variables, plugins])
