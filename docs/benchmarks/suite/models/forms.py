"""A model in its two forms, with what `mif` estimates."""

import os
from collections.abc import Mapping
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import pypomp_core as pomp
from pypomp_core.model.components.steppers import schedule

RDS = "PYPOMP_BENCHMARK_RDS"  # names the folder of london.rds and polio.rds
FIXTURES = Path(__file__).resolve().parents[4] / "tests/support/r/files"
FORMS = ("python", "snippets")


@dataclass(frozen=True)
class Case:
    model: pomp.Pomp  # written in Python. Every side takes its data and parameters
    code: Mapping[str, str]  # rinit, step, dmeasure and rmeasure in C
    walk: Mapping[str, float]
    ivps: Mapping[str, float]
    globals: str = ""

    @property
    def rw_sd(self) -> dict[str, Any]:
        return {**self.walk, **{name: pomp.ivp(size) for name, size in self.ivps.items()}}

    def steps(self, observations: int | None = None) -> int:
        """The steps that a particle takes through the first observations."""
        model = self.model
        return len(
            schedule(model.rprocess, model.t0, model.times[:observations], running_clock=False).t
        )

    def build(self, form: str = "python", observations: int | None = None) -> pomp.Pomp:
        """The model in one of the `FORMS`, on its first observations."""
        if form not in FORMS:
            raise ValueError(f"form must be one of {FORMS}, not {form!r}.")
        model = pomp.window(self.model, times=self.model.times[:observations])
        if form == "python":
            return model
        from pypomp_compat import Csnippet

        parts = {role: Csnippet(text) for role, text in self.code.items()}
        rprocess = replace(model.rprocess, step_fun=parts.pop("step"))
        names = model.statenames
        return pomp.pomp(model, rprocess=rprocess, statenames=names, globals=self.globals, **parts)

    def plain(self) -> dict[str, Any]:
        """All that a peer needs, in JSON's types."""
        model, covar, trans = self.model, self.model.covar, self.model.partrans

        def table(times: Any, names: Any, columns: Any) -> dict[str, list[float]]:
            return {"time": times.tolist(), **dict(zip(names, columns.tolist(), strict=True))}

        data = pomp.obs(model).transpose("observable", "time").values
        return {
            "data": table(model.times, model.obsnames, data),
            "covar": table(covar.times, covar.names, covar.values.T) if covar else None,
            "t0": float(model.t0),
            "params": {name: float(value) for name, value in model.params.items()},
            "statenames": model.statenames,
            "accumvars": model.accumvars,
            "stepper": model.rprocess.method,
            "delta_t": model.rprocess.delta_t,
            "log": trans.log,
            "logit": trans.logit,
            "barycentric": [name for group in trans.barycentric for name in group],
            **{name: dict(getattr(self, name)) for name in ("code", "walk", "ivps")},
            "globals": self.globals,
            "userdata": {name: value.tolist() for name, value in model.userdata.items()},
        }


def saved_path(name: str) -> Path:
    return Path(os.environ.get(RDS, FIXTURES), f"{name}.rds")


def saved(name: str) -> tuple[pomp.Pomp, dict[str, str]]:
    """A model as R saved it, and its C code."""
    from pypomp_compat import read_rds

    if not saved_path(name).exists():
        raise FileNotFoundError(f"Set {RDS} to the folder that holds {name}.rds.")
    model = read_rds(saved_path(name))
    parts = {role: getattr(model, role) for role in ("rinit", "dmeasure", "rmeasure")}
    parts["step"] = model.rprocess.step_fun
    return model, {role: snippet.text for role, snippet in parts.items()}
