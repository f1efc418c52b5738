"""The public modules, which docs/compatibility.md lists."""

import importlib
import pkgutil

import pypomp_compat.pypomp
import pypomp_core as pomp

MODULES = [
    "pypomp_core",
    "pypomp_core.extend",
    "pypomp_core.testing",
    "pypomp_compat",
    "pypomp_compat.c99",
    "pypomp_compat.rmath",
    "pypomp_compat.pypomp",
    *(
        found.name
        for found in pkgutil.walk_packages(pypomp_compat.pypomp.__path__, "pypomp_compat.pypomp.")
        if "._" not in found.name
    ),
    "pypomp_plugins.tsir",
    "pypomp_plugins.models.measles",
]


def offers():
    """The rows of `list_plugins` that come with this distribution."""
    found = pomp.list_plugins()
    return found[found["plugin"].str.split(":").str[0] == "pypomp-core"]


def public_names():
    """Each public thing by its full name, with the methods of the built-in plugins."""
    found = {}
    for module in map(importlib.import_module, MODULES):
        found |= {f"{module.__name__}.{name}": getattr(module, name) for name in module.__all__}
    methods = offers().query("kind == 'method'")["name"]
    return found | {f"pypomp_core.{name}": pomp.load_plugin("method", name) for name in methods}
