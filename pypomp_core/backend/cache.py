"""Keeping compiled kernels on disk, for the next process."""

import pickle
import re
from collections.abc import Callable
from pathlib import Path
from typing import Any, NamedTuple

import jax
from jax.experimental import serialize_executable
from jax.stages import Compiled, Lowered

from pypomp_core.backend import cache_folder, cache_keys

_CALLED = re.compile(r'custom_call @"?([^\s("]+)|call_target_name = "([^"]+)"')


class Checked(NamedTuple):
    """Compiled code, with the verdict of the check on its tapes."""

    code: Compiled
    fault: str  # why a tape was replaced by XLA's own code, or "" if none was


def compile_or_load(
    lower: Callable[[], Lowered],
    finish: Callable[[Lowered], Checked],
    recipe: Any,
    args: Any,
    device: jax.Device,
    options: Any,
) -> Checked:
    """`finish(lower())`. The `recipe` must hold all that `lower` depends on."""
    folder = cache_folder.location()
    if folder is None:
        return finish(lower())
    quick = cache_keys.of_recipe(recipe, device, options)
    if quick and (found := _load(folder, quick, args, device)):
        return found
    lowered = lower()
    text = lowered.as_text()
    called = {short or long for short, long in _CALLED.findall(text)}
    if any("callback" in name for name in called):  # it points into this process
        return finish(lowered)
    # A sampler registers our handlers when it is made. Others, such as LAPACK's, are set up by
    # the lowering, which therefore can't be skipped. Tracing may also have imported a changed file.
    ours = all(name.startswith("pypomp_") for name in called)
    if quick and ours and quick == cache_keys.of_recipe(recipe, device, options):
        key = quick
    else:
        # The text leaves out the arguments that are not read, but an executable checks them all.
        key = cache_keys.of_lowered(f"{text}{args}", device, options)
        if found := _load(folder, key, args, device, lowered.out_tree):
            return found
    made = finish(lowered)
    _save(folder, key, made, made.code.out_tree if key == quick else None)
    return made


def _load(
    folder: Path, key: str, args: Any, device: jax.Device, out_tree: Any = None
) -> Checked | None:
    if (contents := cache_folder.read(folder, key)) is None:
        return None
    try:
        code, saved_tree, fault = pickle.loads(contents)
        trees = jax.tree.structure((args, {})), saved_tree if out_tree is None else out_tree
        code = serialize_executable.deserialize_and_load(code, *trees, device.client, [device])
        return Checked(code, fault)
    except Exception:  # compiling it again replaces the entry
        return None


def _save(folder: Path, key: str, made: Checked, out_tree: Any) -> None:
    if jax.config.values["jax_compilation_cache_dir"]:
        return  # what came out of JAX's own cache may have lost the parts that saving needs
    try:
        contents = pickle.dumps(
            (serialize_executable.serialize(made.code)[0], out_tree, made.fault)
        )
    except Exception:  # not every back end or program can be saved
        return
    cache_folder.write(folder, key, contents)
