"""IF2 and then gradient steps: IFAD of Tan, Hooker and Ionides (2024), arXiv:2407.03085."""

from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np

from pypomp_core.base import arguments
from pypomp_core.base.arguments import Floats, Names
from pypomp_core.base.errors import ArgumentError, FileError, listing
from pypomp_core.base.storage import PathLike
from pypomp_core.methods.gradients.ascent import Ascent, Steps
from pypomp_core.methods.gradients.result import IfadResult
from pypomp_core.methods.gradients.score import Options, chosen
from pypomp_core.methods.mle.if2 import Climb, Settings
from pypomp_core.methods.mle.result import IteratedFiltering
from pypomp_core.model.names import positive_by_name
from pypomp_core.runner.freeing import with_free
from pypomp_core.runner.problem import Problem, Runner, inherited, prepare
from pypomp_core.runner.run import run_fit
from pypomp_core.runner.runs import COMPONENTS, replicates
from pypomp_core.variates.keys import Seed

_STAGES = ("mif", "gradient")  # the folders within a checkpoint
_PER_SD = 2.5  # the default learning rate, for each unit of rw_sd
_FRACTION = 0.1


class _WarmUp(Climb):
    def report(self) -> None:
        """The starts that failed are reported once, after the gradient steps."""
        self.batch.warn()


def ifad(
    model: Any,
    /,
    Np: int | None = None,
    Nmif: int | None = None,
    Ngrad: int | None = None,
    *,
    rw_sd: Any = None,
    cooling_fraction_50: float | None = None,
    cooling_type: str | None = None,
    pars: Names = None,
    learning_rate: float | Mapping[str, float] | None = None,
    learning_fraction_50: float | None = None,
    alpha: float | None = None,
    max_jumps: float | None = None,
    params: Any = None,
    reps: int | None = None,
    seed: Seed = None,
    resampler: str | None = None,
    sampler: str | None = None,
    threads: int | None = None,
    executor: Any = None,
    checkpoint: PathLike | None = None,
    progress: bool | None = None,
    **model_args: Any,
) -> IfadResult:
    """Climb the likelihood with `Nmif` iterations of `mif`, and then `Ngrad` steps of Adam.

    Each step takes one gradient from `mop`. Without `Nmif` there are only those steps, as suits a
    result of `mif`. They move `pars`: by default the names in `learning_rate`, or else those that
    `rw_sd` walks at more than half of the times, which leaves out initial values.

    `learning_rate` is about the size of a step on the estimation scale, for all or by parameter.
    It is by default 2.5 times the parameter's `rw_sd`, and shrinks to `learning_fraction_50` (0.1)
    of itself over 50 steps. Other arguments are as in `mif` and `mop`.
    """
    if pars is None and not hasattr(learning_rate, "items") and rw_sd is None:
        pars = inherited(model, pars=None)["pars"]
    if learning_rate is None and rw_sd is None:
        learning_rate = inherited(model, learning_rate=None)["learning_rate"]
    settings = inherited(
        model, Np=Np, Ngrad=Ngrad, cooling_fraction_50=cooling_fraction_50,
        cooling_type=cooling_type, learning_fraction_50=learning_fraction_50, alpha=alpha,
        max_jumps=max_jumps, resampler=resampler, sampler=sampler,
    )  # fmt: skip
    if rw_sd is None and isinstance(model, IteratedFiltering):
        rw_sd = model._step_sizes() or None
    problem = prepare(ifad, model, params, model_args, COMPONENTS, needs_data=True)
    sizes = {} if rw_sd is None else Climb.step_sizes(rw_sd, problem)
    problem = with_free(problem, sizes, "ifad", *COMPONENTS)
    options = Options.checked(settings)
    steps = _steps(problem, settings, pars, learning_rate, sizes)
    walked = 0 if Nmif is None or np.array_equal(Nmif, 0) else arguments.count("Nmif", Nmif)
    repeats, how = replicates(reps), (settings["sampler"], threads, progress)
    folders = _folders(checkpoint)

    warm, about = None, {}
    if walked:
        first = Settings.checked(settings | {"Nmif": walked, "block": None})
        about = first.recorded

        def climb(runner: Runner) -> Climb:
            Ascent(runner, problem, options, steps, repeats)  # checks its memory before IF2 runs
            made = _WarmUp(runner, problem, first, rw_sd, repeats)
            made.warn_of_walk()
            return made

        warm = run_fit("mif", climb, seed, how, folders[0], executor)
        seed = warm.seed

    def ascend(runner: Runner) -> Ascent:
        return Ascent(runner, problem, options, steps, repeats, warm, (walked, 0), about)

    return run_fit("ifad", ascend, seed, how, folders[1], executor)


def resume_ifad(
    fit: IfadResult,
    /,
    Ngrad: int = 1,
    *,
    Np: int | None = None,
    learning_rate: float | Mapping[str, float] | None = None,
    learning_fraction_50: float | None = None,
    alpha: float | None = None,
    max_jumps: float | None = None,
    seed: Seed = None,
    resampler: str | None = None,
    sampler: str | None = None,
    threads: int | None = None,
    executor: Any = None,
    checkpoint: PathLike | None = None,
    progress: bool | None = None,
    **unknown: Any,
) -> IfadResult:
    """`Ngrad` more gradient steps, with Adam's averages and the shrinking carried on."""
    arguments.keywords("resume", unknown, resume_ifad)
    settings = inherited(
        fit, Np=Np, Ngrad=Ngrad, learning_fraction_50=learning_fraction_50, alpha=alpha,
        max_jumps=max_jumps, resampler=resampler, sampler=sampler,
    )  # fmt: skip
    (problem, reps), before = fit._begun(*COMPONENTS), fit.settings
    problem = with_free(problem, fit._moved(), "resume", *COMPONENTS)
    rates = before["learning_rate"]
    if hasattr(learning_rate, "items"):
        learning_rate = rates | positive_by_name("learning_rate", learning_rate, [*rates])
    rates = rates if learning_rate is None else learning_rate
    options, steps = Options.checked(settings), _steps(problem, settings, before["pars"], rates, {})
    about = {name: before[name] for name in before if name == "Nmif" or name.startswith("cooling")}
    about["resumed"] = fit._stages()
    counts = fit._walked, fit._iterations - fit._walked

    def ascend(runner: Runner) -> Ascent:
        return Ascent(runner, problem, options, steps, reps, fit, counts, about)

    how = settings["sampler"], threads, progress
    return run_fit("ifad", ascend, seed, how, checkpoint, executor)


def _steps(
    problem: Problem, given: Mapping[str, Any], pars: Any, rate: Any, sizes: Mapping[str, Floats]
) -> Steps:
    known = problem.model.paramnames
    rates = {name: _PER_SD * float(sd.max()) for name, sd in sizes.items() if sd.any()}
    named = [name for name, sd in sizes.items() if np.median(sd) > 0]
    if hasattr(rate, "items"):
        named = [*(own := positive_by_name("learning_rate", rate, known))]
        rates |= own
    elif rate is not None:
        rates = dict.fromkeys(known, arguments.positive("learning_rate", rate))
    if pars is None and not named:
        raise ArgumentError(
            "Name the parameters for the gradient steps, in rw_sd=, pars= or learning_rate=."
        )
    names = chosen(problem.program, named if pars is None else pars)
    if lacking := [name for name in names if name not in rates]:
        raise ArgumentError(f"There is no learning_rate for {listing(lacking)}, and no rw_sd.")
    fraction = _FRACTION if given["learning_fraction_50"] is None else given["learning_fraction_50"]
    if arguments.positive("learning_fraction_50", fraction) > 1:
        raise ArgumentError(f"learning_fraction_50 must be at most 1, not {fraction}.")
    Ngrad = arguments.count("Ngrad", given["Ngrad"])
    return Steps(Ngrad, {name: rates[name] for name in names}, float(fraction))


def _folders(checkpoint: PathLike | None) -> list[Path | None]:
    if checkpoint is None:
        return [None, None]
    folder = Path(checkpoint).expanduser()
    held = (file.name for file in folder.iterdir()) if folder.is_dir() else ()
    if others := [name for name in held if name not in _STAGES and not name.startswith(".")]:
        raise FileError(
            f"{folder} is not a checkpoint folder of ifad, and holds {listing(others, 3)}. "
            "Give a new or an empty folder."
        )
    return [folder / stage for stage in _STAGES]
