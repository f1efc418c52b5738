"""Models and datasets by their registered names."""

from collections.abc import Callable, Mapping
from dataclasses import replace
from typing import Any

import xarray as xr

from pypomp_core.base import arguments
from pypomp_core.base.errors import ArgumentError, PluginError
from pypomp_core.base.registry import registry
from pypomp_core.base.signatures import signature_of
from pypomp_core.model.panels.panel import Panel
from pypomp_core.model.pomp import LoadModelCall, Pomp

UNIT = "panel unit"  # in the options of an origin: which unit of the panel a model is


def load_model(name: str, /, **options: Any) -> Any:
    """Build one of the models that come with this package, or that a plugin offers.

    A saved result records the name and the options, so `load` can rebuild the model's code.

    Parameters
    ----------
    name : str
        The model's name, such as "measles", "sir" or "gompertz". `list_plugins` lists them all.
    **options
        The model's own options, such as ``town="London"`` for "measles".

    Returns
    -------
    Pomp or Panel
        The model, with its data and parameters.

    Examples
    --------
    >>> model = pomp.load_model("gompertz")
    >>> model.statenames, model.obsnames
    (('X',), ('Y',))
    """
    model = _build("model", name, options, Pomp, Panel)
    if isinstance(model, Pomp):
        return replace(model, _origin=LoadModelCall(name, options))
    return model._mapped(
        lambda unit, own: replace(own, _origin=LoadModelCall(name, options | {UNIT: unit}))
    )


def load_dataset(name: str, /, **options: Any) -> xr.Dataset:
    """Read one of the datasets that come with this package, or that a plugin offers.

    Parameters
    ----------
    name : str
        The dataset's name, such as "UKMeasles" or "dacca". `list_plugins` lists them all. A few
        are downloaded on first use.
    **options
        The dataset's own options.

    Returns
    -------
    Dataset
        The data. The attribute `notice` gives their source and licence.

    Examples
    --------
    >>> cholera = pomp.load_dataset("dacca")
    """
    return _build("dataset", name, options, xr.Dataset)


def _build(kind: str, name: str, options: Mapping[str, Any], *expected: type) -> Any:
    offer = registry().find(kind, name)
    built = call_with_options(f"The {kind} '{name}'", offer.load(), options)
    if not isinstance(built, expected):
        raise PluginError(
            f"The {kind} '{name}' of the plugin {offer.plugin} gave a "
            f"{type(built).__name__}, not a {expected[0].__name__}."
        )
    return built


def call_with_options(owner: str, factory: Callable[..., Any], options: Mapping[str, Any]) -> Any:
    signature = signature_of(factory)
    if not any(item.kind is item.VAR_KEYWORD for item in signature.parameters.values()):
        arguments.keywords(owner, options, factory)
    try:
        signature.bind(**options)
    except TypeError as error:
        raise ArgumentError(f"{owner} can't be built: {error}.") from None
    return factory(**options)
