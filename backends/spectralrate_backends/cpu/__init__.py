"""NumPy arrays, on threaded Numba kernels."""
