import numpy as np
import pytest
from scipy.signal import lfilter
from scipy.stats import chi2

from jaxmon.kernels import Status
from jaxmon.methods import scalar
from tests.methods import published
from tests.methods.published import assert_chi_square, assert_close, each

pytestmark = pytest.mark.usefixtures("x64")

POLES = np.log(0.93) + 1j * np.array([0.8, 2.0])
MA = np.array([1.0, 0.4])
RUNS, SAMPLES = 400, 6000


def ar_of(poles):
    return -np.poly(np.exp([*poles, *poles.conj()])).real[1:]


AR = ar_of(POLES)


def draw(seed, poles=POLES, runs=RUNS, samples=SAMPLES, ma=MA, levels=1.0):
    noise = np.random.default_rng(seed).standard_normal((runs, samples + 200))
    noise[:, 200:] *= levels
    return lfilter(ma, [1, *-ar_of(poles)], noise)[:, 200:]


SIGNAL = draw(0, runs=1)[0]


def sums_of(signal, estimate=9, instruments=6):
    variance = 4.0 if estimate == 17 else None
    return scalar.instrumental(signal, AR, ma_order=1, instruments=instruments, estimate=estimate, variance=variance)


@pytest.mark.parametrize("estimate", [9, 16, 17, 19])
def test_the_sums_are_the_printed_ones(estimate):
    w, z = published.terms(SIGNAL[:, None], AR[:, None, None], 1, 6)
    expected = {
        9: published.lagged(w, z, 1),
        16: published.lagged(w, z, 0),
        17: 4.0 * z.T @ z,
        19: (w**2).mean() * z.T @ z,
    }
    sums = sums_of(SIGNAL, estimate)
    assert_close(sums.statistic, w[:, 0] @ z)
    assert_close(sums.covariance, expected[estimate])


def test_the_time_sum_equals_the_hankel_form():
    # With silence on both sides, the sums over t are the R_k(s) of equation 2, each cut at s − k.
    signal = np.pad(SIGNAL[20:], 10)
    products = np.correlate(signal, signal, "full")
    hankel = products[len(signal) - 1 + (1 - 4 + 1) + np.add.outer(np.arange(5), np.arange(6))]
    sums = sums_of(signal)
    assert_close(sums.hankel, hankel)
    assert_close(sums.statistic, np.append(-AR[::-1], 1) @ hankel)


def test_the_tests_are_the_printed_ones():
    sums = sums_of(SIGNAL)
    u, covariance, hankel = map(np.asarray, sums)
    whole = scalar.global_test(sums)
    assert_close(whole.statistic, published.ratio_test(u, covariance, hankel[:-1].T))
    assert_close(whole.p_value, chi2.sf(whole.statistic, 4))
    step = np.array([0, 1e-6j])
    slope = (ar_of(POLES + step) - ar_of(POLES - step))[::-1, None] / 2e-6
    expected = published.ratio_test(u, covariance, hankel[:-1].T @ slope)
    assert_close(scalar.sensitivity_test(sums, POLES, 1).statistic, expected, 1e-7)
    assert scalar.sensitivity_test(sums, POLES, 2).status.item() != Status.OK


def test_identification_withstands_a_jumping_ma_part():
    rng = np.random.default_rng(1)
    noise = rng.standard_normal((200, 4001))
    first, second = np.repeat(rng.standard_normal((2, 200, 20)), 200, axis=2)
    signals = lfilter([1.0], [1, *-AR], first * noise[:, 1:] + second * noise[:, :-1])
    estimates = each(lambda signal: scalar.identify(signal, 4, ma_order=1, instruments=6).ar, signals)
    assert np.all(abs(estimates.mean(axis=0) - AR) < 4 * estimates.std(axis=0) / np.sqrt(len(signals)))
    w, z = published.terms(signals[0, :, None], estimates[0, :, None, None], 1, 6)
    regressors = np.stack([signals[0, 7 - i : -i] for i in range(1, 5)])
    assert abs(regressors @ z @ z.T @ w).max() < 1e-12 * abs(regressors @ z).max() ** 2  # The normal equations.


def every_test(signals):
    def one(signal):
        tall = sums_of(signal)
        return {
            "18": scalar.global_test(sums_of(signal, instruments=4)),
            "13": scalar.global_test(tall),
            "first": scalar.sensitivity_test(tall, POLES, 0),
            "both": scalar.sensitivity_test(tall, POLES, np.array([0, 1])),
            "free 0": scalar.decoupling_test(signal, POLES, 0, ma_order=1),
            "free 1": scalar.decoupling_test(signal, POLES, 1, ma_order=1),
        }

    return each(one, signals)


DOF = {"18": 4, "13": 4, "first": 1, "both": 2, "free 0": 2, "free 1": 2}


@pytest.mark.parametrize("levels", [1.0, np.repeat([1.0, 3.0, 0.5, 2.0] * 5, SAMPLES // 20)], ids=["steady", "jumping"])
def test_degrees_of_freedom_under_no_change(levels):
    for name, test in every_test(draw(2, levels=levels)).items():
        assert_chi_square(test, DOF[name])


def test_noncentrality_under_a_small_change():
    moved = POLES + np.array([0.012j, 0])
    exact, change = published.arma_covariances(AR, MA, 12), (ar_of(moved) - AR)[::-1]
    information = {}
    for count in (4, 6):
        hankel, covariance = published.exact_moments(exact, np.append(-AR[::-1], 1)[None], 1, count)
        information[count] = SAMPLES * hankel[:-1] @ np.linalg.solve(covariance, hankel[:-1].T)
    square, tall = (change @ information[count] @ change for count in (4, 6))
    # What is left once the second pair is free: θ may then move along the multiples of the first pair's factor.
    factor = np.append(1, -ar_of(POLES[:1]))
    free = np.array([[*factor, 0], [0, *factor]]).T[::-1]
    rest = square - published.ratio_test(change, np.linalg.inv(information[4]), free)
    expected = {"18": square, "13": tall, "first": tall, "both": tall, "free 0": 0.0, "free 1": rest}
    assert min(square, rest) > 8
    for name, test in every_test(draw(3, moved)).items():
        assert_chi_square(test, DOF[name], expected[name])


@pytest.mark.parametrize("estimate", [16, 17, 19])
def test_the_ar_estimates_give_a_chi_square_law(estimate):
    assert_chi_square(each(lambda signal: scalar.global_test(sums_of(signal, estimate)), draw(4, ma=[2.0])), 4)


def test_decoupling_frees_a_set_of_poles_however_far_they_move():
    poles = np.log(0.93) + 1j * np.array([0.6, 1.5, 2.4])
    signals = draw(5, poles + np.array([0.15j, 0, -0.02 - 0.1j]), samples=3000)

    def run(which, signals):
        return each(lambda signal: scalar.decoupling_test(signal, poles, np.array(which), ma_order=1), signals)

    assert_chi_square(run([2, 0], signals), 2)
    assert run([0, 1], signals[:20]).p_value.max() < 1e-3
    assert run([0, 0], signals[:1]).status != Status.OK
