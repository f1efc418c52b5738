"""The files, environment variables and plugins that a computation's strings name."""

import os
from collections.abc import Collection

from pypomp_core.caching.fingerprints import fingerprint
from pypomp_core.caching.watching import file_digest
from pypomp_core.registry.manager import registry

_LONGEST_NAME = 4096


def named_files(texts: Collection[str]) -> dict[str, str]:
    """The digest of each file that a string names, alone or in a folder that another names."""
    names = {text for text in texts if 0 < len(text) < _LONGEST_NAME and text.isprintable()}
    folders = [name for name in names if os.path.isdir(os.path.expanduser(name))]
    names |= {os.path.join(folder, name.lstrip("/")) for folder in folders for name in names}
    found = {name: file_digest(os.path.expanduser(name)) for name in sorted(names)}
    return {name: digest for name, digest in found.items() if digest}


def named_settings(texts: Collection[str]) -> str:
    """One digest of the environment variables and plugins that go by one of the strings."""
    variables = sorted(item for item in os.environ.items() if item[0] in texts)
    plugins = [
        (kind, offer.name, offer.load())
        for kind in ("model", "dataset", "sampler", "resampler")
        for offer in registry().offers(kind)
        if offer.name in texts
    ]
    return fingerprint([variables, plugins])
