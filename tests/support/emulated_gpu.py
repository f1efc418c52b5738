"""A stand-in for CUDA's driver, which compiles a GPU's kernels for the processor with g++."""

import ctypes
import subprocess
import tempfile
from pathlib import Path

import numpy as np

BEFORE = """
#include <cmath>
#include <cstdint>
#include <cstring>
#define POMP_INLINE inline
#define POMP_APART
#define __global__
#define __launch_bounds__(...)
#define __trap __builtin_trap
thread_local struct { unsigned x, y; } blockIdx, blockDim, threadIdx;
"""
AFTER = """
template <class Argument>
void call(void (*kernel)(Argument), void* argument) { kernel(*static_cast<Argument*>(argument)); }
extern "C" void entry(void* argument, unsigned member, unsigned block, unsigned threads) {
  blockIdx = {block, member}, blockDim.x = threads;
  for (threadIdx.x = 0; threadIdx.x < threads; ++threadIdx.x) call(tape, argument);
}
"""
LAUNCHER = """
extern "C" int entry(void (*kernel)(void*, unsigned, unsigned, unsigned), unsigned blocks,
                     unsigned members, unsigned, unsigned threads, unsigned, unsigned, unsigned,
                     void*, void** arguments, void**) {
  for (unsigned member = 0; member < members; ++member)
    for (unsigned block = 0; block < blocks; ++block) kernel(*arguments, member, block, threads);
  return 0;
}
"""


def entry(source):
    with tempfile.TemporaryDirectory() as folder:
        library = Path(folder, "kernel.so")
        flags = ["-std=c++17", "-O1", "-ffp-contract=off", "-w", "-shared", "-fPIC"]
        command = ["g++", *flags, "-x", "c++", "-", "-o", library]
        subprocess.run(command, input=source, text=True, check=True)
        return ctypes.cast(ctypes.CDLL(str(library)).entry, ctypes.c_void_p).value


class Driver:
    name, platform, handler = "emulated", "cpu", "pypomp_launch_without_stream"

    def __init__(self):
        self.launcher = entry(LAUNCHER)

    def load(self, source):
        return entry(BEFORE + source + AFTER)

    def read(self, stream, address, size):
        return np.frombuffer(ctypes.string_at(address, size), np.uint8)
