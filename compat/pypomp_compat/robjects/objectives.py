"""R's objective functions, as ours."""

from collections.abc import Callable
from typing import Any, NoReturn

import numpy as np

import pypomp_core as pomp
from pypomp_compat.rfiles.objects import S4, RFunction
from pypomp_compat.robjects.models import FOR_THE_MODEL, Models
from pypomp_compat.robjects.probes import TRANSFORMS, read_spectra


def _state(value: S4) -> tuple[dict[str, Any], dict[str, Any]]:
    """An objective function's variables, and the arguments that all of ours take."""
    state = value.slots["env"]
    if not isinstance(state, dict):
        raise pomp.FileError(
            f"A {value.classname} keeps its state in an R environment, which is not read. "
            f"{FOR_THE_MODEL}"
        )
    fail, seed = float(state["fail.value"][0]), state.get("seed")
    return state, {
        "est": [str(name) for name in value.slots["est"]],
        "fail_value": None if np.isnan(fail) else fail,
        "seed": int(seed[0]) if seed is not None and len(seed) else None,
    }


def _trajectory_matching(value: S4, models: Models) -> pomp.Objective:
    state, common = _state(value)
    control = {name: v[0] for name, v in dict(state["ode_control"]).items()}
    return pomp.traj_objfun(models.own(state["object"].slots), ode_control=control, **common)


def _forecasting(value: S4, models: Models) -> pomp.Objective:
    state, common = _state(value)
    transform: RFunction = state["transform.data"]
    if transform.source not in TRANSFORMS:
        raise pomp.FileError(
            f"The transform.data of this nlf_objfun is an R function, which can't run here. "
            f"{FOR_THE_MODEL}"
        )
    period = float(state["period"][0])
    return pomp.nlf_objfun(
        models.own(state["object"].slots),
        lags=list(state["lags"]),
        ti=value.slots["ti"][0],
        tf=value.slots["tf"][0],
        nrbf=state["nrbf"][0],
        period=None if np.isnan(period) else period,
        tensor=bool(state["tensor"][0]),
        transform_data=TRANSFORMS[transform.source],
        **common,
    )


def _spectrum_matching(value: S4, models: Models) -> pomp.Objective:
    state, common = _state(value)
    spectra = read_spectra(state["object"], models)
    if spectra.settings["transformed"] and spectra._code is None:
        raise pomp.FileError(
            "The transform.data of this spect_match_objfun is an R function, which can't run "
            "here. Save spect(x) in R, and give spect_objfun that result with transform_data=."
        )
    return pomp.spect_objfun(spectra, weights=np.asarray(state["weights"]), **common)


def _probe_matching(value: S4, models: Models) -> NoReturn:
    est = [str(name) for name in value.slots["est"]]
    raise pomp.FileError(
        "The probes of a probe_match_objfun are R functions, which can't run here. In R, run "
        'saveRDS(probe(x), "probed.rds") on it. Then name the probes again, such as '
        'pomp.probe_mean(...), in pomp.probe_objfun(read_rds("probed.rds"), probes=[...], '
        f"est={est})."
    )


READERS: dict[str, Callable[[S4, Models], Any]] = {
    "traj_match_objfun": _trajectory_matching,
    "nlf_objfun": _forecasting,
    "spect_match_objfun": _spectrum_matching,
    "probe_match_objfun": _probe_matching,
}
