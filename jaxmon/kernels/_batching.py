"""Batches of small factorisations that stay clear of a fault in jaxlib 0.10.

On a CPU, that release spreads a large batch over XLA's thread pool and waits for it from inside the pool. When as
many such calls run at once as there are cores, they wait for ever. Small batches run in line, and are safe.
"""

from collections.abc import Callable
from typing import Any

import jax
from jax import lax

_IN_LINE = 50_000  # Matrices × size³, well below where a batch is spread.


def map_matrices(function: Callable[..., Any], size: int, *batches: Any) -> Any:
    """`vmap` a function that factorises matrices of this size, in pieces that are small enough."""
    count, piece = len(batches[0]), max(_IN_LINE // max(size, 1) ** 3, 1)
    if count <= piece:
        return jax.vmap(function)(*batches)
    piece = next(length for length in range(piece, 0, -1) if count % length == 0)
    return lax.map(lambda items: function(*items), batches, batch_size=piece)
