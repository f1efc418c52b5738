"""Refusing to run in a process that was forked after JAX had started.

Such a process has JAX's state but none of its threads, so it would wait for them for ever.
"""

import os
import traceback

from pypomp_core.base import jax_internals
from pypomp_core.base.errors import PompError

_inherited = False


def watch_for_forks() -> None:
    """Arrange for a forked child to be marked, or mark this process if it is one."""
    if hasattr(os, "register_at_fork"):
        os.register_at_fork(after_in_child=_note_fork)
    # If the fork came before this import, its only sign is that JAX's threads are missing.
    if jax_internals.has_started():
        import psutil

        if psutil.Process().num_threads() == 1:
            _note_fork()


def has_inherited_jax() -> bool:
    """Whether this process was forked after JAX had started."""
    return _inherited


def check_not_forked() -> None:
    if _inherited:
        raise PompError(
            "This process was forked after JAX had started, and JAX would hang in it. Start the "
            'workers with "spawn": multiprocessing.get_context("spawn").Pool(), or '
            'ProcessPoolExecutor(mp_context=multiprocessing.get_context("spawn")). Or do without a '
            "pool: a verb shares its reps= and params= among the cores."
        )


def _note_fork() -> None:
    global _inherited
    if not _inherited and jax_internals.has_started():
        _inherited = True
        jax_internals.before_each_compilation(_refuse_our_code)


def _refuse_our_code() -> None:
    """Catch the draws, densities and transforms that are called outside any verb."""
    modules = {str(frame.f_globals.get("__name__")) for frame, _ in traceback.walk_stack(None)}
    if any(name.startswith("pypomp_") for name in modules - {__name__, jax_internals.__name__}):
        check_not_forked()
