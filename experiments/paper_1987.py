"""The 18-mass study of 1987: 43 sensor subsets, ten tests each, without a change and under three.

The paper's values for the structure are lost, so they are those of `models.platform`. As in the paper, the
outputs are noise-free displacements, the AR model comes from the true modes, and p = N = 36 / r.
"""

from functools import partial
from itertools import combinations

import jax
import jax.numpy as jnp
import numpy as np
from matplotlib.colors import LogNorm
from matplotlib.figure import Figure

from experiments.common import publish
from jaxmon import kernels, models
from jaxmon.methods import multivariable

FS, SAMPLES, RUNS, RUNS_LAGGED, TESTED = 25.0, 10_000, 20, 3, 9
MASSES = np.array([1, 7, 13, 6, 12, 18])  # One leg, then the other.
SUBSETS = [s for size in (2, 3, 4, 6) for s in combinations(range(6), size) if min(s) < 3 <= max(s)]
CASES = {
    "no change": {},
    "mass 1 +14 %": {"mass 1": 0.14},
    "ground spring −12 %": {"spring 1": -0.12},
    "link 8-11 cut": {"spring 30": -1.0},
}
POOR = 3.0  # A subset is poor if the change raises the global test by fewer healthy standard deviations.


@partial(jax.jit, static_argnames="estimate")
def tests(records, modes, subset, estimate):
    """For each record: the global test and the nine sensitivity tests, and whether Σ was positive definite."""
    seen = kernels.Modes(modes.poles, modes.shapes[:, subset])
    ar = multivariable.ar_from_modes(seen)

    def one(record):
        sums = multivariable.instrumental(record[:, subset], ar, estimate=estimate)
        whole = multivariable.global_test(sums)
        each = jax.vmap(partial(multivariable.sensitivity_test, sums, seen))(jnp.arange(TESTED))
        return jnp.append(whole.statistic, each.statistic), whole.rank == len(sums.statistic)

    return jax.lax.map(one, records)


def sweep(records, modes, estimate):
    """`tests` on records of shape (cases, runs, samples, 6), as arrays of shape (subsets, cases, runs, …)."""
    flat = records.reshape(-1, *records.shape[2:])
    values, definite = zip(*(tests(flat, modes, np.array(subset), estimate) for subset in SUBSETS), strict=True)
    assert np.isfinite(values).all()
    shape = (len(SUBSETS), *records.shape[:2])
    return np.reshape(values, (*shape, -1)), np.reshape(definite, shape)


def label(subset):
    return " ".join(map(str, sorted(MASSES[list(subset)])))


def recognised(values):
    """The share of changed records whose sensitivity profile is nearest to that of the other runs of their case."""
    profiles = np.log(values[1:, :, 1:])
    profiles -= profiles.mean(axis=-1, keepdims=True)
    hits = []
    for run in range(RUNS):
        centres = np.delete(profiles, run, axis=1).mean(axis=1)
        distances = np.linalg.norm(profiles[:, run, None] - centres[None], axis=-1)
        hits += list(distances.argmin(axis=1) == np.arange(len(centres)))
    return np.mean(hits)


def draw(means):
    figure = Figure((13, 11), layout="constrained")
    panels = figure.subplots(len(CASES), sharex=True)
    for case, (axes, name) in enumerate(zip(panels, CASES, strict=True)):
        shown = means[:, case] / means[:, 0] if case else means[:, 0]
        image = axes.imshow(shown.T, aspect="auto", norm=LogNorm(vmin=1 if case else None))
        figure.colorbar(image, ax=axes, label="mean / healthy mean" if case else "mean")
        axes.set_yticks(range(1 + TESTED), ["global", *(f"mode {j + 1}" for j in range(TESTED))])
        axes.set_title(name)
    panels[-1].set_xticks(range(len(SUBSETS)), map(label, SUBSETS), rotation=90)
    panels[-1].set_xlabel("measured masses")
    return figure


def main():
    systems = [
        models.discretise(models.platform().changed(change), FS, MASSES - 1, "displacement")
        for change in CASES.values()
    ]
    modes = models.system_modes(systems[0], 18)
    keys = jax.random.split(jax.random.key(0), (len(CASES), RUNS))
    simulate = jax.jit(jax.vmap(partial(models.simulate, samples=SAMPLES), (None, 0)))
    records = jnp.stack([simulate(system, batch) for system, batch in zip(systems, keys, strict=True)])
    values, _ = sweep(records, modes, "product")
    lagged, definite = sweep(records[:, :RUNS_LAGGED], modes, "lagged")

    means = values.mean(axis=2)
    rise = (means[:, 1:, 0] - means[:, :1, 0]) / values[:, 0, :, 0].std(axis=1, ddof=1)[:, None]
    changes = list(CASES)[1:]
    summary = [
        [
            name,
            f"{(rise[:, i] < POOR).sum()} of {len(SUBSETS)}",
            *(f"{label(SUBSETS[j])} ({rise[j, i]:.1f})" for j in (rise[:, i].argmin(), rise[:, i].argmax())),
        ]
        for i, name in enumerate(changes)
    ]
    profiles = [[name, *(f"{value:.0f}" for value in means[-1, case])] for case, name in enumerate(CASES)]
    by_size = []
    for size in (2, 3, 4, 6):
        chosen = [i for i, subset in enumerate(SUBSETS) if len(subset) == size]
        ratios = [np.median(v[chosen, 1:, :, 0]) / np.median(v[chosen, 0, :, 0]) for v in (values, lagged)]
        by_size.append(
            [
                size,
                len(chosen),
                f"{100 * np.mean([recognised(values[i]) for i in chosen]):.0f} %",
                *(f"{ratio:.1f}" for ratio in ratios),
                f"{definite[chosen].sum()} of {definite[chosen].size}",
            ]
        )
    whole = [
        [label(subset), *(f"{mean:.0f}" for mean in means[i, :, 0]), *(f"{x:.1f}" for x in rise[i])]
        for i, subset in enumerate(SUBSETS)
    ]
    ratio = "changed / healthy"
    tables = [
        (["change", "poor subsets", "worst subset (rise)", "best subset (rise)"], summary),
        (["six sensors", "global", *(f"mode {j + 1}" for j in range(TESTED))], profiles),
        (["sensors", "subsets", "change recognised", f"{ratio}, product", f"{ratio}, 10b", "10b positive"], by_size),
        (["masses", *CASES, *(f"rise: {name}" for name in changes)], whole),
    ]
    publish("paper_1987", tables, draw(means))


if __name__ == "__main__":
    with jax.enable_x64(True):
        main()
