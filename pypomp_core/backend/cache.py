"""Keeping compiled code on disk for the next process, under a digest of the lowered program."""

import contextlib
import functools
import hashlib
import os
import pickle
import platform
import re
import sys
from collections.abc import Callable, Sequence
from importlib import metadata
from pathlib import Path
from typing import Any, NamedTuple

import jax
import jaxlib
import numpy as np
from jax.stages import Compiled, Lowered

from pypomp_core.backend import cache_folder
from pypomp_core.backend.native.checking import Tape
from pypomp_core.base import jax_internals, limits
from pypomp_core.tracing import jaxprs

_VARIABLES = re.compile(r"(JAX|XLA|LIBTPU|TF|NVIDIA_TF32)_\w+")
_CPU_FACTS = re.compile(
    r"^(?:vendor_id|cpu family|model|model name|stepping|flags|Features|CPU \w+|cpu|isa)\s*:.*",
    re.MULTILINE,
)


class Checked(NamedTuple):
    """Compiled code, with the verdict of the check on its tapes."""

    code: Compiled
    fault: str  # why a tape was replaced by XLA's own code, or "" if none was


def load_or_compile(
    lowered: Lowered,
    tapes: Sequence[Tape],
    finish: Callable[[], Checked],
    device: jax.Device,
    options: Any,
) -> Checked:
    """The code that an earlier process kept for this program, or else what `finish` gives."""
    folder = cache_folder.location()
    if folder is None:
        return finish()
    text = lowered.as_text()
    constants = jax_internals.hoisted_constants(lowered, text)
    if constants is None or jax_internals.calls_python(text):  # a callback points into this process
        return finish()
    # A wrong tape may equal the right tape of another trace, so a verdict depends on the traces.
    key = _key(text + jaxprs.describe([constants, *map(_source, tapes)]), device, options)
    if (contents := cache_folder.read(folder, key)) is not None:
        with contextlib.suppress(Exception):  # compiling it again replaces the entry
            code, fault = pickle.loads(contents)
            return Checked(jax_internals.deserialize(code, lowered, device), fault)
    made = finish()
    _save(folder, key, made)
    return made


def _source(tape: Tape) -> str:
    """The trace behind a tape, as text that is the same in every process."""
    consts = [np.zeros(()) if isinstance(x, jax.core.Tracer) else x for x in tape.program.consts]
    return re.sub(r" at 0x\w+", "", jaxprs.describe(tape.program.replace(consts=consts)))


def _save(folder: Path, key: str, made: Checked) -> None:
    if jax_internals.settings()["jax_compilation_cache_dir"]:
        return  # code from JAX's own cache may have lost the parts that saving needs
    try:
        contents = pickle.dumps((jax_internals.serialize(made.code), made.fault))
    except Exception:  # not every device or program allows it
        return
    cache_folder.write(folder, key, contents)


def _key(text: str, device: jax.Device, options: Any) -> str:
    """A digest that is equal in two processes only if they would compile the same code."""
    parts = [
        [text, options],
        [sys.version, _own_version(), jax.__version__, jaxlib.__version__, np.__version__],
        [_processor(), limits.cores()],
        [device.platform, device.device_kind, device.id, *jax_internals.compiler_state(device)],
        sorted(item for item in os.environ.items() if _VARIABLES.fullmatch(item[0])),
        sorted((jax_internals.settings() | {"jax_default_device": None}).items()),
    ]
    return hashlib.sha256(ascii(parts).encode()).hexdigest()


@functools.cache
def _own_version() -> str:
    """Another release has another native library, whose tapes must be checked again."""
    return metadata.version("pypomp-core")


@functools.cache
def _processor() -> list[str]:
    """The processor's instructions, which XLA uses; or if nothing lists them, the machine."""
    facts = []
    with contextlib.suppress(OSError):
        facts = _CPU_FACTS.findall(Path("/proc/cpuinfo").read_text().partition("\n\n")[0])
    return [platform.machine(), *platform.libc_ver(), *(facts or platform.uname())]
