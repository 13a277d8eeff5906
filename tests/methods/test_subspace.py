from functools import partial

import jax
import numpy as np
import pytest
from scipy.linalg import null_space
from scipy.optimize import least_squares

from jaxmon.kernels import Modes, Status
from jaxmon.methods import multivariable, subspace
from tests.methods import published
from tests.methods.published import MODES, assert_chi_square, assert_close, each

pytestmark = pytest.mark.usefixtures("x64", "unoptimised")

ROWS, COLUMNS, LAGS, NOISE, RUNS, SAMPLES = 4, 3, 6, 0.5, 300, 10_000
EXACT = published.covariances(MODES, LAGS, NOISE)
FIRST = Modes(MODES.poles[:1], MODES.shapes[:1])
SIGNAL = published.simulate(0, MODES, 1, 200_000, NOISE)[0]
BLOCK = 200
BLOCKS = published.sample_covariances(
    np.lib.stride_tricks.sliding_window_view(SIGNAL, BLOCK + LAGS, axis=0)[::BLOCK].mT, LAGS
)
SAMPLE = BLOCKS.mean(axis=0)


def records(seed, modes=MODES):
    return published.sample_covariances(published.simulate(seed, modes, RUNS, SAMPLES + LAGS, NOISE), LAGS)


HEALTHY = records(1)


def hankel(covariances):
    return published.expectation(covariances, 1 + np.arange(ROWS), -np.arange(COLUMNS))


def known(weights):
    """The exact reference. That of "iv" has no row or column to spare."""
    design = subspace.design(MODES, EXACT, *((3, 2) if weights == "iv" else (ROWS, COLUMNS)), weights)
    return subspace.Reference(design, subspace.jacobian(design, EXACT), subspace.stationary_covariance(design, EXACT))


def run(reference, batch):
    def one(covariances):
        whole = subspace.global_test(reference, covariances, SAMPLES)
        return whole, subspace.sensitivity_test(reference, covariances, SAMPLES, 0)

    return each(one, batch)


def parameters(modes):
    """Those of `jacobian`, for shapes whose pivots are those of MODES."""
    free = np.stack([np.log(modes.poles), modes.shapes[..., [0, 1], [1, 0]] / modes.shapes[..., [0, 1], [0, 1]]], -1)
    return np.concatenate([free.real, free.imag], axis=-1)


def from_parameters(values):
    free = values[:, :2] + 1j * values[:, 2:]
    return Modes(np.exp(free[:, 0]), np.array([[1, free[0, 1]], [free[1, 1], 1]]))


def test_the_residual_and_its_covariances_are_the_printed_ones():
    design = jax.device_get(subspace.design(MODES, EXACT, ROWS, COLUMNS))
    kernel = design.left @ np.linalg.inv(design.future)
    assert_close(kernel @ kernel.T, np.eye(4))  # Equation 21.
    assert abs(design.left @ hankel(EXACT)).max() < 1e-12  # Equation 23.
    for weight, times in ((design.future, np.arange(ROWS)), (design.past, -np.arange(COLUMNS))):  # Equation 27.
        assert_close(weight @ published.expectation(EXACT, times, times) @ weight.T, np.eye(len(weight)), 1e-4)
    values = np.array([(design.left @ hankel(block) @ design.past.T).ravel("F") for block in BLOCKS])
    assert_close(subspace.residual(design, SAMPLE), values.mean(axis=0))
    assert_close(subspace.block_covariance(design, BLOCKS, BLOCK), BLOCK * np.cov(values.T))
    times = np.arange(6, len(SIGNAL))[:, None]
    future, past = (SIGNAL[times - delays].reshape(len(times), -1) for delays in ([3, 2, 1, 0], [4, 5, 6]))
    expected = published.lagged(future @ design.left.T, past @ design.past.T, 3) / len(past)
    assert_close(subspace.lagged_covariance(design, SIGNAL), expected)
    weight = np.kron(design.past, np.eye(4))
    expected = weight @ published.exact_moments(EXACT, design.left, 3, COLUMNS)[1] @ weight.T
    assert_close(subspace.stationary_covariance(design, EXACT), expected)
    assert len(design.reduction) == np.linalg.matrix_rank(expected, 1e-9) == 16


def test_theorem_4_1_weights_basis_and_scaling_do_not_matter():
    rng = np.random.default_rng(2)
    scaled = Modes(MODES.poles, MODES.shapes * np.array([[1e-3j], [40 - 9j]]))

    def invertible(size):  # Of condition 10, since rounding errors grow as its square.
        left, _, right = np.linalg.svd(rng.standard_normal((size, size)))
        return left * np.geomspace(1, 10, size) @ right

    designs = [
        subspace.design(MODES, SAMPLE, ROWS, COLUMNS, "br"),
        subspace.design(MODES, SAMPLE, ROWS, COLUMNS, "cva"),
        subspace.design(scaled, SAMPLE, ROWS, COLUMNS, (invertible(8), invertible(6)), basis=invertible(4)),
    ]
    by_blocks = partial(subspace.block_covariance, blocks=BLOCKS, block=BLOCK)
    for estimate in (by_blocks, partial(subspace.lagged_covariance, signal=SIGNAL)):
        first, *others = (
            run(subspace.Reference(design, subspace.jacobian(design, SAMPLE), estimate(design)), HEALTHY[:5])
            for design in designs
        )
        for other in others:
            for test, expected in zip(other, first, strict=True):
                assert_close(test.statistic, expected.statistic)


def test_the_iv_residual_is_that_of_1987():
    design = known("iv").design
    sums = jax.device_get(
        multivariable.instrumental(SIGNAL[:600], multivariable.ar_from_modes(MODES, None), ma_order=2)
    )
    assert_close((np.asarray(design.left) @ sums.hankel).ravel("F"), sums.statistic)
    assert_close(subspace.lagged_covariance(design, SIGNAL[:600]), sums.covariance / 596)


@pytest.mark.parametrize("weights", ["iv", "br", "cva"])
def test_degrees_of_freedom_and_noncentrality(weights):
    reference = known(weights)
    for test, dof in zip(run(reference, HEALTHY), (8, 4), strict=True):
        assert_chi_square(test, dof)
    change = np.array([[0.008, 0.015, 0.003, 0], [0, 0, 0, 0]])
    mean = np.tensordot(reference.jacobian, change, 2)
    expected = SAMPLES * mean @ np.linalg.pinv(reference.covariance, 1e-10) @ mean  # Equation 51.
    assert expected > 8
    for test, dof in zip(run(reference, records(3, from_parameters(parameters(MODES) + change))), (8, 4), strict=True):
        assert_chi_square(test, dof, expected)


def test_the_estimated_covariances_give_the_same_law():
    reference = known("cva")
    design, jacobian = reference.design, subspace.kernel_jacobian(reference.design, SAMPLE)
    for covariance in (subspace.block_covariance(design, BLOCKS, BLOCK), subspace.lagged_covariance(design, SIGNAL)):
        assert_chi_square(run(subspace.Reference(design, jacobian, covariance), HEALTHY)[0], 8)


def test_bias_adjustment_restores_the_law_under_model_reduction():
    design = subspace.design(FIRST, EXACT, ROWS, COLUMNS)
    parts = design, subspace.jacobian(design, EXACT), subspace.block_covariance(design, BLOCKS, BLOCK)
    bias = np.asarray(subspace.residual(design, EXACT))
    adjusted, raw = (
        each(partial(subspace.global_test, subspace.Reference(*parts, kappa), samples=SAMPLES), HEALTHY)
        for kappa in (bias, 0 * bias)
    )
    assert_chi_square(adjusted, 4)
    assert raw.statistic.mean() > 4 + 10 * np.sqrt(8 / RUNS)


@pytest.mark.parametrize(("weights", "size"), [("iv", (3, 2)), ("cva", (ROWS, COLUMNS))])
def test_identification_is_exact_on_exact_covariances(weights, size):
    found = jax.device_get(subspace.identify(EXACT, 2, *size, weights))
    assert found.status == Status.OK
    assert found.misfit < 1e-20
    assert_close(parameters(found.modes), parameters(MODES))


def test_real_poles_and_bad_covariances_give_a_status():
    decays = np.array([np.diag([0.9**k + 0.5**k, 0.7**k + 0.3**k]) for k in range(LAGS + 1)])
    for covariances, status in (
        (decays, Status.SINGULAR),
        (0 * EXACT, Status.SINGULAR),
        (EXACT * np.nan, Status.NOT_FINITE),
    ):
        found = jax.device_get(subspace.identify(covariances, 2, ROWS, COLUMNS, "cva"))
        assert found.status == status
        assert np.isnan(found.modes.poles).all()


def test_the_subspace_fit_is_the_minimum_that_scipy_finds():
    start = subspace.identify(HEALTHY[0], 2, ROWS, COLUMNS, "cva")
    design = subspace.design(start.modes, HEALTHY[0], ROWS, COLUMNS)
    future = np.asarray(design.future)
    matrix = future @ hankel(HEALTHY[0]) @ np.asarray(design.past).T

    def left_over(values):
        poles, shapes = from_parameters(values.reshape(2, 4))
        columns = future @ np.vstack([shapes.T * np.exp(i * poles) for i in range(ROWS)])
        kernel = null_space(np.hstack([columns.real, columns.imag]).T)
        return (kernel @ kernel.T @ matrix).ravel() / np.linalg.norm(matrix)

    best = least_squares(left_over, parameters(MODES).ravel(), "3-point", xtol=1e-14, ftol=1e-14, gtol=1e-14)
    fit = jax.device_get(subspace.refine(design, HEALTHY[0]))
    assert fit.status == Status.OK
    assert_close(fit.misfit, 2 * best.cost)
    assert_close(parameters(fit.modes).ravel(), best.x, 1e-6)
    assert fit.misfit < start.misfit
    exact = jax.device_get(subspace.refine(design, EXACT))
    assert exact.status == Status.OK
    assert_close(parameters(exact.modes), parameters(MODES), 1e-6)
    assert subspace.refine(design, EXACT * np.nan).status == Status.NOT_FINITE


def test_the_fisher_information_gives_the_scatter_of_the_estimates():
    predicted = jax.device_get(subspace.accuracy(known("iv"), SAMPLES))
    found = each(lambda sample: subspace.identify(sample, 2, 3, 2, "iv").modes, HEALTHY)
    errors = (parameters(found) - parameters(MODES)).reshape(RUNS, 8)
    white = np.linalg.solve(np.linalg.cholesky(np.reshape(predicted.covariance, (8, 8))), errors.T)
    assert np.all(abs(white @ white.T / RUNS - np.eye(8)) < 4 * np.sqrt((1 + np.eye(8)) / RUNS))
    for measured, stated in ((np.log(abs(found.poles)), predicted.frequency), (found.damping, predicted.damping)):
        np.testing.assert_allclose(measured.std(axis=0), stated, rtol=4 / np.sqrt(2 * RUNS))
