"""The published tests as JAX functions: bad input, transformations, and power studies."""

import jax
import numpy as np
import pytest
from scipy.stats import chi2

from jaxmon import models, studies
from jaxmon.kernels import Modes, Status
from jaxmon.methods import multivariable, scalar, subspace
from jaxmon.methods._chi_square import chi_square, survival
from tests.methods import published
from tests.methods.published import MODES, assert_close

pytestmark = pytest.mark.usefixtures("x64", "unoptimised")

SIGNAL = published.simulate(0, MODES, 1, 10_000)[0]
EXACT = published.covariances(MODES, 6, 0.5)
AR = np.array([0.5, -0.2])


def test_the_p_value_is_that_of_scipy():
    statistics, dofs = (grid.ravel() for grid in np.meshgrid([0, 1e-3, 0.7, 9, 80, 250, 1200], [1, 2, 3, 8, 45, 216]))
    p_values = jax.jit(jax.vmap(lambda statistic, dof: survival(statistic, dof, 216)))(statistics, dofs)
    np.testing.assert_allclose(p_values, chi2.sf(statistics, dofs), rtol=1e-10)


def test_rank_is_masked_and_returned():
    rng = np.random.default_rng(0)
    units = 10.0 ** rng.integers(-6, 6, (6, 1))
    mix, residual, jacobian = units * rng.standard_normal((6, 4)), rng.standard_normal(4), rng.standard_normal((4, 2))
    arguments = mix @ residual, mix @ mix.T, mix @ jacobian @ rng.standard_normal((2, 3))
    batch = jax.tree.map(lambda x: np.stack([x, 0 * x, np.nan * x]), arguments)
    tests = jax.device_get(jax.jit(jax.vmap(chi_square))(*batch))
    assert_close(tests.statistic[0], published.ratio_test(residual, np.eye(4), jacobian))
    assert (tests.rank[0], tests.dof[0]) == (4, 2)
    assert tests.status.tolist() == [Status.OK, Status.SINGULAR, Status.NOT_FINITE]
    assert np.isnan(tests.p_value[1:]).all()


@pytest.mark.parametrize(("factor", "status"), [(0.0, Status.SINGULAR), (np.nan, Status.NOT_FINITE)])
def test_bad_records_give_a_status(factor, status):
    signal, design = factor * SIGNAL, subspace.design(MODES, EXACT, 4, 3)
    sums = multivariable.instrumental(signal, np.zeros((2, 2, 2)), instruments=3)
    reference = subspace.Reference(design, subspace.jacobian(design, EXACT), np.eye(24))
    results = [
        multivariable.identify(signal, 2, instruments=3),
        multivariable.global_test(sums),
        multivariable.sensitivity_test(sums, MODES, 0),
        scalar.decoupling_test(signal[:6000, 0], MODES.poles, 0, ma_order=1),
        subspace.global_test(reference, factor * EXACT, 10_000),
    ]
    for result in jax.device_get(results):
        assert result.status == status
        assert np.isnan(result[0]).all()


@pytest.mark.parametrize(
    ("call", "error", "message"),
    [
        (lambda: scalar.identify(SIGNAL, 2, ma_order=0), ValueError, "shape"),
        (lambda: scalar.identify(SIGNAL[:4, 0], 2, ma_order=0), ValueError, "at least 5 samples"),
        (lambda: scalar.identify(SIGNAL[:, 0].astype("f4"), 2, ma_order=0), TypeError, "float64"),
        (lambda: scalar.instrumental(SIGNAL[:, 0], AR, ma_order=0, instruments=1), ValueError, "instruments"),
        (lambda: scalar.instrumental(SIGNAL[:, 0], AR, ma_order=0, estimate=17), ValueError, "variance"),
        (lambda: scalar.decoupling_test(SIGNAL[:, 0], MODES.poles, [0, 1], ma_order=0), ValueError, "nothing"),
        (lambda: scalar.decoupling_test(SIGNAL[:, 0], MODES.poles, [True], ma_order=0), ValueError, "index"),
        (lambda: multivariable.instrumental(SIGNAL, np.zeros((2, 3, 3))), ValueError, "shape"),
        (lambda: multivariable.ar_from_modes(Modes(*(x.astype("c8") for x in MODES))), TypeError, "float64"),
        (lambda: subspace.design(MODES, EXACT, 2, 3), ValueError, "3 block rows"),
        (lambda: subspace.design(MODES, EXACT, 4, 3, "pca"), ValueError, "weights"),
        (lambda: subspace.design(MODES, EXACT.astype("f4"), 4, 3), TypeError, "float64"),
        (lambda: subspace.identify(EXACT, 2, 4, 3, "iv"), ValueError, "6 poles"),
        (lambda: subspace.identify(EXACT, 2, 5, 5), ValueError, "lags"),
        (lambda: subspace.block_covariance(subspace.design(MODES, EXACT, 4, 3), EXACT[None], 9), ValueError, "blocks"),
    ],
)
def test_bad_shapes_and_types_raise_at_trace_time(call, error, message):
    with pytest.raises(error, match=message):
        call()


def test_the_gradient_is_that_of_finite_differences():
    @jax.jit
    @jax.value_and_grad
    def statistic(shift, exact, changed):
        design = subspace.design(MODES._replace(poles=MODES.poles + 1j * shift), exact, 4, 3)
        covariance = subspace.stationary_covariance(subspace.design(MODES, exact, 4, 3), exact * (1 + shift))
        reference = subspace.Reference(design, subspace.jacobian(design, exact), covariance)
        return subspace.global_test(reference, changed, 1000).p_value

    changed = published.covariances(MODES._replace(poles=MODES.poles + 0.02j), 6, 0.5)
    values, slopes = published.each(lambda shift: statistic(shift, EXACT, changed), [-1e-6, 0.0, 1e-6])
    assert abs(slopes[1]) > 1
    assert_close(slopes[1], (values[2] - values[0]) / 2e-6, 1e-6)


def test_everything_lowers_for_cuda_without_a_host_callback():
    def everything(modes, signal, covariances):
        single = scalar.instrumental(signal[:, 0], scalar.ar_from_poles(modes.poles), ma_order=3)
        vector = multivariable.instrumental(signal, multivariable.ar_from_modes(modes))
        design = subspace.design(modes, covariances, 4, 3)
        reference = subspace.Reference(
            design, subspace.kernel_jacobian(design, covariances), subspace.stationary_covariance(design, covariances)
        )
        statistics = [
            scalar.study_statistic(estimated=True),
            multivariable.study_statistic(estimated=True),
            subspace.study_statistic(4, 3, estimated=True, adjust_bias=True),
            subspace.study_statistic(4, 3, "iv", count=1, calibration="record", covariance="lagged"),
        ]
        return (
            scalar.sensitivity_test(single, modes.poles, 0),
            scalar.decoupling_test(signal[:, 0], modes.poles, 0, ma_order=3),
            multivariable.sensitivity_test(vector, modes, 0),
            subspace.sensitivity_test(reference, covariances, 100, 0),
            subspace.accuracy(reference, 100),
            subspace.refine(design, covariances),
            [statistic(modes, signal, signal) for statistic in statistics],
        )

    batch = jax.tree.map(lambda x: np.stack([x, x]), (MODES, SIGNAL, EXACT))
    text = jax.jit(jax.vmap(everything)).trace(*batch).lower(lowering_platforms=("cuda",)).as_text()
    assert "cusolver" in text
    assert "callback" not in text


@pytest.mark.parametrize("estimated", [False, True])
def test_the_study_statistic_of_1984_is_its_global_test(estimated):
    reference, record = published.simulate(1, MODES, 2, 10_000)
    ar = scalar.identify(reference[:, 1], 4, ma_order=3, instruments=6).ar
    ar = ar if estimated else scalar.ar_from_poles(MODES.poles)
    expected = scalar.global_test(scalar.instrumental(record[:, 1], ar, ma_order=3, instruments=6)).p_value
    statistic = scalar.study_statistic(1, estimated=estimated, noise_free=True, instruments=6)
    assert_close(statistic(MODES, reference, record), expected)


def test_the_study_statistic_of_1997_is_its_global_test():
    signals = published.simulate(2, MODES, 2, 83 * 120 + 6, 0.5)
    healthy, today = (published.sample_covariances(signal[None], 6)[0] for signal in signals)
    pieces = np.lib.stride_tricks.sliding_window_view(signals[0], 120 + 6, axis=0)[::120].mT
    design = subspace.design(subspace.identify(healthy, 2, 4, 3).modes, healthy, 4, 3)
    covariance = subspace.block_covariance(design, published.sample_covariances(pieces, 6), 120)
    reference = subspace.Reference(design, subspace.jacobian(design, healthy), covariance)
    statistic = subspace.study_statistic(4, 3, estimated=True, block=120)
    assert_close(statistic(MODES, *signals), subspace.global_test(reference, today, 83 * 120).p_value)


def test_a_power_study_runs_the_test_of_1987():
    study = studies.Study(
        models.chain(2, damping=0.05),
        fs=16.0,
        sensors=[1, 2],
        damages={"cracked": {"spring 1": -0.1}},
        lengths=[8000],
        reference_length=8000,
        replicates=300,
        alpha=0.1,
    )
    result = studies.power(study, statistic=multivariable.study_statistic(), progress=False)
    healthy, cracked = result.power[:, 0, 0]
    assert abs(healthy - 0.1) < 4 * np.sqrt(0.1 * 0.9 / 300)
    assert cracked > 0.95
    assert not result.failed.any()
