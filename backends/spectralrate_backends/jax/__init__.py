"""JAX arrays, on XLA."""
