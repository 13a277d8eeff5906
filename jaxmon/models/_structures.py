"""Structures M q̈ + C q̇ + K q = f, their modes, and their exact sampling."""

from functools import partial
from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import lax
from jaxtyping import Array, Float, Int

from jaxmon.kernels import _linalg as linalg
from jaxmon.kernels._guards import require_float64, require_shape
from jaxmon.kernels._modes import Modes
from jaxmon.models._systems import StateSpace, lowest_eigenpairs

QUANTITIES = ("displacement", "velocity", "acceleration")


class Structure(NamedTuple):
    """The matrices M, C and K. The damping need not be proportional."""

    mass: Float[Array, "dofs dofs"]
    damping: Float[Array, "dofs dofs"]
    stiffness: Float[Array, "dofs dofs"]


def modal_damping(mass: Array, stiffness: Array, ratio: float | Array) -> Float[Array, "dofs dofs"]:
    """The damping matrix that gives every mode the same damping ratio."""
    root = linalg.cholesky(mass)
    return 2 * ratio * root @ _square_root(_reduce(root, stiffness)) @ root.T


@partial(jax.jit, static_argnames="count")
def structure_modes(structure: Structure, count: int | None = None) -> Modes:
    """The lowest modes (all by default), with poles in rad/s and the displacement of every degree of freedom."""
    return _modal_form(structure, count)[0]


@partial(jax.jit, static_argnames=("quantity", "modes"))
def discretise(
    structure: Structure,
    fs: float,
    sensors: Int[Array, " channels"] | None = None,
    quantity: str = "acceleration",
    modes: int | None = None,
) -> StateSpace:
    """Sample a structure exactly, with an independent white force of unit intensity on each degree of freedom.

    An acceleration is −M⁻¹(K q + C q̇). The term M⁻¹f is left out, since a white force has no value at an instant.

    Args:
        structure: All the modes that are kept must be underdamped.
        fs: The sampling rate in Hz.
        sensors: The degrees of freedom that are measured, from 0; all by default.
        quantity: "displacement", "velocity" or "acceleration".
        modes: Keep only this many of the lowest modes, as a finite-element model requires.
    """
    if quantity not in QUANTITIES:
        raise ValueError(f"quantity must be one of {', '.join(QUANTITIES)}, not {quantity!r}")
    (rates, shapes), drive = _modal_form(structure, modes)
    size = lax.stop_gradient(jnp.linalg.norm(drive, axis=1) / jnp.sqrt(-2 * rates.real))  # States of variance 1.
    drive = drive / size[:, None]
    output = 2 * shapes * (size * rates ** QUANTITIES.index(quantity))[:, None]
    output = (output if sensors is None else output[:, jnp.asarray(sensors)]).T

    def integral(other_rates: Array, other_drive: Array) -> Array:
        total = rates[:, None] + other_rates[None]
        return jnp.einsum("if,jf,ij->fij", drive, other_drive, jnp.expm1(total / fs) / total)

    plain, pseudo = integral(rates.conj(), drive.conj()), integral(rates, drive)
    step = jnp.diag(jnp.exp(rates / fs))
    held = drive * (jnp.sqrt(fs) * jnp.expm1(rates / fs) / rates)[:, None]
    return StateSpace(
        jnp.block([[step.real, -step.imag], [step.imag, step.real]]),
        jnp.concatenate([output.real, -output.imag], axis=1),
        jnp.block([[(plain + pseudo).real, (pseudo - plain).imag], [(plain + pseudo).imag, (plain - pseudo).real]]) / 2,
        jnp.concatenate([held.real, held.imag]),
        jnp.zeros(len(output)),
    )


def _modal_form(structure: Structure, count: int | None) -> tuple[Modes, Array]:
    """Modes and drive, such that ż = μ z + drive · f and q = 2 Re(Φ z)."""
    mass, damping, stiffness = structure = Structure(*map(jnp.asarray, structure))
    dofs = len(mass)
    require_float64("a structure", *structure)
    for name, matrix in structure._asdict().items():
        require_shape(name, matrix, dofs, dofs)
    # In undamped modal coordinates, scaled by frequency, even a stiff model has a well-balanced state matrix.
    root = linalg.cholesky(lax.stop_gradient(mass))
    squares, vectors = linalg.eigh(_reduce(root, lax.stop_gradient(stiffness)))
    basis, speeds = linalg.solve_triangular(root.T, vectors), jnp.sqrt(squares)
    forcing = linalg.solve(basis.T @ mass @ basis, basis.T)
    lower = [-forcing @ stiffness @ basis / speeds[None], -forcing @ damping @ basis]
    matrix = jnp.block([[jnp.zeros((dofs, dofs)), jnp.diag(speeds)], lower])
    rates, right, left = lowest_eigenpairs(matrix, count or dofs, discrete=False)
    return Modes(rates, (basis / speeds[None] @ right[:dofs]).T), left[:, dofs:] @ forcing


def _reduce(root: Array, matrix: Array) -> Array:
    return linalg.solve_triangular(root, linalg.solve_triangular(root, matrix, lower=True).T, lower=True)


@jax.custom_jvp
def _square_root(matrix: Array) -> Array:
    values, vectors = linalg.eigh(matrix)
    return vectors * jnp.sqrt(values)[None] @ vectors.T


@_square_root.defjvp
def _square_root_jvp(primals: tuple[Array], tangents: tuple[Array]) -> tuple[Array, Array]:
    """Solve X dX + dX X = dA, which stays finite at repeated eigenvalues."""
    values, vectors = linalg.eigh(primals[0])
    roots = jnp.sqrt(values)
    change = vectors.T @ tangents[0] @ vectors / (roots[:, None] + roots[None])
    return vectors * roots[None] @ vectors.T, vectors @ change @ vectors.T
