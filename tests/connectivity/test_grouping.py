import numpy as np
import pytest
from sklearn.cluster import KMeans

from bidsapp.connectivity.checks.grouping import group_edges


def planted(n_regions, n_groups):
    rng = np.random.default_rng(0)
    truth = rng.integers(n_groups, size=(n_regions, n_regions))
    centres = np.array([[0.0, 0.0], [0.2, 0.5], [0.6, 0.7], [0.7, 0.1]])[truth]
    return truth, *np.moveaxis(centres + rng.normal(0, 0.02, centres.shape), 2, 0)


@pytest.mark.parametrize("n_regions", [6, 100])
@pytest.mark.parametrize("n_groups", [2, 3, 4])
def test_the_knee_finds_planted_groups_in_order(n_regions, n_groups):
    truth, estimate, baseline = planted(n_regions, n_groups)
    groups = group_edges(estimate, baseline)
    assert len(groups.centroids) == n_groups
    np.testing.assert_array_equal(groups.labels, truth)
    assert groups.centroids[1, 1] == pytest.approx(baseline[truth == 1].mean())


@pytest.mark.parametrize("n_regions", [15, 60])
def test_pooling_edges_on_a_grid_keeps_the_distances(n_regions):
    matrices = np.random.default_rng(0).normal(size=(2, n_regions, n_regions))
    points = matrices.reshape(2, -1).T
    inertias = [KMeans(k, n_init=5, random_state=0).fit(points).inertia_ for k in range(1, 5)]
    distances = group_edges(*matrices, max_groups=4).distances
    np.testing.assert_allclose(distances, np.sqrt(np.array(inertias) / len(points)), rtol=0.02)


def test_missing_edges_have_no_group_and_pairs_count_once():
    _, estimate, baseline = planted(8, 3)
    estimate[2], estimate[:, 2] = np.nan, np.nan
    labels = group_edges(estimate, baseline, lag=0).labels
    np.testing.assert_array_equal(labels, labels.T)
    np.testing.assert_array_equal(labels < 0, np.isnan(estimate) | np.eye(8, dtype=bool))


@pytest.mark.parametrize("size", [2, 50])
@pytest.mark.parametrize(("value", "n_groups"), [(0.3, 1), (np.nan, 0)])
def test_identical_edges(size, value, n_groups):
    matrix = np.full((size, size), value)
    assert len(group_edges(matrix, matrix).centroids) == n_groups


def test_a_seed_repeats():
    matrices = np.random.default_rng(0).normal(size=(2, 10, 10))
    np.testing.assert_equal(*(vars(group_edges(*matrices, seed=3)) for _ in range(2)))
