"""The whole `jaxmon check` process on ten minutes of six channels at 100 Hz, against importing JAX."""

import os
import subprocess
import sys
import tempfile
from dataclasses import replace
from pathlib import Path

import numpy as np

import jaxmon
from experiments.benchmarks.timing import HEADER, row, timed
from experiments.common import CHAIN

__all__ = ["HEADER", "rows"]


def rows():
    rig, rng = replace(CHAIN, fs=100.0, sensors=(1, 2, 4, 5, 6, 8), reference_length=360_000), np.random.default_rng(0)
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        jaxmon.save(jaxmon.fit(rig.baseline(rng), fs=rig.fs), folder / "ref")
        for samples in (60_000, 47_111):
            np.save(folder / f"{samples}.npy", rig.record(rig.system(), rng, samples=samples))
        environment = {key: value for key, value in os.environ.items() if not key.startswith(("JAX_", "OPENBLAS"))}

        def python(*words):
            done = subprocess.run(
                [sys.executable, *words], cwd=folder, env=environment | {"XDG_CACHE_HOME": name}, capture_output=True
            )
            assert done.returncode in (0, 1), done.stderr

        def compiled():
            return {path for path in (folder / "jaxmon").rglob("*") if not path.name.endswith("atime")}

        ours, before = timed(lambda: python("-m", "jaxmon", "check", "ref", "60000.npy"), 9), compiled()
        python("-m", "jaxmon", "check", "ref", "47111.npy")
        new, theirs = len(compiled() - before), timed(lambda: python("-c", "import jax"), 9)
    ours = ours._replace(peak=None)  # It would be that of this process, which made the files.
    note = f"{ours.seconds / theirs.seconds:.2f} times as long; a new length compiled {new} kernels"
    yield row("`jaxmon check`, whole process", "`import jax`", ours, theirs.seconds, note)
