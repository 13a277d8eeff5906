"""Signals and Monte Carlo runs shared by the experiments on the sequential detector."""

from functools import partial
from itertools import pairwise

import jax
import jax.numpy as jnp
import numpy as np
from scipy.signal import lfilter, lfiltic

from jaxmon.methods import sequential

# A model is the pair of polynomials (C, A). These two are Doncarli's, whose 351st sample has the index 350.
BEFORE = ([1, 1.1, 0.36], [1, -1.5, 0.56])
AFTER = ([1, 0.5, 0.8], [1, -1.0, 0.25])
ONSET, DEVIATION = 350, 3e-3**0.5
WHITE = ([1.0], [1.0])


def resonances(frequencies, damping):
    """An all-pole model, with frequencies in cycles a sample."""
    poles = np.exp(2 * np.pi * np.atleast_1d(frequencies) * (1j - damping))
    return [1.0], np.poly([*poles, *poles.conj()]).real


def simulate(rng, models, lengths, runs=1, tails=None):
    """`(runs, samples)` of a process that starts stationary and keeps its past when its model changes.

    The innovations are standard normal, or follow Student's law with `tails` degrees of freedom.
    """
    warm_up = 3000
    edges = [0, *(warm_up + np.cumsum(lengths))]
    shape = (runs, edges[-1])
    noise = rng.standard_normal(shape) if tails is None else rng.standard_t(tails, shape)
    signals = np.empty(shape)
    for v, y in zip(noise, signals, strict=True):
        for (c, a), (start, stop) in zip(models, pairwise(edges), strict=True):
            c, a = np.r_[c, 0], np.r_[a, 0]
            past = lfiltic(c, a, y[:start][:-50:-1], v[:start][:-50:-1])
            y[start:stop] = lfilter(c, a, v[start:stop], zi=past)[0]
    return signals[:, warm_up:]


@partial(jax.jit, static_argnums=1)
@partial(jax.vmap, in_axes=(None, None, 0))
def _alarms(settings, order, signal):
    state = sequential.init(order, jnp.mean(jnp.diff(signal[:33]) ** 2), signal[0])
    return sequential.run(settings, state, signal)[1].alarm


def alarms(settings, order, signals):
    """`(runs, samples)` of the detector's alarms, started as `segment` starts it."""
    with jax.enable_x64(True):
        return np.asarray(_alarms(settings, order, signals))


def delays(raised, onset):
    """Samples from the onset to the first alarm at or after it; infinite where there is none."""
    after = raised[:, onset:]
    return np.where(after.any(axis=1), after.argmax(axis=1), np.inf)
