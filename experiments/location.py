"""How often `locate` puts the damaged element first: python -m experiments.location [RECORDS]"""

import sys
import warnings
from dataclasses import replace

import numpy as np
from matplotlib.figure import Figure

import jaxmon
from experiments.common import CHAIN, PLATFORM, Rig, percent, publish
from jaxmon.models import Model, matrix_model

REFERENCES = 2


def beam(count=100, length=30.0, stiffness=2e9, density=3000.0):
    """A simply supported Euler–Bernoulli span: 100 elements and 200 degrees of freedom."""
    h = length / count
    units = np.outer([1, h, 1, h], [1, h, 1, h])
    k = stiffness / h**3 * units * [[12, 6, -12, 6], [6, 4, -6, 2], [-12, -6, 12, -6], [6, 2, -6, 4]]
    m = density * h / 420 * units * [[156, 22, 54, -13], [22, 4, 13, -3], [54, 13, 156, -22], [-13, -3, -22, 4]]
    free = np.delete(np.arange(2 * count + 2), [0, 2 * count])

    def placed(matrix, element):
        return np.pad(matrix, (2 * element, 2 * (count - element - 1)))[np.ix_(free, free)]

    elements = {f"element {e + 1}": placed(k, e) for e in range(count)}
    mass = sum(placed(m, e) for e in range(count))
    return matrix_model(mass, sum(elements.values()), 0.01, stiffness_elements=elements)


def mistuned(model, rng):
    """The model with every spring off by up to 5 %."""
    errors = np.array([rng.uniform(-0.05, 0.05) * name.startswith("spring") for name in model.elements])
    return Model(model.elements, lambda changes: model.build((1 + errors) * (1 + changes) - 1))


def trials(rig, references, damages, records, rng):
    """For the exact and for a mistuned model, a list of (damage, result)."""
    exact, wrong = [], []
    for reference in references:
        other = mistuned(rig.model, rng)
        for damage in damages:
            system = rig.system(rig.structure(damage))
            for _ in range(max(records // len(references), 1)):
                record = rig.record(system, rng)
                exact.append((damage, jaxmon.locate(reference, record, rig.model, rig.sensors)))
                if any(name.startswith("spring") for name in rig.model.elements):
                    wrong.append((damage, jaxmon.locate(reference, record, other, rig.sensors)))
    return exact, wrong


def summary(name, results):
    first, grouped, sized, sizes = [], [], [], []
    for damage, found in results:
        leading = found.elements[: len(damage)]
        groups = {element.group for element in leading}
        first.append({element.name for element in leading} == set(damage))
        grouped.append(all(e.group in groups for e in found.elements if e.name in damage))
        sized.append(all(abs(e.change / damage[e.name] - 1) < 0.25 for e in found.elements if e.name in damage))
        sizes.append(len(found.groups[0]))
    group_sizes = f"{np.median(sizes):g} / {np.quantile(sizes, 0.9):.0f} / {max(sizes)}"
    return [name, len(results), percent(first), percent(grouped), percent(sized), group_sizes]


def draw_confusion(panel, rig, results):
    names = list(rig.model.elements)
    counts = np.zeros((len(names), len(names)))
    for damage, found in results:
        counts[names.index(*damage), names.index(found.elements[0].name)] += 1
    panel.imshow(counts / counts.sum(axis=1, keepdims=True), cmap="Blues", vmin=0, vmax=1)
    short = [name[0] + name.split()[1] for name in names]
    panel.set_xticks(range(len(names)), short, rotation=90, size=6)
    panel.set_yticks(range(len(names)), short, size=6)
    panel.set(xlabel="put first", ylabel="changed")


def main(records=10):
    warnings.simplefilter("ignore", jaxmon.JaxmonWarning)
    rng, rows = np.random.default_rng(3), []
    figure = Figure(figsize=(12, 12), layout="constrained")
    long_chain = replace(CHAIN, length=60_000, reference_length=200_000)
    long_platform = replace(PLATFORM, length=100_000, reference_length=400_000)
    panels = iter(figure.subplots(2, 2).flat)
    for rig in (CHAIN, long_chain, long_platform):
        references = [jaxmon.fit(rig.baseline(rng), fs=rig.fs) for _ in range(REFERENCES)]
        singles = [{name: 0.05 if name.startswith("mass") else -0.05} for name in rig.model.elements]
        name = f"{rig.name}, {rig.length:,} samples"
        runs = trials(rig, references, singles, records * 16 // len(singles) + 1, rng)
        for label, results in zip(("", ", mistuned model"), runs, strict=True):
            rows.append(summary(name + label, results))
            if rig is not long_chain:
                draw_confusion(panel := next(panels), rig, results)
                panel.set_title(name + label)
        if rig is long_chain:
            pairs = [{"spring 2": -0.05, "spring 6": -0.05}, {"spring 3": -0.05, "mass 7": 0.05}]
            rows.append(summary(name + ", two damages", trials(rig, references, pairs, 2 * records, rng)[0]))
    span = Rig("beam", beam(), 125.0, (24, 50, 76, 110, 142, 176), length=100_000, reference_length=400_000, modes=6)
    cracks = [{f"element {number}": -0.3} for number in (10, 33, 50, 72)]
    results = trials(span, [jaxmon.fit(span.baseline(rng), fs=span.fs)], cracks, records // 2, rng)[0]
    rows.append(summary("beam, 200 degrees of freedom, one element −30 %", results))
    header = [
        "case",
        "records",
        "itself first, %",
        "its group first, %",
        "size within 25 %, %",
        "first group: median / 90 % / largest",
    ]
    publish("location", [(header, rows)], figure)


if __name__ == "__main__":
    main(*map(int, sys.argv[1:]))
