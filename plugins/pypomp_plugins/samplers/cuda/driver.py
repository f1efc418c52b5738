"""Compiling and loading kernels, through NVIDIA's package cuda-bindings."""

from typing import Any

import numpy as np
from cuda.bindings import driver, nvrtc

from pypomp_core import PluginError

# With --fmad=true, the compiler would fuse products and sums, and so round as the model doesn't.
_OPTIONS = ("--std=c++17", "--fmad=false", "--device-as-default-execution-space", "-w")
_CUDA_12 = 12000  # the version whose functions are asked for


def _checked(returned: tuple[Any, ...]) -> Any:
    """The value that follows the status, if there is one."""
    status, *values = returned
    if status:
        raise PluginError(f"CUDA gave the error {status.name}.")
    return values[0] if values else None


def compiled(source: str, architecture: str) -> bytes:
    """The machine code of a program, for an architecture such as "sm_90"."""
    program = _checked(nvrtc.nvrtcCreateProgram(source.encode(), b"tape.cu", 0, [], []))
    try:
        options = [word.encode() for word in (*_OPTIONS, f"--gpu-architecture={architecture}")]
        if nvrtc.nvrtcCompileProgram(program, len(options), options)[0]:
            log = bytes(_checked(nvrtc.nvrtcGetProgramLogSize(program)))
            _checked(nvrtc.nvrtcGetProgramLog(program, log))
            raise PluginError(f"CUDA's compiler failed: {log[:-1].decode()}")
        code = bytes(_checked(nvrtc.nvrtcGetCUBINSize(program)))
        _checked(nvrtc.nvrtcGetCUBIN(program, code))
        return code
    finally:
        nvrtc.nvrtcDestroyProgram(program)


class Driver:
    """CUDA's driver, for the GPUs of one compute capability, such as "9.0"."""

    platform, handler = "CUDA", "pypomp_launch"

    def __init__(self, capability: str) -> None:
        self.name = f"sm_{capability.replace('.', '')}"
        _checked(driver.cuInit(0))
        self.launcher = int(_checked(driver.cuGetProcAddress(b"cuLaunchKernel", _CUDA_12, 0)))
        self.load('extern "C" __global__ void tape() {}')  # which fails if NVRTC lacks this GPU

    def load(self, source: str) -> int:
        """The handle of the program's kernel `tape`, which stays loaded as long as the process."""
        code = compiled(source, self.name)
        library = _checked(driver.cuLibraryLoadData(code, [], [], 0, [], [], 0))
        return int(_checked(driver.cuLibraryGetKernel(library, b"tape")))

    def read(self, stream: int, address: int, size: int) -> np.ndarray:
        """These bytes of the GPU's memory, once the stream has done its work."""
        copy = np.empty(size, np.uint8)
        _checked(driver.cuMemcpyDtoHAsync(copy.ctypes.data, address, size, stream))
        _checked(driver.cuStreamSynchronize(stream))
        return copy
