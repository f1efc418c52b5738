"""Finding plugins, and looking up what they offer."""

import keyword
import pkgutil
import sys
import threading
from collections.abc import Iterator, Mapping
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
    """The plugins and what they offer. A broken plugin is recorded, and the others still work."""

    def __init__(self) -> None:
        self._plugins: dict[str, object] = {}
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
        """Add all that a plugin offers. If any of it is faulty, add nothing."""
        if name in self._plugins or plugin in self._plugins.values():
            raise PluginError(f"The plugin {name} is registered already.")
        try:
            _check_version(plugin)  # first, since a newer plugin may have hooks that we lack
            offers = list(_offers_of(plugin, name))
            if plugin is not core_plugin:
                check_method_names([offer.name for offer in offers if offer.kind == "method"])
        except Exception as error:
            raise PluginError(f"The plugin {name} can't be used: {error}") from error
        self._plugins[name] = plugin
        self._offers += offers

    def unregister(self, name: str) -> None:
        self._plugins.pop(name, None)
        self._offers = [offer for offer in self._offers if offer.plugin != name]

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


def _offers_of(plugin: object, name: str) -> Iterator[Offer]:
    """Call each of a plugin's hooks, after pluggy has checked their names and signatures."""
    manager = pluggy.PluginManager(hooks.PROJECT)
    manager.add_hookspecs(hooks)
    manager.register(plugin, name)
    manager.check_pending()
    for kind in KINDS:
        for answer in getattr(manager.hook, f"pypomp_{kind}s")():
            if not isinstance(answer, Mapping):
                raise TypeError(f"pypomp_{kind}s must return a dictionary, not {answer!r}.")
            for offered, target in answer.items():
                if not (isinstance(offered, str) and offered):
                    raise TypeError(f"The names in pypomp_{kind}s must be text, not {offered!r}.")
                yield Offer(kind, offered, name, target)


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


def check_method_names(names: list[str]) -> None:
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
    """A method failed to load. As an AttributeError, it doesn't break `help` or `hasattr`."""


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
    """Add a plugin to this process, without installing a package.

    The workers of an executor don't get it. An installed plugin needs no such call, since its entry
    point is found.

    Parameters
    ----------
    plugin : module or object
        It has functions that are marked with `hookimpl`.
    name : str
        The name under which `list_plugins` shows it.

    Raises
    ------
    PluginError
        If the name is taken or the plugin is faulty. Nothing of it is then added.

    Examples
    --------
    >>> class MyPlugin:
    ...     @pomp.hookimpl
    ...     def pypomp_models(self):
    ...         return {"my_model": lambda: pomp.load_model("gompertz")}
    >>> pomp.register_plugin(MyPlugin(), "mine")
    >>> model = pomp.load_model("my_model")
    >>> pomp.unregister_plugin("mine")
    """
    registry().register(plugin, name)


def unregister_plugin(name: str) -> None:
    """Remove a plugin, and all that it offers, from this process.

    Parameters
    ----------
    name : str
        The name that was given to `register_plugin`. An unknown name is ignored.

    Examples
    --------
    >>> class MyPlugin:
    ...     @pomp.hookimpl
    ...     def pypomp_models(self):
    ...         return {"my_model": lambda: pomp.load_model("gompertz")}
    >>> pomp.register_plugin(MyPlugin(), "mine")
    >>> pomp.unregister_plugin("mine")
    >>> "my_model" in pomp.list_plugins()["name"].values
    False
    """
    registry().unregister(name)


def load_plugin(kind: str, name: str) -> Any:
    """Import one thing that a plugin offers, such as a sampler or a reader.

    Parameters
    ----------
    kind : str
        One of "model", "dataset", "method", "sampler", "backend", "resampler", "command", "reader",
        "result" and "language".
    name : str
        Its name, as `list_plugins` shows it.

    Returns
    -------
    object
        The function or class itself. It has not been called.

    Raises
    ------
    PluginError
        If no plugin offers it, if two do, or if it can't be imported.

    Examples
    --------
    >>> systematic = pomp.load_plugin("resampler", "systematic")
    >>> systematic(jax.random.key(1), jnp.array([0.0, 1.0, 0.0])).tolist()
    [1, 1, 1]
    """
    if kind not in KINDS:
        raise PluginError(f"There is no kind of plugin named {kind!r}. {suggest(str(kind), KINDS)}")
    return registry().find(kind, name).load()


def list_plugins() -> "pd.DataFrame":
    """List all that the installed plugins offer, without importing it.

    Returns
    -------
    pandas.DataFrame
        One row for each thing, with its `kind`, its `name`, its `plugin`, and any `problem` such as
        a clash of names. A plugin that failed to load has a row of the kind "failed".

    Examples
    --------
    >>> offers = pomp.list_plugins()
    >>> "measles" in offers.query("kind == 'model'")["name"].values
    True
    """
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
