"""Values as JSON and arrays, and back. docs/caching.md gives the format."""

import contextlib
import math
from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
import xarray as xr

from pypomp_core.base.containers import CONTAINERS, container_name
from pypomp_core.base.digests import Digest
from pypomp_core.base.errors import ModelError
from pypomp_core.base.registry import registry
from pypomp_core.files import model_record, records
from pypomp_core.files.registered_models import ModelCache
from pypomp_core.model.panels.panel import Panel, panel_in
from pypomp_core.model.pomp import Pomp
from pypomp_core.results.labelled import indexed_by_name
from pypomp_core.results.logmeanexp import LogMeanExp
from pypomp_core.results.result import Result

_NO_CODE = (
    "A cache holds no Python code. Build the model outside the cached function, or define "
    "its components there."
)
_CHANGED = (
    "A constant that its components read has changed since the model was built, and a cache holds "
    "no Python code. Make the constant a parameter, or give it in userdata."
)


class Packer:
    """Turns a value into JSON, and gathers its arrays and models.

    A file holds no code, so a component is stored as its position among the input `callables`.
    """

    def __init__(self, callables: Sequence[Any]) -> None:
        self.arrays: list[np.ndarray] = []
        self.models: list[Any] = []
        self._places = {id(item): place for place, item in enumerate(callables)}
        self._numbers: dict[int, int] = {}

    def pack(self, value: Any) -> Any:
        kind = type(value)
        if value is None or kind in (bool, int, str) or (kind is float and math.isfinite(value)):
            return value
        if kind is list:
            return [self.pack(item) for item in value]
        if (kind is np.ndarray or isinstance(value, np.generic)) and value.dtype != object:
            if value.dtype.hasobject or (value.dtype.kind == "V" and not value.dtype.names):
                raise TypeError(f"it holds an array of the type {value.dtype}")
            self.arrays.append(np.asarray(value))
            return {"array" if kind is np.ndarray else "scalar": [len(self.arrays) - 1]}
        form, pieces = self._apart(value)
        return {form: self.pack(list(pieces))}

    def _apart(self, value: Any) -> tuple[str, Sequence[Any]]:
        if form := container_name(value):
            return form, CONTAINERS[form].apart(value)
        if isinstance(value, jax.Array):
            if jax.dtypes.issubdtype(value.dtype, jax.dtypes.prng_key):
                data = np.asarray(jax.random.key_data(value))
                return "key", [data, str(jax.random.key_impl(value))]
            return "jax", [np.asarray(value)]
        if type(value) is LogMeanExp:
            return "LogMeanExp", [value.est, value.se, value.ess]
        if isinstance(value, Pomp):
            return "model", [self._model(value), not value._absent]
        if isinstance(value, Panel):
            return "panel", [dict(value._units), value._shared]
        if isinstance(value, Result):
            if registry().find("result", value.kind).load() is not type(value):
                raise TypeError(f"it holds a {type(value).__name__}, which no plugin offers")
            return "result", [value.kind, value._data, self._reference(value._model), value._about]
        raise TypeError(f"it holds a {type(value).__name__}")

    def _reference(self, model: Pomp | Panel | None) -> Any:
        """A result's model as its number; or a panel as its units' numbers and what they share."""
        if isinstance(model, Panel):
            return [{name: self._model(unit) for name, unit in model._units.items()}, model._shared]
        return model and self._model(model)

    def _model(self, model: Pomp) -> int:
        if id(model) not in self._numbers:
            places = {role: self._places.get(id(f)) for role, f in model._parts.items() if f}
            known = None not in places.values() and not model._absent
            self._numbers[id(model)] = len(self.models)
            # A snippet's trace varies with the parameters that it holds constant.
            trace = None if model._traced and model._traced.fixed else model._trace_digest()
            record = model_record.describe(model)
            self.models.append(self.pack([record, places if known else None, trace]))
        return self._numbers[id(model)]


class Unpacker:
    """The inverse of `Packer`. The models take their components from the computation's `inputs`.

    `load` has no inputs. The models that lack their code then take it from the one `given`.
    """

    def __init__(
        self,
        arrays: Sequence[np.ndarray],
        models: Sequence[Any],
        inputs: Digest | None,
        given: Any = None,
    ) -> None:
        self._arrays, self._inputs, self._given = arrays, inputs, given
        self._built = ModelCache()
        self._models = [self._model(*self.unpack(model)) for model in models]

    def unpack(self, packed: Any) -> Any:
        if isinstance(packed, list):
            return [self.unpack(item) for item in packed]
        if not isinstance(packed, dict):
            return packed
        [(form, pieces)] = packed.items()
        match form, self.unpack(pieces):
            case "array", [number]:
                return self._arrays[number]
            case "scalar", [number]:
                return self._arrays[number][()]
            case "jax", [array]:
                return jnp.asarray(array)
            case "key", [data, impl]:
                return jax.random.wrap_key_data(jnp.asarray(data), impl=impl)
            case "model", [number, had_code]:
                if had_code and self._inputs and (reason := self._models[number]._absent):
                    raise TypeError(f"it holds a model that would lose its code. {reason[:-1]}")
                return self._models[number]
            case "panel", [units, shared]:
                return self._panel(units, shared)
            case "result", [kind, data, [numbers, shared], about]:
                panel = self._panel({name: self._models[n] for name, n in numbers.items()}, shared)
                return records.restore_result(kind, data, panel, about)
            case "result", [kind, data, number, about]:
                model = None if number is None else self._models[number]
                return records.restore_result(kind, data, model, about)
            case "LogMeanExp", pieces:
                return LogMeanExp(*pieces)
            case "DataArray", pieces:
                return indexed_by_name(CONTAINERS[form].together(*pieces))
            case _, pieces:
                return CONTAINERS[form].together(*pieces)

    def _panel(self, units: dict[str, Pomp], shared: tuple[str, ...]) -> Any:
        panel = records.checked_panel(units, shared)
        if self._given is None or not any(unit._absent for unit in units.values()):
            return panel
        return records.restore(records.describe(panel), self._given)

    def _model(self, record: xr.Dataset, places: dict[str, int] | None, trace: str | None) -> Pomp:
        if self._inputs is None:  # `load` may run in another release, whose traces differ
            found = model_record.restore(record, None, self._built)
            supplied = found._absent and self._given is not None and not panel_in(self._given)
            return model_record.restore(record, self._given) if supplied else found
        model = None
        if places is not None:
            parts = {role: self._inputs.callables[place] for role, place in places.items()}
            source = model_record.code_only_model(model_record.description_in(record), parts)
            with contextlib.suppress(ModelError):  # it can't be traced without its parameters
                model = model_record.restore(record, source, compare=False)
        model = model or model_record.restore(record, None, self._built, compare=False)
        if model._absent:
            return replace(model, _absent=_NO_CODE)
        if not trace or trace == model._trace_digest():
            return model
        # A constant has changed since the model was built. Only its first trace has the old value.
        for original in (one for one in self._inputs.described if isinstance(one, Pomp)):
            same = original._layout == model._layout and original._code == model._code
            if same and trace == original._trace_digest():
                return replace(model, _traced=original._traced)
        return replace(model, _traced=None, _absent=_CHANGED)
