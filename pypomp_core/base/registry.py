"""Finding plugins, and looking up what they offer."""

import keyword
import pkgutil
import sys
import threading
from collections.abc import Mapping
from dataclasses import dataclass
from importlib import metadata
from typing import TYPE_CHECKING, Any

import pluggy

from pypomp_core.base import core_plugin, hooks
from pypomp_core.base.errors import PluginError, suggest, warn

if TYPE_CHECKING:
    import pandas as pd

KINDS = (
    "model", "dataset", "method", "sampler", "backend", "resampler", "command", "reader", "result",
    "language",
)  # fmt: skip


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

    def register_installed(self) -> None:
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
            offers = [offer for kind in KINDS for offer in self._ask(name, kind)]
            if plugin is not core_plugin:
                _check_methods([offer.name for offer in offers if offer.kind == "method"])
            self._offers += offers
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
            f"it was written for version {needed} of the hooks, and pypomp-core "
            f"{metadata.version('pypomp-core')} has version {hooks.HOOK_VERSION}. "
            "Upgrade pypomp-core."
        )


def _check_methods(names: list[str]) -> None:
    for name in names:
        if not name.isidentifier() or keyword.iskeyword(name) or name.startswith("_"):
            raise ValueError(
                f"a method is called as pypomp_core.NAME, so it can't be named {name!r}. Use "
                "letters, digits and underscores, begin with a letter, and avoid Python's keywords."
            )
        if _belongs_to_core(name):
            raise ValueError(f"pypomp_core.{name} is the core's own. Give the method another name.")


def _belongs_to_core(name: str) -> bool:
    """Whether this is a public name or a module of `pypomp_core`."""
    core = sys.modules[hooks.PROJECT]
    modules = (module.name for module in pkgutil.iter_modules(core.__path__))
    return name in core.__all__ or name in modules


class _UnusableMethod(PluginError, AttributeError):
    """It is an AttributeError too, so that `help` and `hasattr` survive a broken plugin."""


def find_method(name: str) -> Any:
    """The method that a plugin offers under this name, or None."""
    # `from pypomp_core import extend` asks here first, perhaps while a plugin is being imported.
    if _belongs_to_core(name) or name not in method_names():
        return None
    try:
        return load_plugin("method", name)
    except PluginError as error:
        raise _UnusableMethod(str(error)) from error


def method_names() -> set[str]:
    return {offer.name for offer in registry().offers("method")}


_lock = threading.RLock()
_registry: Registry | None = None


def registry() -> Registry:
    """This process's registry, made on first use."""
    global _registry
    with _lock:
        if _registry:  # a plugin that asks while it is being imported sees those before it
            return _registry
        _registry = found = Registry()
        try:
            found.register_installed()
        except BaseException:  # after Ctrl-C, begin again
            _registry = None
            raise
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
