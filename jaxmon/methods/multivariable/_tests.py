"""The global test and the sensitivity tests of single modes."""

from functools import partial
from typing import Literal

import jax
import jax.numpy as jnp
from jaxtyping import Array, ArrayLike, Float, Int

from jaxmon.kernels import _linalg as linalg
from jaxmon.kernels._guards import require_shape
from jaxmon.kernels._modes import Modes, free_channels
from jaxmon.methods._chi_square import ChiSquare, chi_square, pick
from jaxmon.methods._instruments import Instrumental, ar_filter
from jaxmon.methods._modal import normalised, pivots, real_observability, require_modes
from jaxmon.methods.multivariable._statistic import ar_from_modes


@jax.jit
def global_test(sums: Instrumental, modes: Modes | None = None) -> ChiSquare:
    """Has the AR part changed? With H the first p block rows of the Hankel matrix,

        t = Uᵀ Σ⁻¹ M (Mᵀ Σ⁻¹ M)⁻¹ Mᵀ Σ⁻¹ U,    M = Hᵀ ⊗ I,

    which is Uᵀ Σ⁻¹ U when M is square. For n states and r channels it is χ² with n r degrees of freedom, and its
    non-centrality under a small change δΘ is δΘᵀ Mᵀ Σ⁻¹ M δΘ. Source: Basseville, Benveniste, Moustakides and
    Rougée (1987), equations 15 to 18.

    Args:
        sums: From `instrumental`.
        modes: The reference modes. When p r exceeds n, they reduce M to its true rank n r, by putting the
            controllability matrix in the place of H. Without them, n is taken to be p r.

    Example:
        >>> from jaxmon.methods.multivariable import instrumental
        >>> with jax.enable_x64(True):
        ...     white = jax.random.normal(jax.random.key(0), (1000, 2))
        ...     test = global_test(instrumental(white, 0.5 * jnp.eye(2)[None]))
        ...     int(test.dof), bool(test.p_value < 1e-9)
        (4, True)
    """
    channels = _channels(sums)
    reach = sums.hankel[:-channels]
    if modes is not None and 2 * require_modes(modes, channels)[0] < len(reach):
        reach = _controllability(sums, normalised(modes))
    square = reach.shape[0] == reach.shape[1]
    jacobian = None if square else jnp.kron(reach.T, jnp.eye(channels))
    return chi_square(sums.statistic, sums.covariance, jacobian)


@partial(jax.jit, static_argnames="equation")
def sensitivity_test(
    sums: Instrumental, modes: Modes, which: Int[ArrayLike, "*chosen"], equation: Literal[19, 34] = 34
) -> ChiSquare:
    """Have the pulsation or the shape of the modes `which` changed, given that nothing else has?

    It is the global test with M = (Cᵀ ⊗ I) J_β. Here C = (G, F G, …) is the controllability matrix in the modal
    basis, with G fitted to the record, and J_β is the derivative of (−A_p, …, −A_1, I) O by β = (ω, Re ψ, Im ψ).
    Damping is not tested, and a shape has no scale, so there are 2r − 1 degrees of freedom a mode.
    Source: Basseville, Benveniste, Moustakides and Rougée (1987), equations 33 and 34.

    Args:
        sums: From `instrumental`, with the AR part `ar_from_modes(modes, p)`.
        modes: All the available modes.
        which: One index into `modes`, or several to test together. `vmap` over it to test each in turn.
        equation: 19 takes M = (Hᵀ ⊗ I) ∂Θ/∂β instead, which is to say C = O⁺H. It has the same limit, and on one
            channel it is the test of 1984. With many modes a sensor, O⁺ magnifies the noise until all modes look alike.
    """
    if equation not in (19, 34):
        raise ValueError(f"equation must be 19 or 34, not {equation!r}")
    channels = _channels(sums)
    count, _ = require_modes(modes, channels)
    modes = normalised(modes)
    ar = ar_from_modes(modes, len(sums.hankel) // channels - 1)
    free = free_channels(pivots(modes), channels)
    columns = jnp.concatenate([jnp.ones((count, 1), int), 2 + free, 2 + channels + free], axis=1)
    derivatives = jnp.take_along_axis(modal_jacobian(ar, modes), columns[:, None], axis=2)
    derivatives = pick(derivatives, which).reshape(-1, 2, channels, 2 * channels - 1)
    if equation == 34:
        reach = _controllability(sums, modes)
    else:
        reach = linalg.pinv(real_observability(modes, len(ar))) @ sums.hankel[:-channels]
    jacobian = jnp.einsum("pmz,mpcb->zcmb", pick(reach.reshape(2, count, -1), which, axis=1), derivatives)
    return chi_square(sums.statistic, sums.covariance, jacobian.reshape(len(sums.statistic), -1))


def modal_jacobian(
    ar: Float[Array, "order channels channels"], modes: Modes
) -> Float[Array, "modes 2*channels 2+2*channels"]:
    """Per mode, the derivative of its column of (−A_p, …, −A_1, I) O, real part above imaginary part.

    The parameters are c and ω, where log λ = c + iω, and then Re ψ and Im ψ.
    """
    channels = ar.shape[-1]

    def column(shift: Array, pole: Array, shape: Array) -> Array:
        moved = Modes(
            (pole + shift[0] + 1j * shift[1])[None],
            (shape + shift[2 : 2 + channels] + 1j * shift[2 + channels :])[None],
        )
        return (ar_filter(ar) @ real_observability(moved, len(ar) + 1)).T.ravel()

    return jax.vmap(jax.jacfwd(column), (None, 0, 0))(jnp.zeros(2 + 2 * channels), *modes)


def _controllability(sums: Instrumental, modes: Modes) -> Array:
    """C with H ≈ `real_observability` · C. G is fitted to every lag: the first block column and last block row."""
    count, channels = modes.shapes.shape
    later = sums.hankel[-channels:, channels:].reshape(channels, -1, channels).swapaxes(0, 1)
    sequence = jnp.concatenate([sums.hankel[:, :channels], later.reshape(-1, channels)])
    fitted = linalg.pinv(real_observability(modes, len(sequence) // channels)) @ sequence
    powers = jnp.exp(jnp.outer(modes.poles, jnp.arange(1 + len(later))))
    reach = (powers[:, :, None] * (fitted[:count] - 1j * fitted[count:])[:, None]).reshape(count, -1)
    return jnp.concatenate([reach.real, -reach.imag])


def _channels(sums: Instrumental) -> int:
    require_shape("the statistic", sums.statistic, None)
    require_shape("the Hankel matrix", sums.hankel, None, None)
    return len(sums.statistic) // sums.hankel.shape[1]
