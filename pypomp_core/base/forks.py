"""Refusing to run in a process that was forked after JAX had started.

Such a process has JAX's state but none of its threads, so it would wait for them for ever.
"""

import os
import sys
import traceback

from pypomp_core.base.errors import PompError

_inherited = False


def watch_for_forks() -> None:
    if hasattr(os, "register_at_fork"):
        os.register_at_fork(after_in_child=_note_fork)
    if _jax_has_started():  # perhaps before a fork, of which its lost threads are the only sign
        import psutil

        if psutil.Process().num_threads() == 1:
            _note_fork()


def has_inherited_jax() -> bool:
    return _inherited


def check_not_forked() -> None:
    if _inherited:
        raise PompError(
            "This process was forked after JAX had started, and JAX would hang in it. Start the "
            'workers with "spawn": multiprocessing.get_context("spawn").Pool(), or '
            'ProcessPoolExecutor(mp_context=multiprocessing.get_context("spawn")). Or do without a '
            "pool: a verb shares its reps= and params= among the cores."
        )


def _jax_has_started() -> bool:
    """JAX has no public way to ask this, other than by starting."""
    return bool(getattr(sys.modules.get("jax._src.xla_bridge"), "_backends", None))


def _note_fork() -> None:
    global _inherited
    if not _inherited and _jax_has_started():
        import jax

        _inherited = True
        jax.monitoring.register_scalar_listener(_before_compiling)


def _before_compiling(event: str, *_: object, **__: object) -> None:
    """Covers the draws, densities and transforms that are called outside any verb."""
    modules = (str(frame.f_globals.get("__name__")) for frame, _ in traceback.walk_stack(None))
    if "backend_compile" in event and any(
        name.startswith("pypomp_") and name != __name__ for name in modules
    ):
        check_not_forked()
