"""The native kernel on NVIDIA's GPUs, where each tape is compiled and each particle is a thread."""
