"""`freeze`, `bake` and `stew`."""

import contextlib
import functools
import os
import random
from collections.abc import Callable, Iterator
from typing import Any, TypeVar

import numpy as np

from pypomp_core.base.digests import Digest
from pypomp_core.base.errors import ArgumentError, FileError, listing, warn
from pypomp_core.base.storage import PathLike, as_path
from pypomp_core.files.baking import archive, monitor
from pypomp_core.files.baking.dependencies import changes
from pypomp_core.files.baking.named_inputs import named_files, named_settings, untracked_libraries
from pypomp_core.results.result import current_versions
from pypomp_core.variates.keys import (
    Seed,
    resolve_seed,
    root_word,
    seeds_are_supplied,
    supplying_seeds,
)

T = TypeVar("T")


class NotStored(FileError):
    """A value was computed, but is not in its file. It is this error's `value`."""

    value: Any


def freeze(function: Callable[..., T], /, *args: Any, seed: Seed, **kwargs: Any) -> T:
    """Call a function with all its randomness taken from one seed.

    That covers the verbs that it calls without a seed, and NumPy's and Python's global
    generators, which are restored afterwards. It doesn't cover ``np.random.default_rng()``.

    Parameters
    ----------
    function : callable
        It is called as ``function(*args, **kwargs)``.
    *args
        The function's positional arguments.
    seed : int or JAX key
        The seed. It is not passed to the function.
    **kwargs
        The function's keyword arguments.

    Returns
    -------
    object
        The function's value.

    Examples
    --------
    >>> pomp.freeze(np.random.rand, seed=1) == pomp.freeze(np.random.rand, seed=1)
    True
    """
    _check_function("freeze", function)
    seed = resolve_seed(seed)
    with supplying_seeds(seed), _global_generators(seed):
        return function(*args, **kwargs)


def bake(
    path: PathLike, function: Callable[..., T], /, *args: Any, seed: Seed = None, **kwargs: Any
) -> T:
    """Compute a value once, and keep it in a file until anything that it depends on changes.

    That is the function with all that it reads, the arguments, the seed, and the files and
    folders that it touches. A function whose inputs can't be followed, such as one that queries a
    database or starts a process, is computed on every call, with a warning.

    Parameters
    ----------
    path : str or Path
        The file that keeps the value, a zip archive. Missing folders are made.
    function : callable
        It is called as ``function(*args, **kwargs)``. It may return results, models, arrays,
        tables, numbers and text, and lists and dictionaries of those.
    *args
        The function's positional arguments.
    seed : int or JAX key, optional
        The source of the function's randomness, as in `freeze`. Without one, a stored value is
        taken whatever seed made it.
    **kwargs
        The function's keyword arguments.

    Returns
    -------
    object
        The function's value. If it can't be stored, the `FileError` has it as `.value`.

    Examples
    --------
    >>> model = pomp.load_model("gompertz")
    >>> computed = pomp.bake("cache/filter.zip", pomp.pfilter, model, Np=100, seed=1)
    >>> read_back = pomp.bake("cache/filter.zip", pomp.pfilter, model, Np=100, seed=1)
    """
    _check_function("bake", function)
    path = as_path(path).absolute()  # the function may change the working folder
    # Inside `freeze` this takes one seed, whether or not it computes, so later seeds agree.
    chosen = resolve_seed(seed) if seed is not None or seeds_are_supplied() else None

    positional = {f"argument {place}": value for place, value in enumerate(args, 1)}
    named = {f"the argument {name}": value for name, value in kwargs.items()}
    inputs = Digest({"the function": function, **positional, **named})
    files = named_files(inputs.texts)
    for name in files:  # for any cache that this one is inside
        monitor.add_dependency("files", os.path.expanduser(name))
    key = {
        "inputs": inputs.digest,
        "seed": chosen,
        "files": files,
        "surroundings": named_settings(inputs.texts),
        "versions": current_versions(),
    }
    if (stored := archive.read(path, key, inputs)) is not archive.MISSING:
        return stored

    archive.check_writable(path)
    seed = resolve_seed(chosen)
    for loader in inputs.memoized:  # so that it opens its files again, while they are recorded
        loader.cache_clear()
    with monitor.recording(path) as touched:
        for reason in untracked_libraries(inputs.libraries):
            monitor.add_untracked(reason)
        value = freeze(functools.partial(function, *args, **kwargs), seed=seed)
    try:
        after = named_files(inputs.texts)
        key["files"] = after | files  # with those that the function has made
        read, untracked = touched.record(), sorted(touched.untracked)
        changed = {name for name in files if after.get(name) != files[name]}
        changed.update(changes(read, path))
        about = {"key": key, "seed": seed, "read": read, "unseen": untracked}
        stored = archive.write(path, about, value, inputs)
    except Exception as error:  # whatever went wrong, the work must not be lost
        reason = f"The value can't be stored in {path}: {str(error).rstrip('.')}."
        raise _handing_back(value, reason) from error
    if untracked:
        warn(
            f"The function of {path.name} {' and '.join(untracked)}. There is no telling whether "
            "what it gets that way has changed, so it is computed on every call. Do that step "
            "outside the function, and pass the data in. Give a pool of workers to a verb as "
            "executor=."
        )
    elif changed:
        warn(
            f"{listing(sorted(changed))} changed while the function ran, so the next call will "
            "compute again. If the function writes it, write it outside the function."
        )
    return stored


def stew(
    path: PathLike,
    function: Callable[..., dict[str, Any]],
    /,
    *args: Any,
    seed: Seed = None,
    **kwargs: Any,
) -> dict[str, Any]:
    """Compute several named results once, and keep them in a file as `bake` does.

    Unlike R's, it makes no variables: the results come back in a dictionary.

    Parameters
    ----------
    path : str or Path
        The file that keeps the results, a zip archive. Missing folders are made.
    function : callable
        It is called as ``function(*args, **kwargs)``, and returns a dictionary by name.
    *args
        The function's positional arguments.
    seed : int or JAX key, optional
        The source of the function's randomness, as in `bake`.
    **kwargs
        The function's keyword arguments.

    Returns
    -------
    dict
        The function's dictionary.

    Examples
    --------
    >>> def study(size):
    ...     draws = np.random.normal(size=size)
    ...     return {"draws": draws, "mean": draws.mean()}
    >>> list(pomp.stew("study.zip", study, 10, seed=1))
    ['draws', 'mean']
    """
    _check_function("stew", function)
    results = bake(path, function, *args, seed=seed, **kwargs)
    if not isinstance(results, dict) or not all(isinstance(name, str) for name in results):
        reason = "stew's function must return a dictionary by name. For one result, use bake."
        raise _handing_back(results, reason)
    return results


def _check_function(owner: str, function: Any) -> None:
    if not callable(function):
        raise ArgumentError(
            f"{owner} takes a function to call, not a {type(function).__name__}. "
            "Put `lambda:` before the computation."
        )


def _handing_back(value: Any, reason: str) -> NotStored:
    error = NotStored(f"{reason} The error's .value has it: at a prompt, sys.last_value.value.")
    error.value = value
    return error


@contextlib.contextmanager
def _global_generators(seed: int) -> Iterator[None]:
    numpys, pythons = np.random.get_state(legacy=False), random.getstate()
    np.random.seed(divmod(int(root_word(seed, "numpy")), 2**32))
    random.seed(int(root_word(seed, "random")))
    try:
        yield
    finally:
        np.random.set_state(numpys)
        random.setstate(pythons)
