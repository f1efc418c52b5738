"""A program that runs verbs on all of JAX's devices and on one, and says what each did."""

import collections
import json
import threading

import jax

import pypomp_core as pomp
from pypomp_core.engine.time_loop import TimeLoop

events, chunks, lock = collections.Counter(), collections.Counter(), threading.Lock()
jax.monitoring.register_event_duration_secs_listener(lambda name, *_, **__: events.update([name]))
timed = TimeLoop._timed


def watched(*args):
    made = timed(*args)
    with lock:
        chunks.update({device.id for leaf in jax.tree.leaves(made[0]) for device in leaf.devices()})
    return made


def outcome(verb, **settings):
    chunks.clear()
    data = verb(model, Np=20, seed=1, sampler="portable", threads=3, **settings).to_dataset()
    bits = "".join(data[name].values.tobytes().hex() for name in ("cond_loglik", "coef"))
    return {"bits": bits, "devices": sorted(chunks)}


def outcomes(**where):
    return [
        outcome(pomp.pfilter, params=[{"a": 0.5}, {"a": 0.9}], reps=2, **where),
        outcome(pomp.mif, Nmif=2, reps=3, rw_sd={"a": 0.1}, cooling_fraction_50=0.5, **where),
    ]


TimeLoop._timed = watched
model = pomp.pomp(
    {"time": [1, 2, 3], "y": [0.3, -1.0, 0.5]},
    times="time",
    t0=0,
    rprocess=pomp.onestep(lambda x, a, key: {"x": pomp.rnorm(key, a * x, 1.0)}),
    dmeasure=lambda y, x: -((y - x) ** 2),
    params={"a": 0.7, "x_0": 0.0},
)
shared = outcomes()
with jax.default_device(jax.devices()[1]):
    alone = outcomes()
assert outcomes(device=jax.devices()[1]) == alone
compilations = sum(count for name, count in events.items() if "backend_compile" in name)
print(json.dumps({"shared": shared, "alone": alone, "compilations": compilations}))
