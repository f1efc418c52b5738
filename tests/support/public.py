"""The public modules, which docs/compatibility.md lists."""

import pkgutil

import pypomp_compat.pypomp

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
