"""Compiling CUDA C++ with NVIDIA's run-time compiler, and calling it from JAX's compiled code."""

import functools
import importlib.util
from collections.abc import Sequence
from typing import Any

import jax
from jax import Array

from pypomp_core import PluginError
from pypomp_plugins.samplers.gpu.translation import KERNEL, THREADS


def can_compile() -> bool:
    """Whether the package that holds the compiler's bindings is installed."""
    return all(map(importlib.util.find_spec, ("cuda", "cuda.bindings")))


@functools.lru_cache(maxsize=64)
def machine_code(source: str, capability: str) -> bytes:
    """The program, compiled for cards of a compute capability such as "9.0"."""
    from cuda.bindings import nvrtc

    options = [
        b"--std=c++17",
        b"-w",
        f"--gpu-architecture=sm_{capability.replace('.', '')}".encode(),
    ]
    program = nvrtc.nvrtcCreateProgram(source.encode(), b"tape.cu", 0, [], [])[1]
    try:
        if nvrtc.nvrtcCompileProgram(program, len(options), options)[0]:
            log = bytearray(nvrtc.nvrtcGetProgramLogSize(program)[1])
            nvrtc.nvrtcGetProgramLog(program, log)
            raise PluginError(f"NVIDIA's compiler refused the native kernel: {log[:-1].decode()}")
        code = bytearray(nvrtc.nvrtcGetCUBINSize(program)[1])
        nvrtc.nvrtcGetCUBIN(program, code)
        return bytes(code)
    finally:
        nvrtc.nvrtcDestroyProgram(program)


def launch(
    source: str, capability: str, arrays: Sequence[Array], shapes: Sequence[Any]
) -> Sequence[Array]:
    """Run the program with a thread for each cell of its results, whose shape is (rows, lanes)."""
    rows, lanes = shapes[0].shape
    code = "".join(f"\\{byte:02X}" for byte in machine_code(source, capability))
    written = ", ".join(f"{len(arrays) + i} : i32" for i in range(len(shapes)))
    # XLA launches the kernel itself, so the machine code is saved with the compiled program.
    settings = (
        f'{{name = "{KERNEL}", kernel_type = "cubin", kernel_data = "{code}", '
        f"grid_x = {-(-lanes // THREADS)} : i32, grid_y = {rows} : i32, grid_z = 1 : i32, "
        f"block_x = {THREADS} : i32, block_y = 1 : i32, block_z = 1 : i32, "
        f"shared_mem_bytes = 0 : i32, output_indices = [{written}]}}"
    )
    how: dict[str, Any] = {"custom_call_api_version": 2, "legacy_backend_config": settings}
    return jax.ffi.ffi_call("__gpu$xla.gpu.ptx", shapes, **how)(*arrays)
