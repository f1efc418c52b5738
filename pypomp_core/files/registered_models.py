"""A registered model in a file: the call of `load_model` that builds its code again."""

import contextlib
import functools
import json
import os
from importlib import metadata
from typing import Any

import numpy as np
import pandas as pd

from pypomp_core.base.errors import PluginError
from pypomp_core.base.registry import registry
from pypomp_core.base.signatures import signature_of
from pypomp_core.model.loaders import UNIT, load_model
from pypomp_core.model.pomp import LoadModelCall, Pomp


def json_value(value: Any) -> Any:
    """A NumPy, pandas or path value as JSON values, for the `default=` of `json.dumps`."""
    if isinstance(value, np.generic | np.ndarray):
        return value.tolist()
    if isinstance(value, pd.DataFrame):
        return value.to_dict("list")
    if isinstance(value, range | os.PathLike):
        return list(value) if isinstance(value, range) else os.fspath(value)
    raise TypeError(f"JSON can't hold a {type(value).__name__}")


def _as_json(value: Any) -> Any:
    return json.loads(json.dumps(value, default=json_value))


def describe(origin: LoadModelCall) -> dict[str, Any] | None:
    """The call as JSON values, or None if an option is more than numbers and text."""
    try:
        options = _as_json(dict(origin.options))
    except (TypeError, ValueError):
        return None
    found = {"name": origin.name, "options": options, "defaults": {}, "plugin": None}
    with contextlib.suppress(PluginError):  # it may have been unregistered since
        defaults = option_defaults(origin.name).items()
        found["defaults"] = {name: value for name, value in defaults if name not in options}
        found["plugin"] = _plugin(origin.name)
    return found


def option_defaults(name: str) -> dict[str, Any]:
    """The defaults of a registered model's options, where JSON can hold them."""
    found = {}
    for option in signature_of(registry().find("model", name).load()).parameters.values():
        with contextlib.suppress(TypeError, ValueError):  # it has no default that JSON can hold
            found[option.name] = _as_json(option.default)
    return found


def _plugin(name: str) -> str | None:
    """The package that offers a model, and its version."""
    return _release(registry().find("model", name).plugin.partition(":")[0])


@functools.cache
def _release(package: str) -> str | None:
    try:
        return f"{package} {metadata.version(package)}"
    except (metadata.PackageNotFoundError, ValueError):  # it came by `register_plugin`
        return None


def version_warning(origin: dict[str, Any]) -> str | None:
    """A warning, if the model now comes from another release of a third party's plugin."""
    then, now = origin.get("plugin"), _plugin(origin["name"])
    if not then or then == now or all(str(p).startswith("pypomp-core ") for p in (then, now)):
        return None
    return (
        f"The file was made with the model '{origin['name']}' of {then}, and this one is from "
        f"{now or 'elsewhere'}. Its code may differ. The numbers are as they were saved."
    )


class ModelCache:
    """Builds registered models from their records. A panel is built once for all of its units."""

    def __init__(self) -> None:
        self._made: dict[str, Any] = {}

    def model(self, origin: dict[str, Any]) -> Pomp:
        """Call `load_model` again. An option that was left out gets the default it had then."""
        name, then = origin["name"], origin.get("defaults", {})
        now = {option: json.dumps(value) for option, value in option_defaults(name).items()}
        moved = {n: old for n, old in then.items() if n in now and now[n] != json.dumps(old)}
        options = moved | origin["options"]
        unit = options.pop(UNIT, None)
        if (key := json.dumps([name, options])) not in self._made:
            self._made[key] = load_model(name, **options)
        return self._made[key] if unit is None else self._made[key].sel(unit=unit)
