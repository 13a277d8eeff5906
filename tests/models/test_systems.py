import jax
import jax.numpy as jnp
import numpy as np
import pytest
from scipy import linalg, sparse, stats
from statsmodels.tsa.arima_process import arma_acovf

from jaxmon import JaxmonError, models
from jaxmon.models import Excitation, Structure
from jaxmon.models._excitation import driven
from tests import oracles

pytestmark = pytest.mark.usefixtures("x64")
MASS, STIFFNESS = np.diag(oracles.MASSES), oracles.chain_stiffness(oracles.SPRINGS)
DASHPOT = Structure(MASS, np.diag([3.0, 0.0, 0.2]), STIFFNESS)  # Far from proportional.


@pytest.mark.parametrize("quantity", ["displacement", "velocity", "acceleration"])
def test_sampling_is_exact(quantity):
    lower = -np.linalg.solve(MASS, np.hstack([STIFFNESS, DASHPOT.damping]))
    a, b = np.vstack([np.eye(3, 6, 3), lower]), np.vstack([np.zeros((3, 3)), np.linalg.inv(MASS)])
    h = {"displacement": np.eye(3, 6), "velocity": np.eye(3, 6, 3), "acceleration": lower}[quantity][[0, 2]]
    state = linalg.solve_continuous_lyapunov(a, -b @ b.T)
    expected = np.array([h @ linalg.expm(a * lag / 20) @ state @ h.T for lag in range(5)])
    system = models.discretise(DASHPOT, 20.0, jnp.array([0, 2]), quantity)
    np.testing.assert_allclose(models.exact_covariances(system, 4), expected, atol=1e-10 * abs(expected).max())


def test_modes_and_their_derivatives():
    model = models.chain(3)
    modes = models.structure_modes(model.changed())
    np.testing.assert_allclose(modes.frequencies(), oracles.FREQUENCIES)
    np.testing.assert_allclose(modes.damping, 0.02)

    def summary(changes):
        modes = models.structure_modes(model.at(changes))
        return jnp.concatenate([modes.frequencies(), (modes.shapes[:, 0] / modes.shapes[:, 2]).real])

    def oracle(changes):
        frequencies, shapes = oracles.chain_modes(
            oracles.MASSES * (1 + changes[3:]), oracles.SPRINGS * (1 + changes[:3])
        )
        return np.concatenate([frequencies, shapes[0] / shapes[2]])

    expected = np.array([(oracle(step) - oracle(-step)) / 2e-6 for step in 1e-6 * np.eye(6)]).T
    np.testing.assert_allclose(jax.jit(jax.jacfwd(summary))(jnp.zeros(6)), expected, atol=1e-6)


def test_repeated_modes_have_finite_derivatives():
    twins = models.spring_model([1.0, 1.0], [(0, 1, 100.0), (0, 2, 100.0)], 0.02)
    slope = jax.jit(jax.grad(lambda c: abs(models.structure_modes(twins.at(c)).poles).sum()))(jnp.zeros(4))
    np.testing.assert_allclose(slope, [5, 5, -5, -5])


def test_arma_covariances(rng):
    ar, ma = np.array([1.5, -0.56]), np.array([1.0, 1.1, 0.36, 0.2])
    np.testing.assert_allclose(models.exact_covariances(models.arma(ar, ma), 5).ravel(), arma_acovf([1, *-ar], ma, 6))
    a, b = 0.3 * rng.standard_normal((1, 2, 2)), rng.standard_normal((1, 2, 2))
    zero = linalg.solve_discrete_lyapunov(a[0], b[0] @ b[0].T)
    np.testing.assert_allclose(models.exact_covariances(models.arma(a, b), 1), [zero, a[0] @ zero])


@pytest.fixture
def system(x64):
    return models.with_sensor_noise(models.discretise(DASHPOT, 20.0, jnp.array([0, 2])), 0.3)


def batch(system, excitation, runs, samples):
    keys = jax.random.split(jax.random.key(1), runs)
    return np.asarray(jax.jit(jax.vmap(lambda key: models.simulate(system, key, samples, excitation)))(keys))


@pytest.mark.parametrize(
    "excitation", [Excitation(), Excitation(level=2, pattern=(1, 0, 3), colour=0.6), Excitation(tail=6)]
)
def test_simulation_is_stationary_from_the_first_sample(system, excitation):
    signals, exact = (
        batch(system, excitation, 20_000, 40),
        np.asarray(models.exact_covariances(driven(system, excitation), 3)),
    )
    for start in (0, 14, 36):
        products = signals[:, start : start + 4, :, None] * signals[:, start, None, None]
        assert np.all(abs(products.mean(axis=0) - exact) < 4.5 * products.std(axis=0) / len(signals) ** 0.5)


def test_tails_jumps_and_harmonics():
    white = models.arma(jnp.zeros(1))
    heavy = batch(white, Excitation(tail=4), 1, 20_000).ravel()
    assert stats.kstest(heavy * 2**0.5, stats.t(4).cdf).pvalue > 1e-4
    levels = np.log(batch(white, Excitation(jump_every=1024), 1, 200 * 1024).reshape(200, -1).std(axis=1)) / np.log(3)
    assert stats.kstest(levels, stats.triang(0.5, -2, 4).cdf).pvalue > 1e-4
    humming = batch(white, Excitation(harmonics=[0.125], harmonic_level=0.5), 1, 20_000).ravel()
    assert abs(np.fft.rfft(humming)[2500]) / 20_000 == pytest.approx(0.5 / 2**0.5, abs=4 / 20_000**0.5)


def test_sparse_element_matrices():
    element = sparse.coo_array(([1000.0], ([0], [0])), shape=(3, 3))
    model = models.matrix_model(sparse.csr_array(MASS), STIFFNESS, 0.02, stiffness_elements={"foot": element})
    np.testing.assert_allclose(
        model.changed({"foot": -0.1}).stiffness, oracles.chain_stiffness(np.array([900.0, 500, 1000]))
    )


@pytest.mark.parametrize(
    ("build", "message"),
    [
        (lambda: models.matrix_model(MASS, STIFFNESS[:2], 0.02), "stiffness has shape"),
        (lambda: models.matrix_model(0 * MASS, STIFFNESS, 0.02), "mass must be"),
        (lambda: models.matrix_model(MASS, STIFFNESS, 2), "damping is 2"),
        (lambda: models.chain().changed({"spring 9": 0.1}), "no element 'spring 9'"),
        (lambda: Excitation(tail=2), "tail"),
    ],
)
def test_bad_models(build, message):
    with pytest.raises(JaxmonError, match=message):
        build()
