"""`segment` against ruptures' binary segmentation with its AR cost, on 100,000 samples with three changes.

ruptures keeps its defaults (order 4, a candidate every 5 samples) and is told how many changes there are.
`segment` keeps its defaults and is told nothing. ruptures takes minutes.
"""

from time import perf_counter

import numpy as np
import ruptures

from experiments.common import publish
from experiments.sequential_signals import AFTER, BEFORE, simulate
from jaxmon.monitoring._segment import segment


def timed(function):
    start = perf_counter()
    result = function()
    return perf_counter() - start, result


def main(samples=100_000):
    """Print and return the times in seconds, their ratios, and each side's onset errors."""
    rng = np.random.default_rng(0)
    onsets = (samples * (np.arange(1, 4) + rng.uniform(-0.3, 0.3, 3)) / 4).astype(int)
    signal = simulate(rng, [BEFORE, AFTER] * 2, np.diff([0, *onsets, samples]))[0]

    first, _ = timed(lambda: segment(signal))
    again, result = timed(lambda: segment(signal))
    theirs, ends = timed(lambda: ruptures.Binseg(model="ar").fit(signal).predict(n_bkps=len(onsets)))

    ours = [change.sample for change in result.changes]
    sides = {
        "ruptures Binseg, AR cost": (theirs, ends[:-1]),
        "segment, first call (compiles)": (first, ours),
        "segment": (again, ours),
    }
    figures = {
        name: {
            "seconds": seconds,
            "ratio": theirs / seconds,
            "changes": len(found),
            "onset_errors": [int(min(np.subtract(found, onset), key=abs)) for onset in onsets if found],
        }
        for name, (seconds, found) in sides.items()
    }
    header = [f"{samples:,} samples", "seconds", "times as fast", "changes found", "onset errors"]
    rows = [
        [
            name,
            f"{f['seconds']:.2f}",
            f"{f['ratio']:.0f}",
            f["changes"],
            ", ".join(map(str, f["onset_errors"])),
        ]
        for name, f in figures.items()
    ]
    publish("benchmark_segment", [(header, rows)])
    return figures


if __name__ == "__main__":
    main()
