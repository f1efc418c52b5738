"""Simulating states and observations."""

from typing import Unpack

import numpy as np

from pypomp_core.base import arguments
from pypomp_core.methods.simulation.paths import Simulate, check_size
from pypomp_core.methods.simulation.result import Simulation
from pypomp_core.model.panels.panel import Panel
from pypomp_core.model.parameters import Params
from pypomp_core.model.pomp import Pomp
from pypomp_core.results.posterior import Posterior
from pypomp_core.results.result import ModelLike, Result
from pypomp_core.runner.driver import run
from pypomp_core.runner.options import RunOptions, model_args, running
from pypomp_core.runner.prepare import prepare
from pypomp_core.runner.verbs import with_options
from pypomp_core.variates.keys import derive


@with_options
def simulate(
    model: ModelLike | None = None,
    /,
    nsim: int | None = None,
    *,
    params: Params = None,
    **options: Unpack[RunOptions],
) -> Simulation:
    """Simulate a model's states and observations.

    Parameters
    ----------
    model : Pomp, Panel or Result, optional
        The model. A result hands on its model and its estimates, and from a result of `pmcmc`,
        `abc` or `bsmc2`, each simulation has its own draw from the posterior. With `times`, `t0`
        and the components among the other arguments, no model is needed.
    nsim : int, optional
        The number of simulations for each set of parameters. It adds the dimension `sim`.

    Returns
    -------
    Simulation
        `states` and `obs` give its arrays. One simulation feeds the next verb as its data.

    Examples
    --------
    >>> paths = pomp.simulate(pomp.load_model("gompertz"), nsim=5, seed=1)
    >>> pomp.obs(paths).dims
    ('sim', 'time', 'observable')
    """
    nsim, changes = None if nsim is None else arguments.count("nsim", nsim), model_args(options)
    if isinstance(model, Pomp | Panel | Result) and "times" in changes:
        changes.setdefault("data", None)
    with running("simulate", model, options) as runner:
        if drawn := isinstance(model, Posterior) and not model._is_overridden(params):
            table = model._drawn(nsim or 1, derive(runner.root, -1), params)[0]
            model, params, nsim = model._own_model(), table if nsim else table.iloc[0], None
        needs, uses = Simulate.needs, Simulate.uses
        problem = prepare(simulate, model, params, changes, needs, uses=uses, panels=True)
        units = [unit.model for unit in problem.units().values()]
        longest = max(units, key=lambda unit: len(unit.times))
        check_size("simulate", longest, len(units) * len(problem.values) * (nsim or 1))
        result = run(Simulate(), problem, runner, None if nsim is None else np.arange(nsim))
    if drawn and "set" in result._run_dims:
        result._data = result._data.rename(set="sim")
    return result
