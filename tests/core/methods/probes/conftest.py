import json

import numpy as np
import pytest

import pypomp_core as pomp
from pypomp_core.engine.simulator import Paths
from pypomp_core.methods.probes import comparison
from support import R_NUMBERS


@pytest.fixture(scope="session")
def r():
    """Two series, 12 simulations of them, and what R 4.2.2 with pomp 6.4 makes of those."""
    return json.loads((R_NUMBERS / "spect.json").read_text())


@pytest.fixture
def replay(r, monkeypatch):
    """A model of R's two series, whose simulations are the very ones that R had."""

    def draw_paths(runner, problem, nsim):
        obs = np.stack([r["sim_a"], r["sim_b"]], axis=2)
        return Paths(np.zeros((*obs.shape[:2], 1)), obs, np.full(nsim, "ok", object))

    monkeypatch.setattr(comparison, "draw_paths", draw_paths)
    return pomp.pomp(
        {name: r[name] for name in ("time", "a", "b")},
        times="time",
        t0=0,
        rprocess=pomp.onestep(lambda x: {"x": x}),
        rmeasure=lambda x: {"a": x, "b": x},
        params={"x_0": 1},
    )
