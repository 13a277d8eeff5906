"""`segment` against ruptures' binary segmentation with its AR cost, on 100,000 samples with three changes.

ruptures keeps its defaults (order 4, a candidate every 5 samples) and is told how many changes there are.
`segment` keeps its defaults and is told nothing. ruptures takes a minute or more.
"""

import numpy as np
import ruptures

import jaxmon
from experiments.benchmarks.timing import HEADER, row, timed
from experiments.sequential_signals import AFTER, BEFORE, simulate

__all__ = ["HEADER", "rows"]
SAMPLES = 100_000


def rows():
    rng = np.random.default_rng(0)
    onsets = (SAMPLES * (np.arange(1, 4) + rng.uniform(-0.3, 0.3, 3)) / 4).astype(int)
    signal = simulate(rng, [BEFORE, AFTER] * 2, np.diff([0, *onsets, SAMPLES]))[0]
    ours = timed(lambda: [change.sample for change in jaxmon.segment(signal).changes], 2)
    theirs = timed(lambda: ruptures.Binseg(model="ar").fit(signal).predict(n_bkps=len(onsets))[:-1], 0)
    errors = [
        ", ".join(str(min(np.subtract(side.result, onset), key=abs)) for onset in onsets) for side in (ours, theirs)
    ]
    note = f"{len(ours.result)} changes, onset errors {errors[0]}; theirs {errors[1]}"
    yield row("`segment`, 100,000 samples", "ruptures, `Binseg`, AR cost", ours, theirs.seconds, note)
