import nibabel as nib
import numpy as np
import pytest
from numpy.testing import assert_array_equal

from bidsapp.core.errors import DataError
from bidsapp.inputs.atlases import default_atlas, parcellate, resolve_atlas
from bidsapp.inputs.images import files as image_files
from bidsapp.inputs.images.loading import load_voxels
from tests.inputs.scans import brain_models, image_run, noise, save, save_dlabel, save_dtseries


@pytest.fixture
def data():
    series = noise((30, 22))
    series[5, 0] = np.nan
    series[:, 21] = 0
    return series


@pytest.fixture
def run(tmp_path, data):
    return image_run(save_dtseries(tmp_path / "b.dtseries.nii", data, brain_models()), space="fsLR")


@pytest.mark.parametrize("n_threads", [1, 2])
def test_a_dtseries_is_read_with_time_first(run, data, monkeypatch, n_threads):
    monkeypatch.setattr(image_files, "_BLOCK_BYTES", 600)
    voxels = load_voxels(run, n_threads=n_threads)
    assert_array_equal(voxels.data, data[:, 1:21])
    assert (voxels.n_nonfinite, voxels.n_constant) == (1, 1)
    assert load_voxels(run, sample_mask=np.arange(30) != 5).n_nonfinite == 0


def test_maps_are_dscalars_on_the_sources_grayordinates(run):
    voxels = load_voxels(run)
    image = nib.Cifti2Image.from_bytes(voxels.grid.to_image(np.arange(1, 21)).to_bytes())
    assert_array_equal(image.get_fdata(), [[0, *range(1, 21), 0]])
    assert image.header.get_axis(1) == brain_models()
    assert image.nifti_header["intent_code"] == 3006
    series = voxels.grid.to_image(voxels.data, t_r=0.8)
    assert series.header.get_axis(0).step == 0.8
    assert series.nifti_header["intent_code"] == 3002


def test_smoothing_is_skipped_with_a_warning(run, data):
    voxels = load_voxels(run, smoothing_fwhm=6)
    assert_array_equal(voxels.data, data[:, 1:21])
    assert "not smoothed" in voxels.warnings[-1]


def test_a_dlabel_is_matched_by_vertex_not_by_position(tmp_path, run):
    models = brain_models(left=range(12))
    labels = np.array([1] * 6 + [0] * 6 + [7] * 8 + [9] * 4)
    order = np.r_[20:24, 12:20, 0:12]
    names = {1: "Left", 7: "Right", 9: "Thalamus"}
    path = save_dlabel(tmp_path / "atlas-Toy_dseg.dlabel.nii", labels[order], models[order], names)
    atlas = resolve_atlas(str(path), run)
    voxels = load_voxels(run)
    regions = parcellate(atlas, voxels)
    assert (atlas.label, regions.indices) == ("Toy", (1, 7, 9))
    assert regions.names == ("Left", "Right", "Thalamus")
    found = [voxels.grid.positions[members].tolist() for members in regions.members]
    assert found == [[1, 2, 3], list(range(10, 18)), [18, 19, 20]]
    assert_array_equal(regions.coverage, [0.5, 1, 0.75])
    assert atlas.warnings == regions.warnings == ()


def test_a_dlabel_of_another_density_is_refused(tmp_path, run):
    path = save_dlabel(tmp_path / "a.dlabel.nii", [1] * 22, brain_models(n_vertices=40), {1: "A"})
    with pytest.raises(DataError, match="12 vertices in one and 40 in the other"):
        parcellate(resolve_atlas(str(path), run), load_voxels(run))


def test_volumes_and_grayordinates_do_not_mix(tmp_path, run):
    assert default_atlas(run) is None
    with pytest.raises(DataError, match=r"Give a \.dlabel\.nii"):
        resolve_atlas("power", run)
    path = save_dlabel(tmp_path / "a.dlabel.nii", [1] * 22, brain_models(), {1: "A"})
    with pytest.raises(DataError, match="is a volume"):
        resolve_atlas(str(path), image_run(tmp_path / "bold.nii"))


def test_a_faulty_dtseries_is_refused(run):
    run.path.write_bytes(run.path.read_bytes()[:-100])
    with pytest.raises(DataError, match="truncated"):
        load_voxels(run)
    save(run.path, noise())
    with pytest.raises(DataError, match="not a CIFTI dtseries"):
        load_voxels(run)
