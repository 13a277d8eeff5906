"""Slow, obvious NumPy versions of what the papers print, and small systems to try them on.

Compilation is what these tests spend their time on. So they share shapes, and loop over records in Python.
"""

import jax
import numpy as np
from scipy.linalg import solve_discrete_lyapunov
from scipy.signal import lfilter

from jaxmon.kernels import Modes

# Two modes and two channels: four states, so the AR order is 2.
MODES = Modes(np.array([-0.08 + 0.9j, -0.12 + 2.1j]), np.array([[1.0, 0.6 + 0.1j], [-0.7 + 0.2j, 1.0]]))


def simulate(seed, modes, runs, samples, noise=0.0, levels=1.0):
    """Records in which each modal coordinate is driven by its own complex white noise."""
    rng = np.random.default_rng(seed)
    signal = noise * rng.standard_normal((runs, samples, modes.shapes.shape[1]))
    for pole, shape in zip(*modes, strict=True):
        forces = rng.standard_normal((runs, samples + 100, 2)).view(complex)[..., 0]
        forces[:, 100:] *= levels
        signal += (lfilter([1.0], [1.0, -np.exp(pole)], forces)[:, 100:, None] * shape).real
    return signal


def covariances(modes, lags, noise=0.0):
    """The exact R_0 to R_lags of `simulate`."""
    weights = np.exp(np.arange(lags + 1)[:, None] * modes.poles) / (1 - abs(np.exp(modes.poles)) ** 2)
    exact = np.einsum("km,ma,mb->kab", weights, modes.shapes, modes.shapes.conj()).real
    exact[0] += noise**2 * np.eye(exact.shape[1])
    return exact


def sample_covariances(signals, lags):
    """For each record, R_0 to R_lags on common anchors."""
    count = signals.shape[1] - lags
    return np.stack([signals[:, i : i + count].mT @ signals[:, :count] for i in range(lags + 1)], axis=1) / count


def arma_covariances(ar, ma, lags):
    """The exact R_0 to R_lags of a scalar ARMA process whose MA order is below its AR order."""
    transition = np.eye(len(ar), k=1)
    transition[:, 0] = ar
    push = np.pad(ma, (0, len(ar) - len(ma)))
    state = solve_discrete_lyapunov(transition, np.outer(push, push))
    return np.array([(np.linalg.matrix_power(transition, i) @ state)[:1, :1] for i in range(lags + 1)])


def expectation(exact, first, second):
    """E[a bᵀ], where a and b stack the signal at the times `first` and `second`."""
    return np.block([[exact[i - j] if i >= j else exact[j - i].T for j in second] for i in first])


def exact_moments(exact, left, ma_order, instruments):
    """Per sample: the Hankel matrix, and the covariance of Σ Z ⊗ W for a Gaussian W = left · (y[t−p], …, y[t])."""
    recent, past = np.arange(1 - left.shape[1] // len(exact[0]), 1), -ma_order - 1 - np.arange(instruments)
    covariance = sum(
        np.kron(expectation(exact, past, past - i), left @ expectation(exact, recent, recent - i) @ left.T)
        for i in range(-ma_order, ma_order + 1)
    )
    return expectation(exact, recent, past), covariance


def terms(signal, ar, ma_order, instruments):
    """W_t and Z_t, one t at a time."""
    times = range(max(len(ar), ma_order + instruments), len(signal))
    moving = [signal[t] - sum(a @ signal[t - i] for i, a in enumerate(ar, 1)) for t in times]
    past = [np.concatenate([signal[t - ma_order - j] for j in range(1, instruments + 1)]) for t in times]
    return np.array(moving), np.array(past)


def lagged(moving, past, memory):
    """Σ_t Σ_{|i| ≤ memory} Z_t Z_{t−i}ᵀ ⊗ W_t W_{t−i}ᵀ."""
    products = np.einsum("tz,tw->tzw", past, moving).reshape(len(past), -1)
    crossed = sum(products[i:].T @ products[:-i] + products[:-i].T @ products[i:] for i in range(1, memory + 1))
    return products.T @ products + crossed


def ratio_test(residual, covariance, jacobian):
    """Uᵀ Σ⁻¹ M (Mᵀ Σ⁻¹ M)⁻¹ Mᵀ Σ⁻¹ U."""
    weighted = np.linalg.solve(covariance, jacobian)
    return residual @ weighted @ np.linalg.solve(jacobian.T @ weighted, weighted.T @ residual)


def each(function, items):
    """The results of a function on each item, stacked in NumPy."""
    return jax.tree.map(lambda *parts: np.stack(parts), *(jax.device_get(function(item)) for item in items))


def assert_chi_square(test, dof, noncentrality=0.0):
    """The statistics have the mean and variance of this χ² law, to four standard errors."""
    values = np.asarray(test.statistic)
    variance, fourth = 2 * (dof + 2 * noncentrality), 48 * (dof + 4 * noncentrality)
    assert not np.any(test.status)
    assert np.all(np.asarray(test.dof) == dof)
    assert abs(values.mean() - dof - noncentrality) < 4 * np.sqrt(variance / len(values))
    assert abs(values.var(ddof=1) - variance) < 4 * np.sqrt((fourth + 2 * variance**2) / len(values))


def assert_close(actual, expected, tolerance=1e-9):
    """Equal, relative to the largest entry."""
    actual, expected = np.asarray(actual), np.asarray(expected)
    assert np.shape(actual) == np.shape(expected)
    np.testing.assert_allclose(actual, expected, rtol=0, atol=tolerance * np.abs(expected).max(), equal_nan=False)
