"""Comparing two models' code, by giving both the same states, data, covariates and parameters."""

from collections.abc import Callable, Iterator

import numpy as np
from numpy.typing import NDArray

import pypomp_core as pomp
from pypomp_compat.checking.findings import SKIPPED, Finding, finding_from, matching_names
from pypomp_compat.checking.inputs import steps_of
from pypomp_compat.checking.ranks import contrast
from pypomp_core.base.arguments import Floats
from pypomp_core.base.errors import assignments, listing, number
from pypomp_core.engine.timeline import covariates_at
from pypomp_core.methods.simulation.grid import evaluate
from pypomp_core.model.components.thinning import thins
from pypomp_core.runner.algorithm import FILTER_NEEDS
from pypomp_core.runner.options import Runner
from pypomp_core.variates.keys import derive

_PARTICLES = 64  # at each time, on which the densities are compared
_INPUTS, _DRAWS = 6000, 600_000  # the most for one component
Columns = dict[str, Floats]


class _Incomparable(Exception):
    pass


def _holding(model: pomp.Pomp) -> pomp.Pomp:
    """Make a Gillespie simulator hold its rates, so that one step shows the rates at its start."""
    if not (model.rprocess and thins(model._program("crosscheck").rprocess)):
        return model
    rates, events = model.rprocess.step_fun, dict(model.rprocess.events)
    return pomp.pomp(model, rprocess=pomp.gillespie(rates, events, hold=True))


class Components:
    """Compares the components of R's model and of a port.

    Random draws are tested at the significance `level`. The port is given R's data, covariates and
    parameters, so any difference lies in its code.
    """

    def __init__(self, r: pomp.Pomp, port: pomp.Pomp, job: Runner, level: float) -> None:
        self.r, self.port, self.job, self.level = r, port, job, level
        self._visited: tuple[Floats, Floats] | None = None

    def findings(self) -> Iterator[Finding]:
        checks: dict[str, Callable[[], Iterator[str]]] = {
            "rinit": self._rinit,
            "dmeasure": self._dmeasure,
            "rprocess": self._rprocess,
            "rmeasure": self._rmeasure,
        }
        for name, check in checks.items():
            try:
                for side, model in (("R's model", self.r), ("The port", self.port)):
                    if not getattr(model._program("crosscheck"), name):
                        raise _Incomparable(f"{side} has no {name} that runs here.")
                yield finding_from(name, check())
            except _Incomparable as reason:
                yield Finding(name, SKIPPED, str(reason))

    def _states(self) -> tuple[Floats, Floats]:
        """Particles of R's model over (time, particle, state), and the best at each time."""
        if self._visited is None:
            if unavailable := self.r._program("crosscheck").unavailable.keys() & FILTER_NEEDS:
                raise _Incomparable(
                    f"R's {listing(sorted(unavailable))} can't run here, to give states."
                )
            try:
                run = pomp.pfilter(
                    self.r, 4 * _PARTICLES, save_states="prediction", seed=self._word(0),
                    sampler=self.job.sampler_name, progress=False,
                )  # fmt: skip
            except pomp.RunError as error:
                raise _Incomparable(f"R's model fails here. {error}") from None
            states = pomp.saved_states(run)
            best = states.values[np.arange(len(states)), states["log_weight"].values.argmax(axis=1)]
            self._visited = states.values[:, :_PARTICLES], best
        return self._visited

    def _word(self, *path: int) -> int:
        return int(derive(self.job.root, -1, *path))

    def _both(
        self, component: str, t: Floats, given: Columns, draws: int
    ) -> Iterator[tuple[str, Floats, Floats]]:
        """Each shared output in R's model and in the port, over (input, draw)."""
        r, port = self.r, self.port
        inputs: Columns = {name: np.full(len(t), value) for name, value in r.params.items()}
        inputs |= zip(r.covarnames, covariates_at(r, t, r.covarnames).T, strict=True)
        inputs |= {**given, "t": t, "t0": np.full(len(t), r.t0)}
        own: Columns = {name: np.full(len(t), value) for name, value in port.params.items()}
        own |= zip(port.covarnames, covariates_at(port, t, port.covarnames).T, strict=True)
        theirs, ours = (getattr(model._program("crosscheck"), component) for model in (r, port))
        own |= {spelt: inputs[name] for name, spelt in matching_names(inputs, ours.inputs).items()}
        outputs = matching_names(theirs.outputs, ours.outputs)
        needed = frozenset().union(*(ours.depends[name] for name in outputs.values()))
        if (absent := sorted(needed - {*own, "key"})) or not outputs:
            raise _Incomparable(f"R's model has nothing named {listing(absent or ours.outputs)}.")

        made = []
        for side, (model, values) in enumerate(((r, inputs), (port, own))):
            program = model._program("crosscheck")
            traced = getattr(program, component)
            columns = {
                name: np.repeat(values.get(name, np.zeros(len(t))), draws)
                for name in traced.reads - {"key"}
            }
            word = np.uint64(self._word(1, side, *component.encode()))
            keys = derive(word, np.arange(len(t) * draws))
            results, codes = evaluate(program, component, self.job.sampler, columns, keys)
            results = np.where(codes[:, None] > 0, np.nan, results).T.reshape(-1, len(t), draws)
            made.append(dict(zip(traced.outputs, results, strict=True)))
        return ((name, made[0][name], made[1][spelt]) for name, spelt in outputs.items())

    def _draws(
        self, component: str, t: Floats, given: Columns, ignored: tuple[str, ...] = ()
    ) -> Iterator[str]:
        draws = min(_DRAWS // len(t), 20_000)
        outputs = [one for one in self._both(component, t, given, draws) if one[0] not in ignored]
        contrasts = sorted(
            ((contrast(a, b), name, a, b) for name, a, b in outputs), key=lambda c: c[0].p_value
        )
        for (p_value, n), name, a, b in contrasts:
            if p_value < self.level / len(outputs):
                theirs, ours = (f"{x[n].mean():.7g} (sd {x[n].std():.3g})" for x in (a, b))
                draw = "In one step from" if component == "rprocess" else "At"
                yield f"{draw} t={number(t[n])}, {name} is {theirs} in R and {ours} in the port."

    def _named(self, states: Floats) -> Columns:
        return dict(zip(self.r.statenames, states.T, strict=True))

    def _some(self, count: int, most: int) -> NDArray[np.int64]:
        chosen = np.random.default_rng(self._word(2)).permutation(count)[:most]
        return np.sort(chosen)

    def _rinit(self) -> Iterator[str]:
        reset = self.r._program("crosscheck").accumvars
        return self._draws("rinit", np.array([self.r.t0]), {}, ignored=reset)

    def _rprocess(self) -> Iterator[str]:
        """One step, at each of R's steps, from a state that fits the data there."""
        if len({bool(model._layout.event) for model in (self.r, self.port)}) > 1:
            raise _Incomparable("One is a Gillespie simulator, and the other takes steps.")
        steps = steps_of(self.r)
        if not len(chosen := self._some(len(steps.t), _INPUTS)):
            raise _Incomparable("R's model takes no steps.")
        intervals = np.searchsorted(steps.bounds, chosen, side="right") - 1
        states = self._named(self._states()[1][np.maximum(intervals - 1, 0)])
        held = Components(_holding(self.r), _holding(self.port), self.job, self.level)
        return held._draws("rprocess", steps.t[chosen], states | {"dt": steps.dt[chosen]})

    def _rmeasure(self) -> Iterator[str]:
        chosen = self._some(len(self.r.times), _INPUTS)
        return self._draws("rmeasure", self.r.times[chosen], self._named(self._states()[1][chosen]))

    def _dmeasure(self) -> Iterator[str]:
        """Compare the densities, except where they are negligible beside the best at their time."""
        particles, r = self._states()[0], self.r
        data = np.repeat(pomp.obs(r).values, _PARTICLES, axis=0)
        given = self._named(particles.reshape(-1, len(r.statenames)))
        given |= zip(r.obsnames, data.T, strict=True)
        t = np.repeat(r.times, _PARTICLES)
        if any("key" in model._program("crosscheck").reads("dmeasure") for model in (r, self.port)):
            some = self._some(len(t), _INPUTS)
            yield from self._draws("dmeasure", t[some], {n: x[some] for n, x in given.items()})
            return
        ((_, *sides),) = self._both("dmeasure", t, given, 1)
        a, b = (side.reshape(-1, _PARTICLES) for side in sides)
        top = np.nan_to_num(np.fmax(a, b), nan=-1e300).max(axis=1, keepdims=True)
        gaps = np.nan_to_num(np.abs(np.exp(a - top) - np.exp(b - top)), nan=1.0)
        gaps[(a == b) | (np.isnan(a) & np.isnan(b))] = 0
        if (unlike := (gaps > 1e-5).any(axis=1)).any():
            n = int(np.argmax(unlike))
            cell = n * _PARTICLES + int(np.argmax(gaps[n]))
            reads = r._program("crosscheck").reads("dmeasure")
            scene = assignments({name: x[cell] for name, x in given.items() if name in reads})
            yield (
                f"At time {number(t[cell])}, with {scene}, the log density is "
                f"{a.flat[cell]:.7g} in R and {b.flat[cell]:.7g} in the port. "
                f"They differ at {unlike.sum()} of {len(unlike)} times."
            )
