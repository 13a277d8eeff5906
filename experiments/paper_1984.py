"""Tables II and III of 1984, and the masking in e49.

A printed value is read as one realisation, averaged over its first 1000, 1500, …, 10000 samples. We draw many
such values, with N = p instruments and the covariance estimate 19, which the paper recommends.
"""

from functools import partial

import jax
import jax.numpy as jnp
import numpy as np
from matplotlib.figure import Figure
from scipy.signal import lfilter

from experiments.common import publish
from experiments.paper_1984_tables import MODELS, TABLE_II, TABLE_III
from jaxmon.methods import scalar

RUNS_II, RUNS_III, RUNS_MASKING = 600, 150, 150
LENGTHS = np.arange(1000, 10_001, 500)
MEAN_INTERVAL = 500  # Samples between jumps of the MA coefficients. The paper gives neither this nor their law.
RADII = (0.6, 0.9, 0.95, 0.98, 0.99)


def poles_of(model, changed=False):
    return np.array([np.log(rho) + 1j * (after if changed else before) for rho, before, after in model])


def draw(rng, poles, runs, ma_order):
    """Records, from rest, of an AR signal or of an ARMA one whose standard normal MA coefficients jump."""
    length = LENGTHS[-1]
    moving = rng.standard_normal((runs, length + ma_order))
    if ma_order:
        interval = np.cumsum(rng.random((runs, length)) < 1 / MEAN_INTERVAL, axis=1)
        coefficients = rng.standard_normal((ma_order + 1, runs, interval.max() + 1))
        moving = sum(
            np.take_along_axis(b, interval, axis=1) * moving[:, j : j + length] for j, b in enumerate(coefficients)
        )
    return lfilter([1.0], np.poly(np.exp([*poles, *poles.conj()])).real, moving)


@partial(jax.jit, static_argnames="ma_order")
def entries(signal, poles, ma_order):
    """One realisation of a row: the global test, each sensitivity test and, with an MA part, each decoupling test.

    A record starts from rest, so silence may fill the room before it, and all lengths share one shape. The
    silence adds nothing to any sum. It only counts among the s terms of estimate 19, which `share` undoes.
    """
    ar, each = scalar.ar_from_poles(poles), jnp.arange(len(poles))
    padded = jnp.pad(signal, (len(signal) + len(ar) + ma_order, 0))

    def tests(length):
        record = jax.lax.dynamic_slice_in_dim(padded, length, len(signal) + len(ar) + ma_order)
        sums = scalar.instrumental(record, ar, ma_order=ma_order, estimate=19)
        results = [scalar.global_test(sums), jax.vmap(partial(scalar.sensitivity_test, sums, poles))(each)]
        if ma_order:
            decoupling = partial(scalar.decoupling_test, record, poles, ma_order=ma_order, estimate=19)
            results.append(jax.lax.map(decoupling, each))
        share = length / len(signal)
        return share * jnp.hstack([result.statistic for result in results])

    return jax.lax.map(tests, LENGTHS).mean(axis=0)


def realisations(rng, model, changed, runs, varying=False):
    ma_order = 2 * len(model) - 1 if varying else 0
    signals = draw(rng, poles_of(model, changed), runs, ma_order)
    values = np.array([entries(signal, poles_of(model), ma_order) for signal in signals])
    assert np.isfinite(values).all()
    return values


def compare(rng, printed, runs, varying):
    """The table, the printed values outside our central 99 % range, and (printed, mean, low, high) of every value."""
    rows, outside, points = [], [], []
    for name, pair in printed.items():
        count = len(MODELS[name])
        labels = ["global"] + [f"{kind} {j + 1}" for kind in ("sensitivity", "decoupling") for j in range(count)]
        for changed, values in enumerate(pair):
            ours = realisations(rng, MODELS[name], changed, runs, varying)
            low, high = np.quantile(ours, [0.005, 0.995], axis=0)
            cells = []
            for i, value in enumerate(values):
                cells.append(f"{value:.2f} / {ours[:, i].mean():.1f} ± {ours[:, i].std(ddof=1):.1f}")
                points.append((value, ours[:, i].mean(), low[i], high[i]))
                if not low[i] <= value <= high[i]:
                    cells[-1] = f"**{cells[-1]}**"
                    outside.append([name, f"H{changed}", labels[i], f"{value:.2f}", f"{low[i]:.2f} to {high[i]:.2f}"])
            groups = [cells[start : start + count] for start in range(1, len(cells), count)]
            rows.append([name, f"H{changed}", cells[0], *("<br>".join(group) for group in groups)])
    header = ["model", "case", "global (printed / ours)", "sensitivity, by pole", "decoupling, by pole"]
    return (header[: len(rows[0])], rows), outside, np.array(points)


def masking(rng):
    """e49 with other radii: the mean sensitivity test of the pole that moves, and its standard error."""
    curves = {}
    for fixed in (0.99, 0.6):
        models = [[(fixed, 0.8, 0.8), (radius, 0.6, 0.594)] for radius in RADII]
        values = np.array([realisations(rng, model, True, RUNS_MASKING)[:, 2] for model in models])
        curves[fixed] = values.mean(axis=1), values.std(axis=1, ddof=1) / RUNS_MASKING**0.5
    return curves


def main():
    rng = np.random.default_rng(0)
    figure = Figure((14, 4.6), layout="constrained")
    *panels, last = figure.subplots(1, 3)
    tables, summary, misses = [], [], []
    cases = ("II", TABLE_II, RUNS_II, False), ("III", TABLE_III, RUNS_III, True)
    for axes, (name, printed, runs, varying) in zip(panels, cases, strict=True):
        table, outside, points = compare(rng, printed, runs, varying)
        tables.append(table)
        misses += [[name, *miss] for miss in outside]
        inside = len(points) - len(outside)
        summary.append([name, runs, len(points), f"{inside} ({100 * inside / len(points):.0f} %)"])
        value, mean, low, high = points.T
        axes.vlines(mean, low, high, color="0.8", label="our central 99 %")
        axes.loglog(mean, value, ".", label="printed")
        axes.set(title=f"Table {name}", xlabel="our mean", ylabel="value of the test")
        axes.legend()

    # The Fisher information of ω in an AR signal is near 2ρ² / (1 − ρ²) a sample, whatever the other poles are.
    theory = 1 + LENGTHS.mean() * 0.006**2 * 2 * np.square(RADII) / (1 - np.square(RADII))
    rows = [["1 + n δω² 2ρ² / (1 − ρ²)", *(f"{value:.1f}" for value in theory)]]
    last.plot(1 - np.array(RADII), theory, "k:", label="from the Fisher information")
    for fixed, (mean, error) in masking(rng).items():
        rows.append([f"fixed pole at ρ = {fixed}", *(f"{m:.1f} ± {e:.1f}" for m, e in zip(mean, error, strict=True))])
        last.errorbar(1 - np.array(RADII), mean, 2 * error, fmt="o-", label=rows[-1][0])
    last.set(xscale="log", xlabel="1 − ρ of the pole that moves (0.4 in e49)", ylabel="its sensitivity test")
    last.set_title("Masking")
    last.legend()
    tables += [
        (["table", "realisations", "printed values", "in our central 99 %"], summary),
        (["table", "model", "case", "test", "printed", "our central 99 %"], misses),
        (["ρ of the pole that moves", *RADII], rows),
    ]
    publish("paper_1984", tables, figure)


if __name__ == "__main__":
    with jax.enable_x64(True):
        main()
