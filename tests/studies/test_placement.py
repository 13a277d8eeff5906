from dataclasses import replace

import jax
import jax.numpy as jnp
import numpy as np
import pytest

from jaxmon import JaxmonError, models
from jaxmon.report import plot_placement
from jaxmon.studies import Study, place, predict_damage

pytestmark = pytest.mark.xdist_group("placement")
STUDY = Study(models.chain(7), 20.0, damages={f"spring {n}": {f"spring {n}": -0.02} for n in (1, 4, 7)}, lags=32)


@pytest.fixture(scope="module")
def every():
    return place(STUDY, 2)


def test_exhaustive_search_ranks_every_layout(every):
    assert (every.method, len({layout.sensors for layout in every.layouts})) == ("exhaustive", 21)
    scores = [layout.score for layout in every.layouts]
    assert scores == sorted((min(layout.detectability) for layout in every.layouts), reverse=True)
    mean = place(STUDY, 2, objective="mean").layouts[0]
    assert mean.score == pytest.approx(max(np.mean(layout.detectability) for layout in every.layouts))
    assert plot_placement(every).axes[0].get_title("left").endswith("{} {}".format(*every.layouts[0].sensors))


@pytest.mark.parametrize("method", ["greedy", "relaxed"])
def test_searches_come_close_to_the_best(every, method):
    assert place(STUDY, 2, method=method).layouts[0].score >= 0.95 * every.layouts[0].score


@pytest.mark.parametrize("method", ["exhaustive", "greedy"])
def test_required_and_forbidden_positions(method):
    layouts = place(replace(STUDY, required=[2], forbidden=[7]), 2, method=method).layouts
    assert {layout.sensors for layout in layouts} == {(1, 2), (2, 3), (2, 4), (2, 5), (2, 6)}


@pytest.mark.parametrize(
    ("study", "count", "message"),
    [
        (STUDY, 8, "count is 8"),
        (replace(STUDY, required=[1], forbidden=[1]), 2, "also forbidden"),
        (replace(STUDY, candidates=[1, 9]), 2, "candidates: there is no position 9"),
        (replace(STUDY, model=models.chain(40)), 10, "847,660,528 layouts.*greedy"),
    ],
)
def test_impossible_requests(study, count, message):
    with pytest.raises(JaxmonError, match=message):
        place(study, count, method="exhaustive")


def test_predictions_are_differentiable(x64, unoptimised):
    model = models.chain(2)

    @jax.jit
    def figures(values):
        change, noise, length = values
        healthy, damaged = (
            models.with_sensor_noise(models.discretise(model.at(jnp.eye(4)[0] * c), 20.0), noise) for c in (0.0, change)
        )
        prediction = predict_damage(healthy, damaged, modes=2, lags=16, reference_length=100_000)
        return prediction.power(length) + jnp.log(prediction.required_length(0.8))

    point = np.array([-0.01, 0.3, 10_000.0])
    differences = [(figures(point + step) - figures(point - step)) / (2 * step.sum()) for step in np.diag(1e-3 * point)]
    np.testing.assert_allclose(jax.jit(jax.grad(figures))(point), differences, rtol=1e-3)
