"""CuPy arrays, on CUDA kernels."""
