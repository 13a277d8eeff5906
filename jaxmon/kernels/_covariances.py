"""Block covariances: the one pass over the data."""

from functools import partial

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax
from jaxtyping import Array, Float, Int

from jaxmon.kernels._guards import require_shape

_einsum = partial(jnp.einsum, precision="highest")
_TILE = 2**16  # Values per pass of the loop, so that its temporaries stay in cache.
_UNROLLED = 8  # Up to this many segments a block, a fused sum beats a batch of tiny matrix products.


@partial(jax.jit, static_argnames=("lags", "block"))
def block_covariances(
    signal: Float[Array, "samples channels"],
    lags: int,
    block: int,
    references: Int[Array, " references"] | None = None,
) -> Float[Array, "blocks lags+1 channels references"]:
    """Covariances at lags 0 to `lags` of each block of a zero-mean signal.

        R[b, i] = mean over t in block b of  y[t + i] y[t]ᵀ

    Every lag has the same anchors t, and reads up to `lags` samples past the block. So blocks add up exactly,
    and a left kernel vector of the observability matrix turns R[b] into a filtered residual with no edge terms.

    Args:
        signal: y. It gives `(samples - lags) // block` blocks.
        lags: The largest lag.
        block: Samples per block, a multiple of `lags`.
        references: The channels that stand on the right of the product; all of them by default.

    Example:
        >>> block_covariances(jnp.ones((100, 3)), lags=4, block=16).shape
        (6, 5, 3, 3)
    """
    require_shape("signal", signal, None, None)
    if lags < 1 or block < lags or block % lags:
        raise ValueError(f"block must be a multiple of lags, and both positive; got {block} and {lags}")
    count = (len(signal) - lags) // block
    if count < 1:
        raise ValueError(f"one block needs {block + lags} samples, and the signal has {len(signal)}")
    signal = signal.astype(jnp.result_type(signal, 1.0))
    tile = min(count, max(1, _TILE // (block * signal.shape[1])))
    passes = -(-count // tile)
    tile = -(-count // passes)

    def one_pass(index: Array, out: Array) -> Array:
        first = jnp.minimum(index * tile, count - tile)  # The last tile overlaps the one before it.
        piece = lax.dynamic_slice_in_dim(signal, first * block, tile * block + lags)
        return lax.dynamic_update_slice_in_dim(out, _correlate(piece, lags, block, references), first, 0)

    if passes == 1:
        return _correlate(signal[: count * block + lags], lags, block, references)
    right = signal.shape[1] if references is None else len(references)
    return lax.fori_loop(0, passes, one_pass, jnp.zeros((count, lags + 1, signal.shape[1], right), signal.dtype))


def _correlate(signal: Array, lags: int, block: int, references: Array | None) -> Array:
    """Correlate by a Fourier transform of length 2·lags, written as real matrix products.

    Each segment of `lags` samples is transformed once, padded with zeros. The transform of a segment followed
    by the next is then the sum of the two, with the sign of the second alternating over frequency.
    """
    channels, per_block = signal.shape[1], block // lags
    segments = signal.reshape(-1, lags, channels)
    bins = np.arange(lags + 1)
    angle = np.pi * np.outer(bins, bins) / lags
    basis = np.stack([np.cos(angle), -np.sin(angle)])
    forward = jnp.asarray(basis[:, :, :lags], signal.dtype)
    inverse = jnp.asarray(basis * np.where(bins % lags == 0, 1, 2) / (2 * lags * block), signal.dtype)
    sign = jnp.asarray((-1.0) ** bins, signal.dtype)
    chosen = slice(None) if references is None else references

    if per_block <= _UNROLLED:
        spectra = _einsum("pkt,stc->psck", forward, segments)
        late = spectra[:, :-1] + sign[None, None, None] * spectra[:, 1:]
        late = late.reshape(2, -1, per_block, channels, 1, lags + 1)
        early = spectra[:, :-1, chosen].reshape(*late.shape[:3], 1, -1, lags + 1)
        real = sum(late[0, :, s] * early[0, :, s] + late[1, :, s] * early[1, :, s] for s in range(per_block))
        imag = sum(late[1, :, s] * early[0, :, s] - late[0, :, s] * early[1, :, s] for s in range(per_block))
        return _einsum("lk,bijk->blij", inverse[0], real) + _einsum("lk,bijk->blij", inverse[1], imag)

    spectra = _einsum("pkt,stc->kspc", forward, segments)
    late = spectra[:, :-1] + sign[:, None, None, None] * spectra[:, 1:]
    late = late.reshape(lags + 1, -1, per_block, 2, channels)
    early = spectra[:, :-1, :, chosen].reshape(*late.shape[:4], -1)
    products = _einsum("kbspi,kbsqj->kbpiqj", late, early)
    real = products[:, :, 0, :, 0] + products[:, :, 1, :, 1]
    imag = products[:, :, 1, :, 0] - products[:, :, 0, :, 1]
    return _einsum("plk,pkbij->blij", inverse, jnp.stack([real, imag]))
