"""Finding plugins, and looking up what they offer."""

import functools
import pkgutil
import threading
from collections.abc import Mapping
from dataclasses import dataclass
from importlib import metadata
from typing import TYPE_CHECKING, Any

import pluggy

from pypomp_core import __version__
from pypomp_core.base import core_plugin, hooks
from pypomp_core.base.errors import PluginError, suggest, warn
from pypomp_core.base.startup import uncollected

if TYPE_CHECKING:
    import pandas as pd

KINDS = ("model", "dataset", "sampler", "resampler", "command", "reader", "result", "language")


@dataclass(frozen=True)
class Offer:
    """One named thing from one plugin."""

    kind: str
    name: str
    plugin: str
    target: Any

    def load(self) -> Any:
        if not isinstance(self.target, str):
            return self.target
        try:
            with uncollected():
                return pkgutil.resolve_name(self.target)
        except Exception as error:
            raise PluginError(
                f"The {self.kind} '{self.name}' of the plugin {self.plugin} failed to load: "
                f"{type(error).__name__}: {error}"
            ) from error


class Registry:
    """The installed plugins. One that is broken is recorded, and the others carry on."""

    def __init__(self) -> None:
        self._manager = pluggy.PluginManager(hooks.PROJECT)
        self._manager.add_hookspecs(hooks)
        self._offers: list[Offer] = []
        self.failures: dict[str, str] = {}
        self.register(core_plugin, "pypomp-core")
        for point in metadata.entry_points(group=hooks.PROJECT):
            name = f"{point.dist.name}:{point.name}" if point.dist else point.name
            try:
                self.register(point.load(), name)
            except Exception as error:
                self.failures[name] = f"{type(error).__name__}: {error}"

    def register(self, plugin: object, name: str) -> None:
        """Take all that a plugin offers, or nothing."""
        if self._manager.is_registered(plugin) or self._manager.has_plugin(name):
            raise PluginError(f"The plugin {name} is registered already.")
        try:
            _check_version(plugin)  # first, since a newer plugin may have hooks that we lack
            self._manager.register(plugin, name)
            self._manager.check_pending()
            self._offers += [offer for kind in KINDS for offer in self._ask(name, kind)]
        except Exception as error:
            self.unregister(name)
            raise PluginError(f"The plugin {name} can't be used: {error}") from error

    def unregister(self, name: str) -> None:
        if self._manager.has_plugin(name):
            self._manager.unregister(name=name)
        self._offers = [offer for offer in self._offers if offer.plugin != name]

    def _ask(self, plugin: str, kind: str) -> list[Offer]:
        others = [other for name, other in self._manager.list_name_plugin() if name != plugin]
        offers = []
        for answer in self._manager.subset_hook_caller(f"pypomp_{kind}s", others)():
            if not isinstance(answer, Mapping):
                raise TypeError(f"pypomp_{kind}s must return a dictionary, not {answer!r}.")
            if strays := [name for name in answer if not (isinstance(name, str) and name)]:
                raise TypeError(f"The names in pypomp_{kind}s must be text, not {strays[0]!r}.")
            offers += [Offer(kind, name, plugin, target) for name, target in answer.items()]
        return offers

    def offers(self, kind: str) -> list[Offer]:
        return [offer for offer in self._offers if offer.kind == kind]

    def find(self, kind: str, name: str) -> Offer:
        offers = self.offers(kind)
        found = [offer for offer in offers if offer.name == name]
        if len(found) > 1:
            plugins = " and ".join(offer.plugin for offer in found)
            raise PluginError(f"The plugins {plugins} each offer a {kind} named '{name}'.")
        if not found:
            broken = "".join(f" The plugin {name} failed to load." for name in self.failures)
            hint = suggest(str(name), (offer.name for offer in offers))
            raise PluginError(f"No plugin offers a {kind} named {name!r}. {hint}{broken}")
        return found[0]


def _check_version(plugin: object) -> None:
    needed = getattr(plugin, "PYPOMP_HOOK_VERSION", 1)
    if type(needed) is not int or needed < 1:
        raise ValueError(f"PYPOMP_HOOK_VERSION must be a whole number, 1 or more, not {needed!r}.")
    if needed > hooks.HOOK_VERSION:
        raise ValueError(
            f"it was written for version {needed} of the hooks, and pypomp-core {__version__} "
            f"has version {hooks.HOOK_VERSION}. Upgrade pypomp-core."
        )


_lock = threading.RLock()
_the_registry = functools.cache(Registry)


def registry() -> Registry:
    """This process's registry, made on first use."""
    with _lock:
        first = not _the_registry.cache_info().currsize
        found = _the_registry()
    if first:
        for name, reason in found.failures.items():
            warn(f"The plugin {name} failed to load, and is left out. {reason}")
    return found


def register_plugin(plugin: object, name: str) -> None:
    """Add a module or object with `hookimpl` functions, for this process alone."""
    registry().register(plugin, name)


def unregister_plugin(name: str) -> None:
    """Undo `register_plugin`."""
    registry().unregister(name)


def load_plugin(kind: str, name: str) -> Any:
    """What is on offer under a `kind` and a `name` of `list_plugins`, such as a reader."""
    if kind not in KINDS:
        raise PluginError(f"There is no kind of plugin named {kind!r}. {suggest(str(kind), KINDS)}")
    return registry().find(kind, name).load()


def list_plugins() -> "pd.DataFrame":
    """All that is on offer: its `kind`, `name` and `plugin`, and any `problem` with it."""
    import pandas as pd

    found = registry()
    rows = []
    for kind in KINDS:
        for offer in found.offers(kind):
            try:
                found.find(kind, offer.name)
                problem = ""
            except PluginError as error:
                problem = str(error)
            rows.append((kind, offer.name, offer.plugin, problem))
    rows += [("failed", "", name, reason) for name, reason in found.failures.items()]
    return pd.DataFrame(rows, columns=["kind", "name", "plugin", "problem"])
