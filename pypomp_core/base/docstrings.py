"""The arguments that many public functions share, each described once for `documented`.

Parameters
----------
model : Pomp, Panel or Result
    The model. A result hands on its model, its estimates and its settings.
Np : int
    The number of particles.
Nmif : int, default 1
    The number of iterations of IF2, each of which is one filter.
rw_sd : dict
    The parameters to estimate, each with the standard deviation of its random walk on the
    estimation scale. A value is a number, an `ivp` for an initial value, or a vector over
    the observation times.
cooling_fraction_50 : float
    The fraction to which the random walk's steps shrink over 50 iterations, such as 0.5.
cooling_type : {"geometric", "hyperbolic"}, optional
    How the steps shrink, by default "geometric".
block : bool, optional
    On a panel, whether a unit's resampling leaves the other units' parameters alone. This
    is the marginalised form, which suits many units.
proposal : proposal or function
    From `mvn_diag_rw`, `mvn_rw` or `mvn_rw_adaptive`; or a symmetric function of `key` and
    parameters that returns those it moves. It acts on the natural scale.
ode_control : dict, optional
    For a vector field, how to solve it. It may hold `method` ("auto", "explicit" or
    "stiff"), the tolerances `rtol` and `atol`, the longest step `hmax`, and `maxsteps`.
alpha : float, default 0.97
    How far back the gradient looks. With 1 it tends to the score as `Np` grows, and a
    smaller value has less variance and more bias.
max_jumps : float, default 0.1
    A gradient misses the jump at a threshold in the model's code. It is refused if a
    particle's path meets such a threshold more often than this, on average.
params : dict, Series or DataFrame, optional
    Parameter values in place of the model's. Many sets of them add the dimension `set`.
reps : int, optional
    The number of independent runs for each set. It adds the dimension `rep`.
seed : int or JAX key, optional
    The seed of the random numbers. By default a new one is drawn, which a result records.
resampler : {"systematic", "stratified", "multinomial", "residual"}, optional
    The way to resample, by default "systematic". A plugin may add others.
sampler : {"native", "portable"}, optional
    The code that makes the draws, by default "native". A plugin may add others.
threads : int, optional
    How many of the CPU's cores to use, by default all. It never changes the result.
device : {"cpu", "gpu"} or jax.Device, optional
    Where to compute. By default that is the CPU, even if JAX has a GPU. A GPU is faster for
    many replicates or very many particles, and needs the extra ``cuda``.
executor : Dask client or concurrent.futures.Executor, optional
    Workers, in other processes or on other machines, that share the runs between them.
checkpoint : str or Path, optional
    A folder that keeps the progress, so that the same call carries on after a crash.
progress : bool, optional
    Whether to show a progress bar. By default a terminal or a notebook shows one.
ax : matplotlib Axes or array of Axes, optional
    The axes to draw on, one for each subplot. By default a new figure is made.
x : DataArray, DataFrame or dict, optional
    The states: an array over `state`, whose other dimensions are kept, or a table with a
    row for each time. By default they are those of the simulation or trajectory in `model`.
est : str or list of str, optional
    The parameters to estimate, which are the function's argument. By default there are
    none.
fail_value : float, optional
    What the function returns where it has no finite value, such as 1e10, so that an
    optimiser carries on. By default a simulation or a solution that fails is an error.
include_data : bool, default False
    Whether to put the data first, with "data" in the column `sim`.
units : str or list of str, optional
    The units to draw, by default the first 8.
var : str
    The name of the observable.
**model_args
    Arguments of `pomp`, which change the model for this call.
"""

import inspect
import re
from collections.abc import Callable
from typing import Any, TypeVar

Function = TypeVar("Function", bound=Callable[..., Any])

_PARAMETERS = re.compile(r"^Parameters\n-+\n(.*?)(?=^\w[\w ]*\n-{3,}$|\Z)", re.M | re.S)
_ANY_SECTION = re.compile(r"^\w[\w ]*\n-{3,}$|\Z", re.M)


def described(docstring: str) -> dict[str, str]:
    """The entries under a numpydoc docstring's Parameters, by the name of each argument."""
    found = _PARAMETERS.search(docstring)
    entries = re.split(r"\n(?=\S)", found[1].strip()) if found else []
    return {name: entry for entry in entries for name in re.split(" :|\n", entry)[0].split(", ")}


SHARED = described(__doc__ or "")


def _with_short_type(argument: inspect.Parameter) -> inspect.Parameter:
    if argument.annotation is argument.empty:
        return argument
    text = inspect.formatannotation(argument.annotation)
    return argument.replace(annotation=re.sub(r"(\w+\.)+", "", text).strip("'"))


def documented(function: Function) -> Function:
    """Add the shared arguments that a function's numpydoc docstring doesn't describe itself.

    The entries under Parameters are then put in the order of the signature, and the types in the
    signature lose their modules, so that `help` stays readable.
    """
    if not (text := inspect.getdoc(function)):
        return function
    own, signature = described(text), inspect.signature(function)
    arguments = [_with_short_type(argument) for argument in signature.parameters.values()]
    vars(function)["__signature__"] = signature.replace(parameters=arguments)
    names = (str(inspect.Parameter(argument.name, argument.kind)) for argument in arguments)
    ordered = filter(None, (own.get(name) or SHARED.get(name) for name in names))
    body = "\n".join(dict.fromkeys([*ordered, *own.values()]))
    place = _PARAMETERS.search(text) or _ANY_SECTION.search(text)
    assert place
    after = text[place.end() if own else place.start() :]
    parts = text[: place.start()].rstrip(), f"Parameters\n----------\n{body}", after
    function.__doc__ = "\n\n".join(parts).rstrip() + "\n"
    return function
