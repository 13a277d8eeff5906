"""Equations 31 and 32 of 1987 as printed: a cross-check on `modal_jacobian`."""

import jax.numpy as jnp
from jaxtyping import Array, Complex, Float

from jaxmon.kernels._modes import Modes


def by_matrix_polynomial(
    ar: Float[Array, "order channels channels"], modes: Modes
) -> Complex[Array, "modes channels 2+2*channels"]:
    """Per mode, the block (J_λ, i J_λ, J_ψ, i J_ψ) that multiplies (dc, dω, Re dψ, Im dψ).

    With A(X) = Xᵖ I − Σ A_j Xᵖ⁻ʲ and μ the eigenvalue, J_ψ = A(μ) and J_λ = μ A′(μ) ψ. The rows of the conjugate
    modes are the conjugates of these.
    """
    coefficients = jnp.concatenate([jnp.eye(ar.shape[-1])[None], -ar])
    degrees = jnp.arange(len(ar), -1, -1)[None]
    powers = jnp.exp(modes.poles)[:, None] ** degrees
    by_shape = jnp.einsum("mj,jab->mab", powers, coefficients)
    by_pole = jnp.einsum("mj,jab,mb->ma", degrees * powers, coefficients, modes.shapes)[..., None]
    return jnp.concatenate([by_pole, 1j * by_pole, by_shape, 1j * by_shape], axis=2)
