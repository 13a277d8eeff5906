"""Studies against `fit` and `check`, theory against Monte Carlo, and placement: python -m experiments.planning"""

from dataclasses import replace

import jax
import numpy as np

import jaxmon
from experiments.common import CHAIN, PLATFORM, percent, publish, undamped_modes
from jaxmon.cli._cache import use_all_cores
from jaxmon.studies import Study, place, power

CRACK = {"spring 3": -0.02}


def agreement(rng):
    lengths = [1500, 2500, 5000, 10_000, 20_000]
    study = Study(
        CHAIN.model, CHAIN.fs, CHAIN.sensors, {"cracked": CRACK}, lengths=lengths, alpha=0.05, replicates=4000
    )
    result, systems = power(study), [CHAIN.system(), CHAIN.system(CHAIN.structure(CRACK))]
    identified = power(replace(study, identify=True, replicates=1000))
    alarms = np.zeros((2, len(lengths), 50, 8))
    for run in range(alarms.shape[2]):
        reference = jaxmon.fit(CHAIN.baseline(rng), fs=CHAIN.fs)
        for damage, repeat in np.ndindex(2, alarms.shape[3]):
            record = CHAIN.record(systems[damage], rng)
            alarms[damage, :, run, repeat] = [jaxmon.check(reference, record[:n], alpha=0.05).alarm for n in lengths]
    columns = [
        result.power[0, 0],
        alarms[0],
        result.power[1, 0],
        identified.power[1, 0],
        alarms[1],
        result.predicted[1, 0],
    ]
    header = [
        "length",
        "none: study",
        "none: fit and check",
        "cracked: study",
        "with identify",
        "fit and check",
        "predicted",
    ]
    return header, [[length, *(percent(column[i]) for column in columns)] for i, length in enumerate(lengths)]


def effective_independence(shapes, count):
    """Kammer's method: drop the position that adds least to the independence of the lowest `count` modes."""
    kept = list(range(len(shapes)))
    while len(kept) > count:
        kept.pop(int((np.linalg.qr(shapes[kept, :count])[0] ** 2).sum(axis=1).argmin()))
    return tuple(position + 1 for position in kept)


def placement(rig, damages, count):
    study = Study(rig.model, rig.fs, damages=damages, lengths=[10_000], alpha=0.05, replicates=500)
    every = place(study, count, method="exhaustive").layouts
    scores = {layout.sensors: layout.score for layout in every}
    searches = {method: place(study, count, method=method).layouts for method in ("greedy", "relaxed")}
    chosen = {
        f"best of {len(every)}": every[0].sensors,
        **{f"{method} ({len(layouts)} scored)": layouts[0].sensors for method, layouts in searches.items()},
        "median": every[len(every) // 2].sensors,
        "effective independence": effective_independence(undamped_modes(rig.structure())[1], count),
    }
    subsets = list(dict.fromkeys(chosen.values()))
    least = dict(zip(subsets, power(replace(study, sensors=subsets)).power[1:, :, 0].min(axis=0), strict=True))
    for name, sensors in chosen.items():
        yield [
            rig.name,
            name,
            " ".join(map(str, sensors)),
            percent(scores[sensors] / every[0].score),
            percent(least[sensors]),
        ]


def main():
    use_all_cores()
    print(f"On {jax.device_count()} {jax.default_backend()} device(s).\n")
    springs = {f"spring {n}": {f"spring {n}": -0.03} for n in range(1, 9)}
    members = {
        name: {name: change}
        for name, change in [("mass 1", 0.02), ("spring 2", -0.02), ("spring 4", -0.02), ("spring 30", -0.15)]
    }
    layouts = [*placement(CHAIN, springs, 3), *placement(PLATFORM, members, 3)]
    header = ["structure", "layout", "sensors", "score, % of the best", "Monte Carlo power, worst damage"]
    publish("planning", [agreement(np.random.default_rng(7)), (header, layouts)])


if __name__ == "__main__":
    main()
