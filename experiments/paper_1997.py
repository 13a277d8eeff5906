"""The conclusions of 1997, measured: the roles of weights and of columns, accuracy, and a varying excitation.

The paper has no experiment. Ours is a chain of four masses with two noisy accelerometers, and the change is a
loss of stiffness in one spring. Except where a table says otherwise, the healthy system is known exactly.
"""

from functools import partial

import jax
import jax.numpy as jnp
import numpy as np
from matplotlib.figure import Figure
from scipy.stats import chi2, ncx2

from experiments.common import publish
from jaxmon import kernels, models
from jaxmon.methods import subspace

FS, SENSORS, NOISE, MODES = 20.0, np.array([0, 3]), 0.2, 4
SAMPLES, RUNS, ALPHA = 20_000, 1000, 0.05
ROWS, COLUMNS, SWEEP = 6, 6, (4, 5, 6, 9, 14)
LAGS = ROWS + max(SWEEP) - 1
CHANGES = {"spring 2 −1.4 %": {"spring 2": -0.014}, "spring 3 −1 %": {"spring 3": -0.01}}
EXCITATIONS = {
    "as in the reference": models.Excitation(),
    "three times stronger": models.Excitation(level=3.0),
    "another pattern": models.Excitation(pattern=(3.0, 1.0, 0.3, 1.0)),
    "level and pattern jump": models.Excitation(jump_every=500, jump_factor=2.0),
}


def system(change=None):
    """The chain after a change, with the sensor noise of the healthy one."""
    healthy, changed = (models.discretise(models.chain(MODES).changed(c), FS, SENSORS) for c in (None, change))
    return changed._replace(noise=models.with_sensor_noise(healthy, NOISE).noise)


def keys(seed, runs=RUNS):
    return jax.random.split(jax.random.key(seed), runs)


@jax.jit
def sample_covariances(truth, batch):
    """The covariances of one record a key, each the mean of `SAMPLES // LAGS * LAGS` products."""
    records = jax.vmap(lambda key: models.simulate(truth, key, SAMPLES + LAGS))(batch)
    return jax.lax.map(lambda record: kernels.block_covariances(record, LAGS, SAMPLES // LAGS * LAGS)[0], records)


def run(reference, covariances):
    tests = jax.vmap(subspace.global_test, (None, 0, None))(reference, covariances, SAMPLES // LAGS * LAGS)
    assert not tests.status.any()
    return tests


def percent(p_values):
    assert np.isfinite(p_values).all()
    return f"{100 * np.mean(np.asarray(p_values) < ALPHA):.1f} %"


def known(exact, columns, weights="cva"):
    design = subspace.design(models.system_modes(system(), MODES), exact, ROWS, columns, weights)
    return subspace.Reference(design, subspace.jacobian(design, exact), subspace.stationary_covariance(design, exact))


def weights_table(exact, records, axes):
    """Each weighting identifies its own model from the exact covariances. Σ is from 10,000 blocks."""
    block = 20 * LAGS
    blocks = kernels.block_covariances(models.simulate(system(), keys(7)[0], 10_000 * block + LAGS), LAGS, block)
    rows = []
    for count, marker in ((MODES, "."), (2, "+")):
        statistics = {}
        for weights in ("br", "cva"):
            modes = subspace.identify(exact, count, ROWS, COLUMNS, weights).modes
            design = subspace.design(modes, exact, ROWS, COLUMNS, weights)
            raw = subspace.Reference(
                design, subspace.jacobian(design, exact), subspace.block_covariance(design, blocks, block)
            )
            tests = [run(raw._replace(bias=subspace.residual(design, exact)), batch) for batch in records]
            statistics[weights] = tests[1].statistic
            frequencies = ", ".join(f"{f:.3f}" for f in modes.frequencies(FS))
            gap = f"{abs(statistics[weights] / statistics['br'] - 1).max():.0e}" if weights == "cva" else ""
            shares = [percent(test.p_value) for test in (run(raw, records[0]), *tests)]
            rows.append([count, weights.upper(), frequencies, *shares, gap])
        axes.plot(statistics["br"][:300], statistics["cva"][:300], marker, label=f"{count} of {MODES} modes")
    axes.set(xlabel="χ² with BR weights", ylabel="χ² with CVA weights", title="Weights, record by record")
    axes.legend()
    header = ["modes", "weights", "frequencies (Hz)", "false alarms, κ left in", "false alarms"]
    return [*header, *CHANGES, "largest relative gap to BR"], rows


def columns_table(exact, records, axes):
    """Measured power, and that of the non-central χ² law."""
    changed = [models.exact_covariances(system(change), LAGS) for change in CHANGES.values()]
    rows, curves = [], []
    for columns in SWEEP:
        reference = known(exact, columns)
        means = run(reference, jnp.stack(changed))
        predicted = ncx2.sf(chi2.isf(ALPHA, means.dof), means.dof, means.statistic)
        p_values = [run(reference, batch).p_value for batch in records]
        curves.append([[np.mean(p < ALPHA) for p in p_values[1:]], predicted])
        cells = zip(p_values[1:], predicted, means.statistic, strict=True)
        rows.append(
            [columns, percent(p_values[0]), *(f"{percent(p)} ({100 * q:.1f} %, {nc:.1f})" for p, q, nc in cells)]
        )
    for name, (measured, predicted) in zip(CHANGES, np.transpose(curves), strict=True):
        (line,) = axes.plot(SWEEP, measured, "o", label=name)
        axes.plot(SWEEP, predicted, color=line.get_color())
    axes.set(xlabel="block columns", ylabel="power", title="Columns: measured and predicted")
    axes.legend()
    return ["columns", "false alarms", *(f"{name} (predicted, non-centrality)" for name in CHANGES)], rows


def accuracy_table(exact, healthy):
    """The scatter of the estimated frequencies, beside the inverse of the Fisher information."""

    @partial(jax.jit, static_argnames=("weights", "fitted"))
    def estimates(weights, fitted):
        def one(covariances):
            found = subspace.identify(covariances, MODES, ROWS, COLUMNS, weights)
            if fitted:
                found = subspace.refine(subspace.design(found.modes, covariances, ROWS, COLUMNS, weights), covariances)
            return jnp.log(found.modes.frequencies()), found.status

        return jax.lax.map(one, healthy)

    bound = subspace.accuracy(known(exact, COLUMNS), SAMPLES).frequency
    rows = [["Fisher information", *(f"{100 * s:.3f} %" for s in bound), ""]]
    for name, *settings in (("SVD, BR", "br", False), ("SVD, CVA", "cva", False), ("fit 34, CVA", "cva", True)):
        logs, status = map(np.asarray, estimates(*settings))
        rows.append([name, *(f"{100 * s:.3f} %" for s in logs[status == 0].std(axis=0, ddof=1)), (status != 0).sum()])
    return ["standard deviation of frequency", *(f"mode {j + 1}" for j in range(MODES)), "failed"], rows


def excitation_table(axes):
    """M and Σ from a reference of 1,000,000 samples, or from the record: 300 healthy and 100 changed, of 100,000."""
    statistics = {
        "reference, blocks": subspace.study_statistic(ROWS, COLUMNS),
        "record, blocks": subspace.study_statistic(ROWS, COLUMNS, calibration="record", block=110),
        "record, estimate 79": subspace.study_statistic(ROWS, COLUMNS, calibration="record", covariance="lagged"),
    }
    modes, reference = models.system_modes(system(), MODES), models.simulate(system(), keys(8)[0], 1_000_000)

    batched = [jax.jit(jax.vmap(f, (None, None, 0))) for f in statistics.values()]

    def p_values(records):
        return [np.asarray(f(modes, reference, records)) for f in batched]

    @partial(jax.jit, static_argnames="excitation")
    def simulate(truth, batch, excitation):
        return jax.vmap(lambda key: models.simulate(truth, key, 5 * SAMPLES, excitation))(batch)

    rows, rates, truths = [], [], (system(), system({"spring 2": -0.01}))
    for seed, (name, excitation) in enumerate(EXCITATIONS.items(), 10):
        healthy, changed = (
            np.hstack([p_values(simulate(truth, batch, excitation)) for batch in batches])
            for truth, batches in zip(truths, jnp.split(keys(seed, (40, 10)), [30]), strict=True)
        )
        rows.append([name, *(f"{percent(a)} / {percent(b)}" for a, b in zip(healthy, changed, strict=True))])
        rates.append(np.mean(healthy < ALPHA, axis=1))
    for i, name in enumerate(statistics):
        axes.barh(np.arange(len(rates)) + (i - 1) / 4, np.array(rates)[:, i], 1 / 4, label=name)
    axes.axvline(ALPHA, color="k", linestyle=":")
    axes.set_yticks(range(len(rates)), EXCITATIONS)
    axes.set(xlabel="false alarms", title="Excitation, by the source of M and Σ")
    axes.legend()
    return ["excitation (false alarms / power)", *statistics], rows


def main():
    figure = Figure((15, 4.6), layout="constrained")
    panels = figure.subplots(1, 3)
    exact = models.exact_covariances(system(), LAGS)
    records = [sample_covariances(system(change), keys(seed)) for seed, change in enumerate([None, *CHANGES.values()])]
    tables = [
        weights_table(exact, records, panels[0]),
        columns_table(exact, records, panels[1]),
        accuracy_table(exact, records[0]),
        excitation_table(panels[2]),
    ]
    publish("paper_1997", tables, figure)


if __name__ == "__main__":
    with jax.enable_x64(True):
        main()
