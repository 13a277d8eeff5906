"""JAX's persistent compilation cache, which only the command line turns on."""

import os
from pathlib import Path


def use_compilation_cache() -> None:
    """Keep compiled kernels in the user's cache folder, unless JAX was given another one."""
    import jax

    if jax.config.jax_compilation_cache_dir is None:
        try:
            folder = Path(os.environ.get("XDG_CACHE_HOME") or Path.home() / ".cache") / "jaxmon"
            folder.mkdir(parents=True, exist_ok=True)
        except (OSError, RuntimeError):
            return  # Without a cache the results are the same, only slower.
        if not os.access(folder, os.W_OK):
            return
        jax.config.update("jax_compilation_cache_dir", str(folder))
    jax.config.update("jax_persistent_cache_min_compile_time_secs", 0)
