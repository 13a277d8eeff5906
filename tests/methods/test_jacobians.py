"""The papers' closed forms against autodiff, over random stable systems."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest

from jaxmon.kernels import Modes, observability
from jaxmon.methods import multivariable, subspace
from jaxmon.methods.multivariable._closed_form import by_matrix_polynomial
from jaxmon.methods.multivariable._tests import modal_jacobian
from jaxmon.methods.scalar._closed_form import by_inversion, by_polynomials
from jaxmon.methods.scalar._poles import pulsation_jacobian
from jaxmon.methods.subspace._closed_form import by_kronecker_products
from tests.methods import published

pytestmark = pytest.mark.usefixtures("x64", "unoptimised")

SYSTEMS, COUNT, CHANNELS, ROWS, COLUMNS = 100, 3, 2, 4, 3


def random_modes(seed, count=COUNT):
    """Poles anywhere in the upper half disc. In the second half of the systems, two lie 1e-2 to 1e-8 apart."""
    rng = np.random.default_rng(seed)
    poles = np.log(rng.uniform(0.5, 0.999, (SYSTEMS, count))) + 1j * rng.uniform(0.1, 3.0, (SYSTEMS, count))
    poles[SYSTEMS // 2 :, 1] = poles[SYSTEMS // 2 :, 0] + 1j * np.logspace(-2, -8, SYSTEMS // 2)
    return Modes(poles, rng.standard_normal((SYSTEMS, count, 2 * CHANNELS)).view(complex))


def gaps(first, second):
    """For each system, the largest difference relative to the largest entry."""
    first, second = (np.reshape(array, (SYSTEMS, -1)) for array in (first, second))
    return abs(first - second).max(axis=1) / abs(second).max(axis=1)


def test_the_appendix_of_1984():
    poles = random_modes(0).poles
    automatic, *printed = published.each(
        jax.jit(lambda p: (pulsation_jacobian(p), by_inversion(p), by_polynomials(p))), poles
    )
    conditions = np.array([np.linalg.cond(np.vander(np.exp([*p, *p.conj()]))) for p in poles])
    for errors in (gaps(closed_form, automatic) for closed_form in printed):
        assert np.all(errors[: SYSTEMS // 2] < 1e-9)
        assert np.all(errors < np.maximum(1e-9, 100 * np.finfo(float).eps * conditions))


def test_equations_31_and_32_of_1987():
    shift = np.random.default_rng(2).standard_normal((COUNT, 2 + 2 * CHANNELS))
    direction = Modes(shift[:, 0] + 1j * shift[:, 1], shift[:, 2:4] + 1j * shift[:, 4:])

    @jax.jit
    def parts(pair):
        modes = Modes(*pair)
        ar, change = jax.jvp(multivariable.ar_from_modes, (modes,), (direction,))
        span = observability(modes, len(ar))
        return by_matrix_polynomial(ar, modes), modal_jacobian(ar, modes), jnp.hstack(change[::-1]) @ span, span

    printed, automatic, left_side, span = published.each(parts, zip(*random_modes(1), strict=True))
    assert np.all(gaps(np.concatenate([printed.real, printed.imag], axis=2), automatic) < 1e-9)
    # The left side of 31 differentiates a pseudo-inverse, which squares the condition number of O.
    errors = gaps(np.einsum("smcb,mb->scm", printed, shift), left_side)
    conditions = np.linalg.cond(np.concatenate([span, span.conj()], axis=2))
    assert np.all(errors[: SYSTEMS // 2] < 1e-9)
    assert np.all(errors < np.maximum(1e-9, 100 * np.finfo(float).eps * conditions**2))


def test_equations_67_72_and_90_of_1997():
    systems = [Modes(*pair) for pair in zip(*random_modes(3, count=2), strict=True)]
    exact = [published.covariances(modes, ROWS + COLUMNS - 1, 0.3) for modes in systems]
    closed_form = jax.jit(by_kronecker_products, static_argnums=1)

    def parts(pair):
        design = subspace.design(*pair, ROWS, COLUMNS)
        first, second = subspace.kernel_jacobian(design, pair[1]), subspace.jacobian(design, pair[1])
        return design, first, second, closed_form(design.modes, ROWS)

    results = published.each(parts, zip(systems, exact, strict=True))
    printed, conditions = [], []
    for index in range(SYSTEMS):
        design, _, _, slopes = jax.tree.map(lambda field, index=index: field[index], results)
        poles, shapes = design.modes
        columns = np.vstack([shapes.T * np.exp(i * poles) for i in range(ROWS)])
        span = np.hstack([columns, columns.conj()])
        hankel = published.expectation(exact[index], 1 + np.arange(ROWS), -np.arange(COLUMNS))
        outer = np.kron(design.past @ (np.linalg.pinv(span) @ hankel).T, design.left)  # Equation 72.
        # From (λ, φ) to our parameters: log log λ and the entry of φ that is not the pivot, real then imaginary.
        chain = np.zeros((2 * (1 + CHANNELS), 2, CHANNELS), complex)
        for j in range(2):
            chain[j, j, 0] = poles[j] * np.exp(poles[j])
            chain[2 + j * CHANNELS + abs(shapes[j]).argmin(), j, 1] = 1
        by_parameter = slopes @ np.concatenate([chain, 1j * chain], axis=2).reshape(len(chain), -1)
        printed.append((outer @ np.vstack([by_parameter, by_parameter.conj()])).real)
        conditions.append(np.linalg.cond(span))
    assert max(conditions) < 1e5  # Distinct shapes keep close poles apart, so no tolerance needs widening.
    assert np.all(gaps(results[2], printed) < 1e-9)
    assert np.all(gaps(results[1], printed) < 1e-9)
