import jax
import numpy as np
import pytest
from statsmodels.tsa.arima.model import ARIMA

from experiments.sequential_signals import BEFORE, simulate
from experiments.sequential_soundness import TRUTH, advance, estimates, forms_differ, long_run
from jaxmon.methods.sequential._filter import init_filter, is_stable, restart_filter, stabilise, step_filter

pytestmark = pytest.mark.usefixtures("x64")


def largest_zero(ma):
    return np.abs(np.roots(np.r_[1, ma])).max()


@pytest.fixture
def signal():
    return simulate(np.random.default_rng(0), [BEFORE], [5000])[0]


def test_potter_form_equals_covariance_form(signal):
    assert max(forms_differ(signal + 7)) < 1e-10


def test_estimates_agree_with_truth_and_with_statsmodels(signal):
    ours, std = estimates(advance(init_filter(2, signal.var(), signal[0]), signal))
    theirs = ARIMA(signal, order=(2, 0, 2)).fit()
    assert np.all(np.abs(ours - TRUTH) < 4 * theirs.bse[1:5])
    # Both see the same data, so they differ by less than either errs.
    assert np.all(np.abs(ours - theirs.params[1:5]) < 1.5 * theirs.bse[1:5])
    np.testing.assert_allclose(std, theirs.bse[1:5], rtol=0.15)


def test_long_run_keeps_converging():
    history = list(long_run(np.random.default_rng(1), 60, 5000))
    for _, state, least in history[9::10]:
        values, std = estimates(state)
        assert np.all(np.abs(values - TRUTH) < 4.5 * std)
        assert least > 0
    assert history[9][2] / history[59][2] == pytest.approx(6, rel=0.1)  # P falls as 1/k.


@pytest.mark.parametrize("order", [1, 2, 5])
def test_stability_agrees_with_the_roots(order):
    candidates = np.random.default_rng(order).normal(scale=0.6, size=(200, order))
    inside = np.array([largest_zero(ma) < 0.95 for ma in candidates])
    assert 0 < inside.sum() < len(inside)
    np.testing.assert_array_equal(jax.jit(is_stable)(candidates, 0.95), inside)
    mended = np.array(jax.jit(jax.vmap(stabilise, (0, None)))(candidates, 0.95))
    np.testing.assert_array_equal(mended[inside], candidates[inside])
    assert max(map(largest_zero, mended)) < 0.95


def test_zeros_on_the_unit_circle_do_not_make_it_diverge():
    signal = np.diff(np.random.default_rng(2).normal(size=5002), 2)

    def one(state, sample):
        state, innovation = step_filter(state, sample, 0.04, 30.0)
        return state, (state.estimate[2:4], innovation.error)

    _, (ma, errors) = jax.lax.scan(one, init_filter(2, signal.var(), 0.0), signal)
    assert max(map(largest_zero, np.array(ma)[::10])) < 1
    assert np.var(errors[2500:]) < 1.5  # The signal's variance is 6, and that of its innovations 1.


def test_restart_keeps_the_model_and_widens_the_covariance(signal):
    state = advance(init_filter(2, signal.var(), signal[0]), signal + 50)
    again = restart_filter(state, jax.numpy.asarray(1000.0), state.variance)

    def mean(s):
        return s.level + s.estimate[4] / (1 - s.estimate[:2].sum())

    np.testing.assert_array_equal(again.estimate[:4], state.estimate[:4])
    assert mean(again) == pytest.approx(mean(state))
    assert np.all(estimates(again)[1] > 10 * estimates(state)[1])
