"""R's results of `probe` and `spect`, as ours."""

from collections.abc import Callable
from typing import Any

import numpy as np
import xarray as xr

import pypomp_core as pomp
from pypomp_compat.rfiles.objects import S4
from pypomp_compat.robjects.models import Models
from pypomp_compat.robjects.runs import FROM_R, STATUS_OK
from pypomp_core.methods.probes.spect import data_spectrum

# The transforms of data that R saves by name, and so can be run here.
TRANSFORMS: dict[str | None, Any] = {
    "identity": None,
    **{f'.Primitive("{n}")': getattr(np, n) for n in ("log", "log1p", "log10", "sqrt", "abs")},
}


def _result(kind: Any, model: pomp.Pomp, data: xr.Dataset, settings: dict[str, Any]) -> Any:
    data = data.assign(status=STATUS_OK, coef=pomp.coef(model))
    data = data.assign_coords(sim=np.arange(settings["nsim"]))
    return kind(data, model=model, settings=settings, versions=FROM_R)


def _probed(value: S4, models: Models) -> pomp.ProbeResult:
    """Read the values of a `probe` result. Its probes are R functions, which can't be read."""
    slots = value.slots
    count = len(slots["datvals"])
    given = list(getattr(slots["datvals"], "index", [""] * count))
    names = [
        name if name and given.count(name) == 1 else f"{name or 'probe'} ({place})"
        for place, name in enumerate(given, 1)
    ]
    variables = {
        **{name: ("probe", np.asarray(slots[name])) for name in ("datvals", "quantiles", "pvals")},
        "simvals": (("sim", "probe"), np.asarray(slots["simvals"])),
        "loglik": ((), float(slots["synth.loglik"][0])),
    }
    data, settings = xr.Dataset(variables, {"probe": names}), {"nsim": int(slots["nsim"][0])}
    return _result(pomp.ProbeResult, models.own(slots), data, settings)


def read_spectra(value: S4, models: Models) -> pomp.SpectResult:
    slots, model = value.slots, models.own(value.slots)
    pvals, spectrum = np.asarray(slots["pvals"]), np.asarray(slots["datspec"])
    settings: dict[str, Any] = {
        "nsim": int(slots["nsim"][0]),
        "kernel_width": int(slots["kernel.width"][0]),
        "detrend": str(slots["detrend"][0]),
        "vars": [str(name) for name in slots["vars"]],
    }
    variables = {
        "datspec": (("frequency", "observable"), spectrum),
        "simspec": (("sim", "frequency", "observable"), np.asarray(slots["simspec"])),
        "pvals": ("observable", pvals[:-1]),
        "pval_all": ((), pvals[-1]),
    }
    coords = {"frequency": np.asarray(slots["freq"]), "observable": settings["vars"]}
    transform = TRANSFORMS.get(slots["transform.data"].source)
    try:  # R saves no source for most functions, but the data's spectrum shows what one did
        plain = np.allclose(data_spectrum(model, **settings), spectrum, rtol=0, atol=1e-8)
    except pomp.PompError:
        plain = False
    settings["transformed"] = transform is not None or not plain
    result = _result(pomp.SpectResult, model, xr.Dataset(variables, coords), settings)
    result._code = transform
    return result


READERS: dict[str, Callable[[S4, Models], Any]] = {
    "probed_pomp": _probed,
    "spectd_pomp": read_spectra,
}
