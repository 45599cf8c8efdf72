from dataclasses import replace

import numpy as np
import pytest

from benchmarks.simulations.voxels import simulate_brain
from bidsapp.activity import find_clusters, fit_activity
from bidsapp.activity.clusters import regions_by_correlation, regions_in_volume

INDICES = np.argwhere(np.ones((12, 12, 1)))


@pytest.fixture(scope="module")
def noise_fit():
    return fit_activity(np.random.default_rng(0).standard_normal((60, 144)))


def with_z(fit, z):
    return replace(fit, z=z.ravel(), active=z.ravel() > 3)


def test_clusters_touch_by_faces_and_rank_by_summed_z(noise_fit):
    z = np.zeros((12, 12))
    z[0, 0:2] = 9, 10
    z[1, 2] = 11
    z[5:7, 5:8] = [[4, 4, 4], [4, 5, 4]]
    clusters = find_clusters(with_z(noise_fit, z), INDICES)
    assert clusters.sizes.tolist() == [6, 2, 1]
    assert INDICES[clusters.peaks, :2].tolist() == [[6, 6], [0, 1], [1, 2]]
    assert clusters.labels.reshape(12, 12)[[5, 0, 1, 9], [5, 0, 2, 9]].tolist() == [1, 2, 3, 0]


def test_no_activity_gives_no_clusters(noise_fit):
    clusters = find_clusters(with_z(noise_fit, np.zeros(144)), INDICES)
    assert clusters.sizes.size == clusters.peaks.size == 0
    assert not clusters.labels.any()


def test_coordinates_are_not_accepted_as_indices(noise_fit):
    with pytest.raises(ValueError, match="array indices"):
        find_clusters(noise_fit, 2.0 * INDICES)


def test_peaks_make_up_for_missing_clusters_and_touch_nothing(noise_fit):
    z = np.zeros((12, 12))
    z[0:2, 0:3] = 5
    z[2, 0], z[9, 9], z[9, 8] = 2.9, 2.5, 2.4
    fit = with_z(noise_fit, z)
    regions, n_clusters = regions_in_volume(fit, find_clusters(fit, INDICES), 4.0 * INDICES, 4.0)
    assert (len(regions), n_clusters) == (4, 1)
    assert INDICES[regions[1]].mean(axis=0).tolist() == [9, 9, 0]
    for number, region in enumerate(regions[1:], 1):
        earlier = INDICES[np.concatenate(regions[:number])]
        assert np.abs(INDICES[region][:, None] - earlier).sum(axis=2).min() > 1


def test_surface_regions_follow_time_courses_within_structures():
    rng = np.random.default_rng(1)
    series = rng.standard_normal((200, 1000))
    series[:, 490:520] += 2 * np.sin(np.arange(200) / 3)[:, None]
    series[:, 100:115] += 2 * np.sin(np.arange(200) / 5)[:, None]
    regions, n_clusters = regions_by_correlation(
        series, fit_activity(series), np.arange(1000) // 500
    )
    assert n_clusters == 3
    expected = [range(100, 115), range(490, 500), range(500, 520)]
    assert sorted(region.tolist() for region in regions) == [list(span) for span in expected]


def test_regions_are_the_simulated_blobs():
    brain = simulate_brain((24, 24, 12), 150, np.random.default_rng(2))
    fit, indices = fit_activity(brain.series), np.argwhere(brain.mask)
    regions, _ = regions_in_volume(fit, find_clusters(fit, indices), 3.0 * indices, 3.0)
    blobs = [np.bincount(brain.blobs[region]) for region in regions[:4]]
    assert sorted(counts.argmax() for counts in blobs) == [1, 2, 3, 4]
    assert all(counts.max() > 0.8 * counts.sum() for counts in blobs)
