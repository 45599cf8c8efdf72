"""Voxels and volumes that are zero or dark for a while are no signal."""

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from bidsapp.inputs.images.loading import load_voxels
from tests.inputs import studies
from tests.inputs.scans import brain_models, image_run, noise, save, save_dtseries

SHAPE = (10, 10, 8, 60)


def load(folder, array, masked=True):
    mask = save(folder / "mask.nii", np.ones(array.shape[:3], np.uint8)) if masked else None
    return load_voxels(image_run(save(folder / "bold.nii", array), mask=mask))


@pytest.mark.parametrize("masked", [True, False])
@pytest.mark.parametrize(
    ("when", "value"),
    [(np.s_[30:36], 0), (np.s_[30:36], 350), (np.s_[7], -20), (np.s_[:50], 0), (np.s_[::2], 0)],
)
def test_voxels_with_a_gap_are_left_out_and_counted(tmp_path, masked, when, value):
    array = noise(SHAPE)
    array[2:5, 0, 7, when] = value
    voxels = load(tmp_path, array, masked)
    assert np.argwhere(~voxels.grid.mask).tolist() == [[2, 0, 7], [3, 0, 7], [4, 0, 7]]
    assert (voxels.n_dark, voxels.n_constant, voxels.dark_volumes) == (3, 0, ())
    assert "3 that are zero or dark" in voxels.warnings[0]


@pytest.mark.parametrize("masked", [True, False])
@pytest.mark.parametrize(
    ("where", "volumes", "factor"),
    [
        (np.s_[:], [57, 58, 59], 0.01),
        (np.s_[:], [20], 0.7),
        (np.s_[:], list(range(12)), 0),
        (np.s_[:], list(range(25, 60)), 0),
        (np.s_[:], [2, 40], np.nan),
        (np.s_[4], [33], 0),
        (np.s_[4], [33], np.nan),
    ],
)
def test_missing_volumes_and_slices_are_censored(tmp_path, masked, where, volumes, factor):
    array = noise(SHAPE)
    array[:, :, where, volumes] *= factor
    voxels = load(tmp_path, array, masked)
    assert voxels.dark_volumes == tuple(volumes)
    assert voxels.grid.mask.all()
    expected = np.delete(array, volumes, axis=3).mean(axis=3)
    assert_allclose(voxels.mean_image.get_fdata(), expected, rtol=1e-5)


def test_a_slice_that_leaves_the_view_for_long_costs_its_voxels(tmp_path):
    array = noise(SHAPE)
    array[:, :, 7, 30:] = 0
    voxels = load(tmp_path, array)
    assert (voxels.n_dark, voxels.dark_volumes) == (100, ())


def test_zeroed_volumes_of_a_centred_image_are_censored(tmp_path):
    array = noise(SHAPE, level=0)
    array[..., [5, 6]] = 0
    voxels = load(tmp_path, array)
    assert (voxels.n_dark, voxels.dark_volumes) == (0, (5, 6))


def test_grayordinates_are_checked_too(tmp_path):
    data = noise((60, 22))
    data[50:] = 3
    data[10:30, 4] = 0
    voxels = load_voxels(
        image_run(save_dtseries(tmp_path / "a.dtseries.nii", data, brain_models()))
    )
    assert voxels.dark_volumes == tuple(range(50, 60))
    assert_array_equal(voxels.data, np.delete(data, 4, axis=1))


@pytest.mark.parametrize("kind", ["bright start", "fading edge", "clipped air", "centred", "spike"])
def test_ordinary_data_lose_nothing(tmp_path, kind):
    array = noise(SHAPE)
    if kind == "bright start":
        array[..., :4] *= 2.5
    elif kind == "fading edge":
        array[0] *= np.linspace(1, 0.2, 60, dtype=np.float32)
    elif kind == "clipped air":
        array[0] = np.rint(array[0] - 1000).clip(0)
    else:
        array -= array.mean(axis=3, keepdims=True)
        array[..., 9] -= 100 * (kind == "spike")
    voxels = load(tmp_path, array)
    assert (voxels.n_dark, voxels.dark_volumes, voxels.warnings) == (0, (), ())


def test_the_command_gives_the_series_of_the_sound_part(boldyn, bids):
    studies.raw_study(bids, "sub-01_task-t")
    values = studies.signals()
    array = (1000 + values.T[studies.LABELS - 1]).astype(np.float32)
    array[0, 0, 0, 30:50] = 0
    array[..., 87:] = 7
    save(studies.place(bids, "sub-01_task-t_bold.nii.gz"), array)
    result = boldyn(bids, *boldyn.atlas, "--analyses", "connectivity", "activity")
    kept = studies.all_but(87, 88, 89)
    studies.assert_same_series(result.series, studies.residuals(values, kept))
    assert result.sidecar()["CensoredVolumes"] == [87, 88, 89]
    assert result.sidecar("desc-analysis_mask.json")["DarkVoxels"] == 1
    assert result.table("nodeindices.tsv")["n_voxels"].tolist() == [5, 6, 6]


def test_real_edges_are_not_taken_for_gaps(real_data):
    for path in (real_data / "haxby").rglob("*_bold.nii.gz"):
        voxels = load_voxels(image_run(path))
        assert (voxels.n_dark, voxels.dark_volumes) == (0, ())
    (moving,) = (real_data / "forrest").rglob("*_bold.nii.gz")
    assert load_voxels(image_run(moving)).warnings == ()
