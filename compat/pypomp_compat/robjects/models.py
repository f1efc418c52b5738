"""An R `pomp` object as a model."""

import hashlib
from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd

import pypomp_core as pomp
from pypomp_compat.csnippet.frames import c_name
from pypomp_compat.csnippet.snippet import Csnippet
from pypomp_compat.rfiles.objects import S4
from pypomp_compat.robjects import c_file
from pypomp_compat.robjects.names import SLOTS, Vector, distinct, points_into, respelt
from pypomp_core.base.errors import listing, warn
from pypomp_core.model.components.roles import OPTIONAL, RATE
from pypomp_core.model.components.snippets import SnippetContext, Unavailable
from pypomp_core.model.components.steppers import Component, Stepper
from pypomp_core.model.components.trace import trace
from pypomp_core.model.components.transforms import ParameterTrans
from pypomp_core.model.data.date_rule import DateRule
from pypomp_core.model.data.periods import week_codes
from pypomp_core.model.names import Layout
from pypomp_core.model.program import default_starts

FOR_THE_MODEL = 'For its model, save as(x, "pomp") in R.'
_UNDEFINED, _R_FUNCTION = 0, 1  # two of the modes of R's `pomp_fun`
_METHODS = {
    "euler": "euler",
    "discrete": "discrete_time",
    "onestep": "onestep",
    "gillespie": "gillespie",
}
_PLAIN_ROLES = ("rinit", "dmeasure", "rmeasure", *OPTIONAL)  # each is one slot and one argument
_HELD = (
    "The rates of this Gillespie simulator vary with time. As in R, each is held until the next "
    "event or observation, or for hmax, so the paths are only approximate. For exact paths, write "
    "pomp(model, rprocess=gillespie(model.rprocess.step_fun, dict(model.rprocess.events)))."
)


def row_names(matrix: Any) -> list[str]:
    return matrix[matrix.dims[0]].values.tolist() if matrix.size else []


def our_names(model: pomp.Pomp, names: Sequence[str]) -> list[str]:
    """What this model calls each entry of a vector of parameters with these names in R."""
    others = [*model.statenames, *model.obsnames, *model.covarnames]
    return distinct("parameter", names, others)


def _named_values(slots: dict[str, Any]) -> pd.Series:
    given = slots["params"]
    return given.astype(float) if isinstance(given, pd.Series) else pd.Series(dtype=float)


def parameters(model: pomp.Pomp, slots: dict[str, Any]) -> dict[str, float]:
    given = _named_values(slots)
    return dict(zip(our_names(model, [*given.index]), given.tolist(), strict=True))


def covariates(slots: dict[str, Any], names: Sequence[str] = ()) -> Any:
    """From the slots of a `covartable`."""
    names = names or distinct("covariate", row_names(slots["table"]))
    return pomp.covariate_table(
        dict(zip(names, slots["table"].values, strict=True)),
        times=slots["times"],
        dates="numbers",
        order="linear" if slots["order"][0] == 1 else "constant",
        extrapolate="R",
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
        model = self.shared(slots)
        return model._with_values(parameters(model, slots))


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
        self.given = _named_values(slots)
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
            [*self.given.index, *self.userdata, *self.slots["accumvars"]],
            [self.method, self.map_step],
            self.observables + self.covariates,
        ])  # fmt: skip

    def _part(self, role: str, function: dict[str, Any]) -> Component:
        if function["mode"][0] == _R_FUNCTION:
            return _lacking(role, "It is an R function, which can't run here.")
        library, routine = (next(iter(function[slot]), "") for slot in ("PACKAGE", "native.fun"))
        names = tuple(name for slot in SLOTS.values() for name in function[slot])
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
        """Those that a component names."""
        if not isinstance(self.parts.get("rinit"), Csnippet):
            return self._named("statenames")
        own = [*self.functions["rinit"]["statenames"]]
        total = int(min(np.nan_to_num(self.slots.get("nstatevars", [0])[0]), 10_000))
        return own + [f"state{k + 1}" for k in range(len(own), total)]

    def _vectors(self) -> dict[str, Vector]:
        """Where two kinds share a name, the earlier kind here keeps it."""
        given, named = [*self.given.index], self._states()
        declared = [name for name in self._named("paramnames") if name not in self.given.index]
        theirs = {
            "state": named,
            "observable": self.observables,
            "covariate": self.covariates,
            "parameter": given + declared,
        }
        vectors, taken = dict[str, Vector](), list[str]()
        for kind, names in theirs.items():
            vectors[kind] = Vector(kind, names, taken)
            taken += vectors[kind].ours
        if "rinit" not in self.parts:
            # R makes a state of every name that ends in _0, even beside a parameter of that name.
            started = [name[:-2] for name in self._starts()]
            started += [name for name in named if name not in started]
            vectors["state"] = Vector("state", started, {*taken} - {*named})
        return vectors

    def _starts(self) -> list[str]:
        return [name for name in self.given.index if default_starts([name])]

    def _layout(self, vectors: dict[str, Vector]) -> Layout:
        """A renamed state or parameter is left out, if no snippet can reach it."""
        snippets = [part for part in self.parts.values() if isinstance(part, Csnippet)]
        unnamed_rows = isinstance(self._changes(), np.ndarray)
        starts = [] if "rinit" in self.parts else self._starts()
        used = {
            "state": [*self._states(), *self.slots["accumvars"]],
            "parameter": [*self._named("paramnames"), *starts],
        }
        kept, notes = {}, list[str]()
        for kind, vector in vectors.items():
            found = {vector.first(name) for name in used.get(kind, vector.theirs)}
            keeps_all = kind not in used or (kind == "state" and unnamed_rows)
            keeps_all |= any(points_into(snippet, vector) for snippet in snippets)
            idle = set() if keeps_all else vector.renamed.keys() - found
            kept[kind] = tuple(name for name in vector.ours if name not in idle)
            notes += (
                f"the {'repeated ' * (vector.first(old) != new)}{kind} '{old}' is "
                + ("left out" if new in idle else f"called '{new}'")
                for new, old in vector.renamed.items()
                if new not in idle or (kind == "parameter" and vector.first(old) == new)
            )
        if notes:
            warn(f"Each name can have only one meaning here, so {listing(notes, 20)}.")
        stepper = self._stepper(self.parts, vectors["state"])
        return Layout(**kept, event=tuple(e.name for e in stepper.events) if stepper else ())

    def _respelt(self, vectors: dict[str, Vector], layout: Layout) -> dict[str, Component]:
        """The parts under our names. R's default rinit is written out if it needs R's."""
        parts = {
            role: respelt(part, role, self.functions[role], vectors)
            if isinstance(part, Csnippet)
            else part
            for role, part in self.parts.items()
        }
        pairs = zip(vectors["state"].ours, self._starts(), strict=False)
        starts = {x: vectors["parameter"].first(start) for x, start in pairs if x in layout.state}
        if "rinit" not in parts and not starts.items() <= default_starts(layout.parameter).items():
            lines = [f"{c_name(state)} = {c_name(start)};" for state, start in starts.items()]
            parts["rinit"] = Csnippet("\n".join(lines), (*starts, *starts.values()))
        return parts

    def _checked(
        self, parts: dict[str, Component], setting: SnippetContext
    ) -> dict[str, Component]:
        """The parts, with a placeholder for each snippet that is refused."""
        parts = dict(parts)
        for role, part in parts.items():
            if isinstance(part, Csnippet):
                try:
                    part._translation(role, setting)
                except pomp.PompError as error:
                    parts[role] = _lacking(role, f"Its snippet is refused. {error}")
            if isinstance(refused := parts[role], Unavailable):
                warn(f"The model is read without its {role}. {refused.reason}")
        return parts

    def _stepper(self, parts: dict[str, Component], states: Vector, hold: bool = False) -> Any:
        if self.method is None:
            return None
        size = float(self.step[0][0]) if self.step else None
        if self.method != "gillespie":
            return Stepper(self.method, parts["rprocess"], size)
        changes = self._changes()
        changes = changes.rename(states.first) if isinstance(changes, pd.DataFrame) else changes
        return pomp.gillespie(parts["rate"], changes, size or np.inf, hold=hold)

    def _changes(self) -> Any:
        """A Gillespie simulator's matrix, with the names that it has."""
        if self.method != "gillespie":
            return None
        table = self.step[1].to_pandas()
        return table if table.index.inferred_type == "string" else table.to_numpy()

    def _varies_with_time(self, rate: Component | None, setting: SnippetContext) -> bool:
        if not isinstance(rate, Csnippet):
            return False
        reads = trace(RATE, rate.translate("rate", setting).function, setting.layout).reads
        return not reads.isdisjoint(["t", *setting.layout.covariate])

    def build(self) -> pomp.Pomp:
        slots, vectors = self.slots, self._vectors()
        layout, states = self._layout(vectors), vectors["state"]
        pairs = zip(vectors["parameter"].ours, self.given.tolist(), strict=False)
        kept = {*layout.parameter}
        values = {name: value for name, value in pairs if name in kept}
        userdata = {name: array.astype(float) for name, array in self.userdata.items()}
        setting = SnippetContext(layout, userdata, values)
        parts = self._checked(self._respelt(vectors, layout), setting)
        if hold := self._varies_with_time(parts.get("rate"), setting):
            warn(_HELD)
        given: dict[str, Any] = {r: parts.get(r) for r in _PLAIN_ROLES}
        if "skeleton" in parts:
            f, step = parts["skeleton"], self.map_step
            given["skeleton"] = pomp.vectorfield(f) if step is None else pomp.map(f, step[0])
        if layout.covariate:
            given["covar"] = covariates(self.covar, layout.covariate)
        if "toEst" in parts and "fromEst" in parts:
            given["partrans"] = _transforms(parts["toEst"], parts["fromEst"], layout)
        data = dict(zip(layout.observable, slots["data"].values, strict=False))
        if week_codes("", np.asarray(slots["times"], float), DateRule()):
            warn(
                "The model's times look like codes for weeks or months, such as 201552. They are "
                "kept as numbers, as in R, so each New Year leaves a long gap."
            )
        return pomp.pomp(
            data or None,
            dates="numbers",
            times=np.asarray(slots["times"]),
            t0=float(np.asarray(slots["t0"])[0]),
            rprocess=self._stepper(parts, states, hold),
            accumvars=[*dict.fromkeys(map(states.first, slots["accumvars"]))],
            statenames=layout.state,
            paramnames=layout.parameter,
            params=values,
            userdata=self.userdata,
            gaps="R",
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
