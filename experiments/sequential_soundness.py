"""The filter alone: against the covariance form, against statsmodels, and over ten million samples."""

import jax
import numpy as np
from matplotlib.figure import Figure
from scipy.signal import lfilter
from statsmodels.tsa.arima.model import ARIMA

from experiments.common import publish
from experiments.sequential_signals import BEFORE, simulate
from jaxmon.methods.sequential import Settings
from jaxmon.methods.sequential._filter import init_filter, step_filter

TRUTH = np.r_[np.negative(BEFORE[1][1:]), BEFORE[0][1:]]
DEFAULT = Settings()


@jax.jit
def advance(state, signal, caution=DEFAULT.caution):
    """The filter's state after a signal, with no rule to restart it."""
    return jax.lax.scan(lambda s, y: (step_filter(s, y, DEFAULT.alpha, caution)[0], None), state, signal)[0]


def covariance_form(state, signal):
    """X, P and R by the equations of the paper's section III.2.2, with its matrices written out."""
    n = len(state.past)
    x, past, r = np.array(state.estimate), np.array(state.past - state.level), float(state.variance)
    p = np.array(state.root @ state.root.T)
    f, g = np.zeros((3 * n + 1, 3 * n + 1)), np.eye(3 * n + 1)[2 * n + 1]
    f[: 2 * n + 1, : 2 * n + 1], f[2 * n + 1 :, 2 * n + 1 :] = np.eye(2 * n + 1), np.eye(n, k=-1)
    for y in signal - float(state.level):
        c, v = x[n : 2 * n], x[2 * n + 1 :]
        h, z = np.r_[past, v, 1, c], y + c @ v
        f_k, error = f - np.outer(g, h), z - h @ x
        gain = f_k @ p @ h / (h @ p @ h + r)
        x = f_k @ x + g * z + gain * error
        p = f_k @ p @ f_k.T - np.outer(gain, f_k @ p @ h)
        r = (1 - DEFAULT.alpha) * r + DEFAULT.alpha * error**2
        past = np.r_[y, past[:-1]]
    return x, p, r


def forms_differ(signal, order=2):
    """Relative differences in X, P and R. Both forms start after 300 samples, when C needs no more help."""
    start = advance(init_filter(order, signal.var(), signal[0]), signal[:300])
    end = advance(start, signal[300:], 0.0)
    pairs = zip((end.estimate, end.root @ end.root.T, end.variance), covariance_form(start, signal[300:]), strict=True)
    return [float(np.max(np.abs(ours - theirs)) / np.max(np.abs(theirs))) for ours, theirs in pairs]


def estimates(state):
    """The coefficients and their standard errors."""
    count = 2 * len(state.past)
    return np.array(state.estimate[:count]), np.linalg.norm(state.root[:count], axis=1)


def long_run(rng, chunks, size):
    """Samples so far, the state and the least eigenvalue of the parameters' covariance, chunk by chunk."""
    state, past = init_filter(2, 1.0, 0.0), np.zeros(2)
    for chunk in range(1, chunks + 1):
        signal, past = lfilter(*BEFORE, rng.standard_normal(size), zi=past)
        state = advance(state, signal)
        yield chunk * size, state, np.linalg.svd(np.array(state.root[:5]), compute_uv=False)[-1] ** 2


def main():
    rng = np.random.default_rng(0)
    signal = simulate(rng, [BEFORE], [20_000])[0]
    with jax.enable_x64(True):
        forms = [[f"{difference:.1e}" for difference in forms_differ(signal)]]
        ours = estimates(advance(init_filter(2, signal.var(), signal[0]), signal))
        history = [(k, *estimates(state), least) for k, state, least in long_run(rng, 1000, 10_000)]
    theirs = ARIMA(signal, order=(2, 0, 2)).fit()
    fits = [
        [name, *(f"{value:.4f} ± {error:.4f}" for value, error in zip(*fit, strict=True))]
        for name, fit in {"filter": ours, "statsmodels": (theirs.params[1:5], theirs.bse[1:5])}.items()
    ]
    rows = [
        [
            f"{k:,}",
            f"{np.max(np.abs(x - TRUTH)):.1e}",
            f"{np.max(np.abs(x - TRUTH) / std):.1f}",
            f"{least:.1e}",
        ]
        for k, x, std, least in (history[i] for i in (0, 9, 99, 999))
    ]
    figure = Figure(layout="constrained")
    axes = figure.subplots()
    samples, values, errors, _ = map(np.array, zip(*history, strict=True))
    axes.loglog(samples, np.linalg.norm(values - TRUTH, axis=1), label="error of the four coefficients")
    axes.loglog(samples, np.linalg.norm(errors, axis=1), "k--", label="what the filter's P predicts")
    axes.set_xlabel("samples")
    axes.legend()
    tables = [
        (["Potter against covariance form: X", "P", "R"], forms),
        (["20,000 samples", "a₁ = 1.5", "a₂ = −0.56", "c₁ = 1.1", "c₂ = 0.36"], fits),
        (["samples", "largest error", "in standard errors", "least eigenvalue of P"], rows),
    ]
    publish("sequential_soundness", tables, figure)


if __name__ == "__main__":
    main()
