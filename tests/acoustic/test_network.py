import numpy as np
import pytest

from relattice.acoustic.network.convolutional import Network, Weights, gradient


@pytest.fixture
def weights():
    random = np.random.default_rng(0)
    return Weights(
        *(random.normal(0, 0.4, shape).astype(np.float32) for shape in Weights.shapes(4, 7, 2, 8))
    )


@pytest.mark.parametrize("name", Weights._fields)
@pytest.mark.parametrize("dropout", [False, True])
def test_the_gradient_equals_finite_differences(weights, name, dropout):
    random = np.random.default_rng(1)
    inputs, densities = random.normal(size=(9, 12)).astype(np.float32), random.integers(7, size=9)

    def at(change):
        moved = weights._replace(**{name: getattr(weights, name) + np.float32(1) * change})
        return gradient(moved, inputs, densities, np.random.default_rng(2) if dropout else None)

    slope = getattr(at(0)[1], name)
    step = (2e-4 * (np.sign(slope) + random.normal(size=slope.shape))).astype(np.float32)
    assert (at(step)[0] - at(-step)[0]) / 2 == pytest.approx((slope * step).sum(), rel=0.02)


def test_ids_act_as_one_hot_features(weights):
    ids = np.array([3, 0, 3, 11, 5], np.int32)
    densities = np.arange(5)
    loss, gradients = gradient(weights, ids, densities, None)
    expected_loss, expected = gradient(weights, np.eye(12, dtype=np.float32)[ids], densities, None)
    assert loss == pytest.approx(expected_loss)
    np.testing.assert_allclose(gradients.input, expected.input, atol=1e-5)


def test_costs_depend_on_no_frame_beyond_the_reach(weights):
    network = Network(weights, np.zeros(7, np.float32))
    features = np.random.default_rng(3).normal(size=(100, 4)).astype(np.float32)
    near = features[50 - network.reach : 51 + network.reach]
    np.testing.assert_allclose(
        network.costs(near)[network.reach], network.costs(features)[50], atol=1e-4
    )
