"""Poles at all orders, without and with standard deviations, against pyOMA2."""

import logging
import os

import jax
import jax.numpy as jnp
import numpy as np

from experiments.benchmarks.timing import HEADER, row, timed, timed_peer
from experiments.common import PLATFORM
from jaxmon.kernels import block_covariances, subspace, subspace_poles, subspace_poles_with_errors

os.environ["TQDM_DISABLE"] = "1"
from pyoma2.functions import ssi

__all__ = ["HEADER", "rows"]
ROWS, ORDER, BLOCKS = 20, 40, 50


def peer_poles(y, fs, rows, order, errors):
    """Frequencies, damping and their deviations, as (slots, orders). Its deviations need its slower Hankel method."""
    logging.disable(logging.INFO)
    hankel, spread = ssi.build_hank(y.T, y.T, rows, "cov" if errors else "cov_R", calc_unc=errors, nb=BLOCKS)
    observability, transitions, outputs, _ = ssi.SSI_fast(hankel, rows, order)
    found = ssi.SSI_poles(
        observability, transitions, outputs, order, 1 / fs, HC=False, calc_unc=errors, H=hankel, T=spread
    )
    return found[0], found[1], found[4], found[5]


def our_poles(y, errors):
    blocks = block_covariances(y, 2 * ROWS, (len(y) - 2 * ROWS) // (2 * ROWS * BLOCKS) * 2 * ROWS)
    space, orders = subspace(blocks.mean(axis=0), ROWS, "br"), jnp.arange(1, ORDER + 1)
    return (
        subspace_poles_with_errors(space, orders, ORDER, blocks)
        if errors
        else (subspace_poles(space, orders, ORDER), None)
    )


def rows():
    y = PLATFORM.record(PLATFORM.system(), np.random.default_rng(0), samples=100_040)
    on_device, run = jnp.asarray(y), jax.jit(our_poles, static_argnums=1)
    for errors in (False, True):
        ours = timed(lambda: run(on_device, errors))  # noqa: B023
        theirs = timed_peer(lambda: peer_poles(y, PLATFORM.fs, ROWS, ORDER, errors), 0 if errors else 3)  # noqa: B023
        poles, spread = jax.device_get(ours.result)
        strong = np.argsort(-poles.strength[35] * poles.oscillating[35])[:10]  # At the true order, 36.
        frequencies = poles.modes.frequencies(PLATFORM.fs)[35, strong]
        nearest = np.nanargmin(abs(theirs.result[0][:, 36, None] - frequencies), axis=0)
        gap = abs(theirs.result[0][nearest, 36] / frequencies - 1).max()
        assert gap < 1e-3
        note = f"frequencies agree to {gap:.0e}"
        if errors:
            ratio = np.median(spread.frequency[35, strong] * frequencies / theirs.result[2][nearest, 36])
            assert 0.75 < ratio < 1.33
            note += f", deviations to a factor {ratio:.2f}"
        work = "the same with standard deviations" if errors else "poles to order 40, 100,000 × 6, 20 block rows"
        yield row(work, f"pyOMA2, `{'cov' if errors else 'cov_R'}`", ours, theirs.seconds, note)
