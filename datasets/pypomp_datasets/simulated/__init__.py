"""One simulation of each example model that has no real data, at its default options.

Published numbers rest on these files, so they never change, even if the samplers do.
"""

import json
from importlib import resources

import numpy as np
import pandas as pd
import xarray as xr

import pypomp_core as pomp

_NOTICE = (
    "Simulated by pypomp-core 0.1.0 with its portable sampler. These are not observations, and "
    "not the numbers that R pomp's example of the same name holds. They are under the package's "
    "MIT licence."
)


def simulated(model: str) -> xr.Dataset:
    """Load the simulation that an example model has as its data, with the states behind it.

    Parameters
    ----------
    model : {"gompertz", "ou2", "ricker", "rw2", "sir", "sir2", "verhulst"}
        The name of the example.

    Returns
    -------
    xarray.Dataset
        The data `obs` over (time, observable), the `states` over (time, state), and the parameters
        `coef`. The attributes hold the simulation's `seed`, `t0` and `delta_t` (0 for none).

    Examples
    --------
    >>> truth = pomp.load_dataset("simulated", model="gompertz")["states"]
    """
    folder = resources.files(__name__)
    recipes = json.loads((folder / "settings.json").read_text(encoding="utf-8"))
    if not isinstance(model, str) or model not in recipes:
        raise pomp.ArgumentError(
            f"model must be one of {', '.join(map(repr, recipes))}, not {model!r}."
        )
    settings = recipes[model]
    header, *rows = (folder / f"{model}.csv").read_text(encoding="utf-8").splitlines()
    # NumPy's parser rounds correctly. The last bit from pandas' depends on its version.
    table = pd.DataFrame(np.loadtxt(rows, delimiter=","), columns=header.split(","))
    table = table.set_index("time")
    params, observables = settings.pop("params"), settings.pop("observables")
    states = table.drop(columns=observables)
    variables = {
        "obs": (("time", "observable"), table[observables].to_numpy()),
        "states": (("time", "state"), states.to_numpy()),
        "coef": ("parameter", list(params.values())),
    }
    coords = {
        "time": table.index.to_numpy(),
        "observable": observables,
        "state": states.columns.tolist(),
        "parameter": list(params),
    }
    return xr.Dataset(variables, coords, {**settings, "notice": _NOTICE})
