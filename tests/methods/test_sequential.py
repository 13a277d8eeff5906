import jax
import jax.numpy as jnp
import numpy as np
import pytest
from scipy import stats
from scipy.signal import lfilter

from experiments.sequential_signals import AFTER, BEFORE, ONSET, WHITE, alarms, delays, resonances, simulate
from jaxmon.errors import JaxmonError
from jaxmon.methods.sequential import CalibratedRule, RatioRule, Settings, init, run, step
from jaxmon.methods.sequential._rules import alternatives, init_evidence, step_evidence
from jaxmon.methods.sequential._scores import normal_score

pytestmark = pytest.mark.usefixtures("x64")

# Every Monte Carlo test uses this shape, so that they share one compilation.
RUNS, LENGTH = 100, 1000
compiled = jax.jit(run)


def trace(settings, signal, state=None):
    state, info = compiled(settings, init(2, 1.0) if state is None else state, signal)
    return state, jax.tree.map(np.asarray, info)


@pytest.fixture
def signal():
    return simulate(np.random.default_rng(0), [BEFORE, AFTER], [ONSET, LENGTH - ONSET])[0]


def test_papers_example():
    signals = simulate(np.random.default_rng(1), [BEFORE, AFTER], [ONSET, LENGTH - ONSET], 4 * RUNS)
    raised = np.vstack([alarms(Settings(), 2, batch) for batch in np.split(signals, 4)])
    delay = delays(raised, ONSET)
    assert np.mean(delay < 50) >= 0.9
    assert np.median(delay) <= 8
    assert np.mean(raised[:, :ONSET].any(axis=1)) <= 0.05


@pytest.mark.parametrize(
    ("model", "tails"), [(BEFORE, None), (BEFORE, 5), (WHITE, None), (resonances(0.05, 0.005), None)]
)
def test_false_alarm_interval_is_within_a_factor_of_two(model, tails):
    signals = simulate(np.random.default_rng(2), [model], [LENGTH], RUNS, tails)
    count = alarms(Settings(CalibratedRule(400.0)), 2, signals).sum()  # about 200, so ± 7 %
    assert 200 < signals.size / count < 800


@pytest.mark.parametrize(
    "model",
    [([0.75**0.5], [1, -0.5]), ([0.75**0.5], [1, 0, 0, 0.5]), ([2.0], [1.0]), ([0.5], [1.0])],
    ids=["colour at lag 1", "colour at lag 3", "larger", "smaller"],
)
def test_notices_colour_at_equal_variance_and_size_at_equal_colour(model):
    signals = simulate(np.random.default_rng(3), [WHITE, model], [700, LENGTH - 700], RUNS)
    assert np.mean(np.isfinite(delays(alarms(Settings(), 2, signals), 700))) > 0.8  # By chance: 3 %.


def test_ratio_rule_follows_the_printed_equations(signal):
    _, info = trace(Settings(RatioRule(30.0), inhibition=80), signal)
    product = info.innovation * np.r_[0, info.innovation[:-1]]
    long, short = lfilter([0.04], [1, -0.96], product), lfilter([0.6], [1, -0.4], product)
    np.testing.assert_allclose(info.long, long, atol=1e-12)
    np.testing.assert_allclose(info.short, short, atol=1e-12)
    np.testing.assert_allclose(info.variance, lfilter([0.04], [1, -0.96], info.innovation**2, zi=[0.96])[0])
    expected, armed_from = [], 80
    for k in np.flatnonzero(np.abs(short) > 30 * np.abs(long)):
        if k >= armed_from:
            expected.append(k)
            armed_from = k + 81
    assert len(expected) > 3
    assert np.flatnonzero(info.alarm).tolist() == expected


def test_statistic_is_the_sum_of_likelihood_ratios_over_onsets():
    rng = np.random.default_rng(4)
    scores, regressors = rng.normal(size=30) * np.repeat([1, 3], 15), rng.normal(size=(30, 9))
    index, slope, variance, weight = alternatives(2)
    state, mixtures, advance = init_evidence(2), [], jax.jit(step_evidence, static_argnums=0)
    for score, row in zip(scores, regressors, strict=True):
        heading = np.array(state.heading)
        mixtures.append(heading @ row / np.maximum(np.linalg.norm(heading, axis=1), 1e-6))
        state, statistic, delay = advance(2, state, score, row, True)
    means = slope * np.hstack([regressors, mixtures])[:, index]
    ratios = stats.norm.logpdf(scores[:, None], means, np.sqrt(variance)) - stats.norm.logpdf(scores[:, None])
    terms = weight * np.exp(np.cumsum(ratios[::-1], axis=0))
    assert weight.sum() == pytest.approx(1)
    assert statistic == pytest.approx(terms.sum())
    assert delay == terms.max(axis=1).argmax()


@pytest.mark.parametrize("degrees", [4, 10, 1000])
def test_normal_score_matches_the_exact_transform(degrees):
    t = np.linspace(-7, 7, 29)
    exact = np.sign(t) * stats.norm.isf(stats.t.sf(np.abs(t), degrees))
    np.testing.assert_allclose(normal_score(t, 1 / degrees), exact, atol=0.05)


def test_bad_samples_are_flagged_and_skipped_and_pieces_equal_the_whole(signal):
    end, whole = trace(Settings(), signal)
    state, first = trace(Settings(), np.r_[signal[:353], np.full(LENGTH - 353, np.nan)])
    state, second = trace(Settings(), np.r_[np.full(352, np.inf), 1e200, signal[353:]], state)
    np.testing.assert_array_equal(first.valid, np.arange(LENGTH) < 353)
    np.testing.assert_array_equal(second.valid, ~first.valid)
    np.testing.assert_array_equal(np.r_[first.statistic[:353], second.statistic[353:]], whole.statistic)
    np.testing.assert_array_equal(first.alarm | second.alarm, whole.alarm)
    jax.tree.map(np.testing.assert_array_equal, state, end)


def test_units_and_offset_change_nothing(signal):
    _, plain = trace(Settings(), signal)
    _, moved = trace(Settings(), 1e-6 * signal + 3e-3, init(2, 1e-12, 3e-3))
    np.testing.assert_allclose(moved.statistic, plain.statistic, rtol=1e-6)
    np.testing.assert_allclose(moved.ma, plain.ma, atol=1e-8)


def test_constant_signal_stays_finite_and_wakes_when_it_moves(signal):
    state, quiet = trace(Settings(), np.zeros(LENGTH))
    _, moving = trace(Settings(), signal, state)
    assert quiet.valid.all()
    assert moving.valid.all()
    assert not quiet.alarm.any()
    assert np.flatnonzero(moving.alarm)[0] <= 1


@pytest.mark.parametrize("rule", [CalibratedRule(np.array([1e3, 1e4])), RatioRule(np.array([5.0, 50.0]))])
def test_sweeps_lower_for_cuda_without_callbacks(rule):
    def sweep(rule, signal):
        return run(Settings(rule), init(3, 1.0), signal)[1].alarm

    text = jax.jit(jax.vmap(sweep)).trace(rule, jnp.zeros((2, 64))).lower(lowering_platforms=("cuda",)).as_text()
    assert "callback" not in text
    assert "custom_call" not in text


def test_bad_shapes_and_single_precision_raise():
    state = init(2, 1.0)
    with pytest.raises(JaxmonError, match="one channel"):
        compiled(Settings(), state, np.zeros((10, 2)))
    with pytest.raises(JaxmonError, match="`sample`"):
        step(Settings(), state, np.zeros(2))
    with pytest.raises(JaxmonError, match="`settings`"):
        step(Settings(RatioRule(np.ones(2))), state, 0.0)
    with pytest.raises(JaxmonError, match="order"):
        init(0, 1.0)
    with jax.enable_x64(False), pytest.raises(JaxmonError, match="float64"):
        init(2, 1.0)
