"""Global settings of JAX, which only the command line may change."""

import os
from contextlib import suppress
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


def use_all_cores() -> None:
    """Make each core a device, so that replicates are sharded over them. The user's own choice stands."""
    import jax

    from jaxmon.studies._parallel import cores

    if jax.config.jax_num_cpu_devices < 0 and "device_count" not in os.environ.get("XLA_FLAGS", ""):  # type: ignore[attr-defined]
        with suppress(RuntimeError):  # JAX has started already.
            jax.config.update("jax_num_cpu_devices", min(cores(), 16))
