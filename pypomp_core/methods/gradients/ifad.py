"""IF2 and then gradient steps: IFAD of Tan, Hooker and Ionides (2024), arXiv:2407.03085."""

from collections.abc import Mapping
from dataclasses import replace
from pathlib import Path
from typing import Any, Unpack

import numpy as np

from pypomp_core.base.arguments import Names
from pypomp_core.base.errors import FileError, listing
from pypomp_core.methods.gradients.adam import AdamSteps
from pypomp_core.methods.gradients.result import IfadResult
from pypomp_core.methods.mle.if2 import IF2
from pypomp_core.methods.mle.result import MifResult
from pypomp_core.model.parameters import Params
from pypomp_core.results.result import ModelLike
from pypomp_core.runner.algorithm import FILTER_NEEDS
from pypomp_core.runner.driver import finished, lay_out, replicates, run
from pypomp_core.runner.options import RunOptions, model_args, running
from pypomp_core.runner.prepare import inherited, prepare
from pypomp_core.runner.verbs import configured, verb

_STAGES = ("mif", "gradient")  # the folders within a checkpoint


@verb(AdamSteps, panels=False)
def ifad(
    model: ModelLike,
    /,
    Np: int | None = None,
    Nmif: int | None = None,
    Ngrad: int | None = None,
    *,
    rw_sd: Mapping[str, Any] | None = None,
    cooling_fraction_50: float | None = None,
    cooling_type: str | None = None,
    pars: Names = None,
    learning_rate: float | Mapping[str, float] | None = None,
    learning_fraction_50: float | None = None,
    alpha: float | None = None,
    max_jumps: float | None = None,
    params: Params = None,
    reps: int | None = None,
    resampler: str | None = None,
    **options: Unpack[RunOptions],
) -> IfadResult:
    """Climb the likelihood with iterations of `mif`, and then with gradient steps.

    Each step takes one gradient from `mop`, and moves by Adam's rule.

    Parameters
    ----------
    Nmif : int, optional
        The number of iterations of IF2. By default there are none, which suits a result of `mif`.
    Ngrad : int
        The number of gradient steps.
    pars : str or list of str, optional
        The parameters that those steps move. By default they are the names in `learning_rate`, or
        else those that `rw_sd` walks at more than half of the times, so not the initial values.
    learning_rate : float or dict, optional
        About the size of a step on the estimation scale, for all or by parameter. By default it
        is 2.5 times the parameter's `rw_sd`.
    learning_fraction_50 : float, default 0.1
        The fraction to which the learning rate shrinks over 50 steps.

    Returns
    -------
    IfadResult
        `coef` gives its estimates, and `traces` their path.

    References
    ----------
    Tan, Hooker and Ionides (2024), arXiv:2407.03085.

    Examples
    --------
    >>> model = pomp.load_model("gompertz")
    >>> fit = pomp.ifad(model, 200, 5, 5, rw_sd={"r": 0.02}, cooling_fraction_50=0.5, seed=1)
    """
    if pars is None and not hasattr(learning_rate, "items") and rw_sd is None:
        pars = inherited(model, pars=None)["pars"]
    if learning_rate is None and rw_sd is None:
        learning_rate = inherited(model, learning_rate=None)["learning_rate"]
    filters = {"Np": Np, "resampler": resampler}
    cooling = {"cooling_fraction_50": cooling_fraction_50, "cooling_type": cooling_type}
    if2 = configured(IF2, model, filters | cooling | {"rw_sd": rw_sd})
    own = {"Ngrad": Ngrad, "learning_fraction_50": learning_fraction_50}
    steps = configured(AdamSteps, model, filters | own | {"alpha": alpha, "max_jumps": max_jumps})
    problem = prepare(ifad, model, params, model_args(options), FILTER_NEEDS, needs_data=True)
    sizes = {} if if2.rw_sd is None else IF2.step_sizes(if2.rw_sd, problem)
    problem, repeats, folders = problem._freeing(sizes), replicates(reps), _folders(options)
    steps = replace(steps, pars=pars, learning_rate=learning_rate, _rw_sd=sizes)

    if Nmif is not None and not np.array_equal(Nmif, 0):
        with running("mif", model, {**options, "checkpoint": folders[0]}) as runner:
            lay_out(steps, problem, runner, repeats)  # so that a mistake shows before IF2 runs
            runs = finished(replace(if2, Nmif=Nmif), problem, runner, repeats)
        runs.warn()  # starts that failed are reported once, after the gradient steps
        problem = replace(problem, earlier=MifResult(runs.labelled(), model=problem.model))
        steps = replace(steps, **{n: getattr(runs.algorithm, n) for n in ("Nmif", *cooling)})
        options["seed"] = runner.seed
    with running("ifad", model, {**options, "checkpoint": folders[1]}) as runner:
        return run(steps, problem, runner, repeats)


def _folders(options: RunOptions) -> list[Path | None]:
    if (checkpoint := options.get("checkpoint")) is None:
        return [None, None]
    folder = Path(checkpoint).expanduser()
    held = (file.name for file in folder.iterdir()) if folder.is_dir() else ()
    if others := [name for name in held if name not in _STAGES and not name.startswith(".")]:
        raise FileError(
            f"{folder} is not a checkpoint folder of ifad, and holds {listing(others, 3)}. "
            "Give a new or an empty folder."
        )
    return [folder / stage for stage in _STAGES]
