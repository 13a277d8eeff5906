"""The published tests, as printed. Pure JAX: usable under `jit` and `vmap`."""
