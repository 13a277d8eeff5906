import numpy as np
import pytest

from jaxmon.kernels import Modes
from jaxmon.methods import multivariable, scalar
from tests.methods import published
from tests.methods.published import MODES, assert_chi_square, assert_close, each

pytestmark = pytest.mark.usefixtures("x64")

RUNS, SAMPLES = 300, 10_000
SIGNAL = published.simulate(0, MODES, 1, SAMPLES)[0]


def span(modes, rows):
    columns = np.vstack([modes.shapes.T * np.exp(i * modes.poles) for i in range(rows)])
    return np.hstack([columns, columns.conj()])


def theta_of(modes, order):
    """(A_p, …, A_1), from equation 29 in complex numbers."""
    whole, channels = span(modes, order + 1), modes.shapes.shape[1]
    return (whole[-channels:] @ np.linalg.pinv(whole[:-channels])).real


def ar_of(modes, order):
    return np.array(np.split(theta_of(modes, order), order, axis=1)[::-1])


def test_the_ar_model_has_the_modes_that_it_is_made_from():
    for order, lags in ((None, 2), (3, 3)):
        ar = np.asarray(multivariable.ar_from_modes(MODES, order))
        assert ar.shape == (lags, 2, 2)
        for root, shape in zip(np.exp(MODES.poles), MODES.shapes, strict=True):  # Equation 26.
            assert_close(sum(root**-i * a for i, a in enumerate(ar, 1)) @ shape, shape)


def test_the_sums_and_the_tests_are_the_printed_ones():
    ar = ar_of(MODES, 2)
    w, z = published.terms(SIGNAL, ar, 1, 3)
    sums = multivariable.instrumental(SIGNAL, ar, instruments=3)
    u, covariance, hankel = map(np.asarray, sums)
    assert_close(u, sum(np.kron(past, moving) for moving, past in zip(w, z, strict=True)))
    assert_close(u, (hankel.T @ np.vstack([-theta_of(MODES, 2).T, np.eye(2)])).ravel())  # Equation 7.
    assert_close(covariance, published.lagged(w, z, 1))
    product = multivariable.instrumental(SIGNAL, ar, instruments=3, estimate="product")
    assert_close(product.covariance, np.kron(z.T @ z, w.T @ w) / len(w))
    jacobian = np.kron(hankel[:-2].T, np.eye(2))
    assert_close(multivariable.global_test(sums).statistic, published.ratio_test(u, covariance, jacobian))


def test_identification_solves_the_delayed_yule_walker_equations():
    hankel = np.asarray(multivariable.instrumental(SIGNAL, ar_of(MODES, 2), instruments=3).hankel)
    theta = np.linalg.lstsq(hankel[:-2].T, hankel[-2:].T)[0].T
    model = multivariable.identify(SIGNAL, 2, instruments=3)
    assert_close(model.ar, np.array([theta[:, 2:], theta[:, :2]]))
    assert (model.rank.item(), model.status.item()) == (4, 0)


def test_one_sensor_gives_the_scalar_tests():
    modes = Modes(MODES.poles, MODES.shapes[:, 1:])
    vector = multivariable.instrumental(SIGNAL[:, 1:], multivariable.ar_from_modes(modes), instruments=6)
    single = scalar.instrumental(SIGNAL[:, 1], scalar.ar_from_poles(modes.poles), ma_order=3, instruments=6)
    for first, second in (
        (multivariable.global_test(vector), scalar.global_test(single)),
        (
            multivariable.sensitivity_test(vector, modes, 1, equation=19),
            scalar.sensitivity_test(single, modes.poles, 1),
        ),
    ):
        assert_close(first.statistic, second.statistic)
        assert first.dof.item() == second.dof.item()


def every_test(signals, modes):
    def one(signal):
        square, tall = (multivariable.instrumental(signal, least, instruments=count) for count in (2, 3))
        return {
            "18": multivariable.global_test(square),
            "16": multivariable.global_test(tall),
            "reduced": multivariable.global_test(multivariable.instrumental(signal, longer), modes),
            "mode": multivariable.sensitivity_test(tall, modes, 0),
        }

    least, longer = multivariable.ar_from_modes(modes, None), multivariable.ar_from_modes(modes, 3)
    return each(one, signals)


DOF = {"18": 8, "16": 8, "reduced": 8, "mode": 3}


@pytest.mark.parametrize("levels", [1.0, np.repeat([1.0, 2.0, 0.5, 1.5] * 5, SAMPLES // 20)], ids=["steady", "jumping"])
def test_degrees_of_freedom_under_no_change(levels):
    for name, test in every_test(published.simulate(1, MODES, RUNS, SAMPLES, levels=levels), MODES).items():
        assert_chi_square(test, DOF[name])


def test_noncentrality_under_a_small_change():
    moved = Modes(MODES.poles + np.array([0.008j, 0]), MODES.shapes + np.array([[0, 0.015], [0, 0]]))
    exact, expected = published.covariances(MODES, 10), {}
    for name, order, count in (("18", 2, 2), ("16", 2, 3), ("reduced", 3, 3), ("mode", 2, 3)):
        theta = theta_of(MODES, order)
        hankel, covariance = published.exact_moments(exact, np.hstack([-theta, np.eye(2)]), order - 1, count)
        mean = np.kron(hankel[:-2].T, np.eye(2)) @ (theta_of(moved, order) - theta).T.ravel()
        expected[name] = SAMPLES * mean @ np.linalg.solve(covariance, mean)  # Equation 17.
    assert min(expected.values()) > 8
    for name, test in every_test(published.simulate(2, moved, RUNS, SAMPLES), MODES).items():
        assert_chi_square(test, DOF[name], expected[name])


def test_the_scale_of_a_shape_does_not_matter():
    signals = SIGNAL[None]
    scaled = Modes(MODES.poles, MODES.shapes * np.array([[1e-4j], [30 - 70j]]))
    first, second = every_test(signals, MODES), every_test(signals, scaled)
    for name in DOF:
        assert_close(first[name].statistic, second[name].statistic)
