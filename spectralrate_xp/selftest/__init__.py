"""The self-test: every verb on a GPU or through JAX, beside NumPy."""
