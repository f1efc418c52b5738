"""The native kernel on an NVIDIA GPU: each tape becomes CUDA C++, compiled when first used."""
