"""An R `pomp` object as a model."""

import hashlib
from typing import Any

import numpy as np
import pandas as pd

import pypomp_core as pomp
from pypomp_compat.csnippet.snippet import Csnippet
from pypomp_compat.rfiles.objects import S4
from pypomp_compat.robjects import c_file
from pypomp_core.errors import listing, warn
from pypomp_core.model.names import Layout, binding_name
from pypomp_core.model.program import default_starts
from pypomp_core.model.roles import OPTIONAL
from pypomp_core.model.sources import Setting, Unavailable
from pypomp_core.model.steppers import Component, Stepper
from pypomp_core.model.transforms import ParameterTrans

FOR_THE_MODEL = 'For its model, save as(x, "pomp") in R.'
_UNDEFINED, _R_FUNCTION = 0, 1  # two of the modes of R's `pomp_fun`
_METHODS = {
    "euler": "euler",
    "discrete": "discrete_time",
    "onestep": "onestep",
    "gillespie": "gillespie",
}
_PLAIN_ROLES = ("rinit", "dmeasure", "rmeasure", *OPTIONAL)  # each is one slot and one argument
_NAME_SLOTS = ("statenames", "paramnames", "obsnames", "covarnames")


def row_names(matrix: Any) -> list[str]:
    return matrix[matrix.dims[0]].values.tolist() if matrix.size else []


def parameters(slots: dict[str, Any]) -> dict[str, float]:
    """Of two values with one name R reads the first."""
    given = slots["params"]
    if not isinstance(given, pd.Series):
        return {}
    return given[~given.index.duplicated()].astype(float).to_dict()


def covariates(slots: dict[str, Any]) -> Any:
    """From the slots of a `covartable`."""
    return pomp.covariate_table(
        dict(zip(row_names(slots["table"]), slots["table"].values, strict=True)),
        times=slots["times"],
        order="linear" if slots["order"][0] == 1 else "constant",
    )


class Models:
    """Builds each distinct model of a file once: each saved result holds its own copy."""

    def __init__(self) -> None:
        self._built: dict[bytes, pomp.Pomp] = {}

    def shared(self, slots: dict[str, Any]) -> pomp.Pomp:
        """The model, at the parameters of the first object that had it."""
        recipe = _Recipe(slots)
        key = hashlib.sha256(recipe.identity().encode()).digest()
        if key not in self._built:
            self._built[key] = recipe.build()
        return self._built[key]

    def own(self, slots: dict[str, Any]) -> pomp.Pomp:
        return self.shared(slots)._with_values(parameters(slots))


class _Recipe:
    def __init__(self, slots: dict[str, Any]) -> None:
        self.slots = slots
        process, partrans = slots["rprocess"].slots, slots["partrans"].slots
        functions = {
            **{role: slots.get(role) for role in _PLAIN_ROLES},
            "rprocess": process["step.fn"],
            "rate": process["rate.fn"],
            "skeleton": slots["skeleton"].slots["skel.fn"],
            "toEst": partrans["to"],
            "fromEst": partrans["from"],
        }
        self.functions = {
            role: function.slots
            for role, function in functions.items()
            if isinstance(function, S4) and function.slots["mode"][0] != _UNDEFINED
        }
        self.parts = {role: self._part(role, own) for role, own in self.functions.items()}
        self.values = parameters(slots)
        self.method = _METHODS.get(slots["rprocess"].classname.removesuffix("RprocPlugin"))
        self.step = [process[name] for name in ("delta.t", "hmax", "v") if name in process]
        self.map_step = slots["skeleton"].slots.get("delta.t")
        self.covar = slots["covar"].slots
        self.covariates, self.observables = row_names(self.covar["table"]), row_names(slots["data"])
        userdata = slots["userdata"] if isinstance(slots["userdata"], dict) else {}
        self.userdata = {
            name: array
            for name, value in userdata.items()
            if not isinstance(value, list | dict)
            and (array := np.asarray(value)).dtype.kind in "biuf"
        }

    def identity(self) -> str:
        arrays = [self.slots[name] for name in ("data", "times", "t0")]
        arrays += [self.covar[name] for name in ("times", "table", "order")]
        arrays += [*self.step, *self.userdata.values()]
        return repr([
            [np.asarray(array, float).tobytes() for array in arrays],
            {role: vars(part) for role, part in self.parts.items()},
            [*self.values, *self.userdata, *self.slots["accumvars"], self.method, self.map_step],
            self.observables + self.covariates,
        ])  # fmt: skip

    def _part(self, role: str, function: dict[str, Any]) -> Component:
        if function["mode"][0] == _R_FUNCTION:
            return _lacking(role, "It is an R function, which can't run here.")
        library, routine = (next(iter(function[slot]), "") for slot in ("PACKAGE", "native.fun"))
        names = tuple(name for slot in _NAME_SLOTS for name in function[slot])
        for entry in self.slots["solibs"]:
            source = "\n".join(entry.get("src", ())) if entry["name"][0] == library else ""
            if snippet := c_file.extract(source, routine, names):
                return snippet
        return _lacking(
            role, f"It is the precompiled routine {routine!r}, whose code R doesn't save."
        )

    def _named(self, slot: str) -> list[str]:
        return [*dict.fromkeys(name for own in self.functions.values() for name in own[slot])]

    def _states(self) -> list[str]:
        used = self._named("statenames")
        if isinstance(self.parts.get("rinit"), Csnippet):
            own = [*self.functions["rinit"]["statenames"]]
            total = int(min(np.nan_to_num(self.slots.get("nstatevars", [0])[0]), 10_000))
            return own + [f"state{k + 1}" for k in range(len(own), total)]
        if "rinit" in self.parts:
            return used
        # R makes a state of every name that ends in _0, even beside a parameter of that name.
        others = {*self.values, *self.covariates, *self.observables}
        started = [name for name in default_starts([*self.values]) if name not in others]
        return [*dict.fromkeys([*started, *used])]

    def _layout(self) -> Layout:
        states = self._states()
        taken = {binding_name(name) for name in (*states, *self.covariates, *self.observables)}
        if unused := [name for name in self.values if binding_name(name) in taken]:
            warn(f"The parameter {listing(unused)} is left out: the name means something else too.")
        kept = [name for name in self.values if name not in unused]
        names = dict.fromkeys([*kept, *self._named("paramnames")])
        stepper = self._stepper(self.parts)
        events = [event.name for event in stepper.events] if stepper else []
        return Layout(*map(tuple, (states, names, self.covariates, self.observables, events)))

    def _checked(self, layout: Layout) -> dict[str, Component]:
        """The parts, with a placeholder for each snippet that is refused."""
        parts = dict(self.parts)
        userdata = {name: values.astype(float) for name, values in self.userdata.items()}
        for role, part in self.parts.items():
            if isinstance(part, Csnippet):
                try:
                    part._translation(role, Setting(layout, userdata, self.values))
                except pomp.PompError as error:
                    parts[role] = _lacking(role, f"Its snippet is refused. {error}")
            if isinstance(refused := parts[role], Unavailable):
                warn(f"The model is read without its {role}. {refused.reason}")
        return parts

    def _stepper(self, parts: dict[str, Component]) -> Stepper | None:
        if self.method is None:
            return None
        size = float(self.step[0][0]) if self.step else None
        if self.method != "gillespie":
            return Stepper(self.method, parts["rprocess"], size)
        return pomp.gillespie(parts["rate"], self._changes(), size or np.inf)

    def _changes(self) -> Any:
        """A Gillespie simulator's matrix, with the names that it has."""
        table = self.step[1].to_pandas()
        return table if table.index.inferred_type == "string" else table.to_numpy()

    def build(self) -> pomp.Pomp:
        slots, layout = self.slots, self._layout()
        parts = self._checked(layout)
        given: dict[str, Any] = {r: parts.get(r) for r in _PLAIN_ROLES}
        if "skeleton" in parts:
            f, step = parts["skeleton"], self.map_step
            given["skeleton"] = pomp.vectorfield(f) if step is None else pomp.map(f, step[0])
        if layout.covariate:
            given["covar"] = covariates(self.covar)
        if "toEst" in parts and "fromEst" in parts:
            given["partrans"] = _transforms(parts["toEst"], parts["fromEst"], layout)
        data = dict(zip(layout.observable, slots["data"].values, strict=False))
        return pomp.pomp(
            data or None,
            times=np.asarray(slots["times"]),
            t0=float(np.asarray(slots["t0"])[0]),
            rprocess=self._stepper(parts),
            accumvars=[*dict.fromkeys(slots["accumvars"])],
            statenames=layout.state,
            paramnames=layout.parameter,
            params={name: self.values[name] for name in layout.parameter if name in self.values},
            userdata=self.userdata,
            **given,
        )


def _transforms(to: Component, back: Component, layout: Layout) -> ParameterTrans:
    if isinstance(to, Csnippet) and isinstance(back, Csnippet):
        return c_file.transforms(to, back, layout.parameter)
    return pomp.parameter_trans(to, back)


def _lacking(role: str, reason: str) -> Unavailable:
    how = {
        "rprocess": "rprocess=euler(step, delta_t)",
        "rate": "rprocess=gillespie(rates, v)",
        "skeleton": "skeleton=vectorfield(f)",
        "toEst": "partrans=parameter_trans(...)",
        "fromEst": "partrans=parameter_trans(...)",
    }.get(role, f"{role}=...")
    return Unavailable(f"{reason} Supply a function or a Csnippet: pomp(model, {how}).")
