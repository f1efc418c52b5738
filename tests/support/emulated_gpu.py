"""Running the kernel's CUDA C++ on the CPU, so that it is tested on machines without a GPU."""

import ctypes
import functools
import subprocess
import tempfile
from pathlib import Path

import jax
import numpy as np

from pypomp_plugins.samplers.gpu.translation import KERNEL, THREADS

CUDA = """
#include <cmath>
#include <cstring>
#define __device__
#define __global__
#define __constant__
#define __forceinline__ inline
#define __launch_bounds__(threads)
#define __noinline__
#define __trap __builtin_trap
#define __dadd_rn(a, b) ((a) + (b))
#define __dsub_rn(a, b) ((a) - (b))
#define __dmul_rn(a, b) ((a) * (b))
#define __fdividef(a, b) ((a) / (b))
#define sinpi(x) sin(M_PI * (x))
#define __longlong_as_double(x) __builtin_bit_cast(double, x)
#define __double_as_longlong(x) __builtin_bit_cast(long long, x)
static struct { unsigned x, y; } blockIdx, threadIdx;
"""
GRID = """
template <class... Pointers>
void call(void (*kernel)(Pointers...), void** arrays) {
  struct InOrder { InOrder(void (*kernel)(Pointers...), Pointers... p) { kernel(p...); } };
  InOrder{kernel, static_cast<Pointers>(*arrays++)...};
}
extern "C" void grid(void** arrays, unsigned rows, unsigned blocks) {
  for (blockIdx.y = 0; blockIdx.y < rows; ++blockIdx.y)
    for (blockIdx.x = 0; blockIdx.x < blocks; ++blockIdx.x)
      for (threadIdx.x = 0; threadIdx.x < %d; ++threadIdx.x) call(%s, arrays);
}
""" % (THREADS, KERNEL)  # noqa: UP031


@functools.cache
def built(source):
    with tempfile.TemporaryDirectory() as folder:
        library = Path(folder, "kernel.so")
        command = ["g++", "-xc++", "-shared", "-fPIC", "-ffp-contract=off", "-o", library, "-"]
        subprocess.run(command, input=CUDA + source + GRID, text=True, check=True)
        return ctypes.PyDLL(str(library))  # It keeps Python's lock, since the grid is global.


def launch(source, capability, arrays, shapes):
    """Takes the place of `gpu.launching.launch`."""
    grid, (rows, lanes) = built(source).grid, shapes[0].shape

    def run(*given):
        results = [np.empty(one.shape, one.dtype) for one in shapes]
        held = [*(np.array(array, order="C") for array in given), *results]
        grid(
            (ctypes.c_void_p * len(held))(*(a.ctypes.data for a in held)),
            rows,
            -(-lanes // THREADS),
        )
        return results

    return jax.pure_callback(run, list(shapes), *arrays)
