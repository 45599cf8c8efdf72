import gzip
import subprocess
import sys
import tracemalloc
import zlib

import nibabel as nib
import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy.ndimage import gaussian_filter

from bidsapp.core.errors import BoldynError, DataError, TooLittleDataError
from bidsapp.inputs.images import files as image_files
from bidsapp.inputs.images.loading import load_voxels, open_image
from tests.inputs.scans import AFFINE, FAULTS, damage, image_run, noise, save


@pytest.fixture
def small_blocks(monkeypatch):
    monkeypatch.setattr(image_files, "_BLOCK_BYTES", 2600)


@pytest.fixture(params=["isal", "gzip"])
def inflater(request, monkeypatch):
    if request.param == "gzip":
        monkeypatch.setattr(image_files, "_gzip", gzip)
        monkeypatch.setattr(image_files, "_zlib", zlib)


def load(tmp_path, array, mask=None, affine=AFFINE, **options):
    mask_file = None if mask is None else save(tmp_path / "mask.nii", mask.astype("u1"), affine)
    run = image_run(save(tmp_path / "bold.nii", array, affine), mask=mask_file)
    return load_voxels(run, **options)


def series_at(voxels, array):
    return array[tuple(voxels.grid.indices.T)].T


def head(shape=(20, 20, 12), n_volumes=30):
    """Return a ball of brain with Rayleigh noise around it, and the ball."""
    offsets = np.indices(shape).T - (np.array(shape) - 1) / 2
    brain = np.linalg.norm(offsets, axis=-1).T < 5
    air = np.random.default_rng(1).rayleigh(15, (*shape, n_volumes))
    return np.where(brain[..., None], noise(air.shape), air).astype(np.float32), brain


@pytest.mark.usefixtures("small_blocks", "inflater")
@pytest.mark.parametrize("n_threads", [1, 2])
@pytest.mark.parametrize("extension", [".nii", ".nii.gz"])
@pytest.mark.parametrize("dtype", ["<f4", ">f4", "<f8", "<i2", ">i2", "u1"])
def test_values_are_nibabels(tmp_path, dtype, extension, n_threads):
    header = nib.Nifti1Header(endianness=">" if ">" in dtype else "<")
    header.set_data_dtype(dtype)
    header.extensions.append(nib.nifti1.Nifti1Extension("comment", b"moves the data offset"))
    path = tmp_path / f"bold{extension}"
    nib.save(nib.Nifti1Image(noise(), AFFINE, header), path)
    expected = nib.load(path).get_fdata()
    voxels = load_voxels(image_run(path), n_threads=n_threads)
    assert voxels.data.dtype == np.float32
    assert voxels.data.shape == (20, 210)
    assert_array_equal(voxels.data, series_at(voxels, expected).astype(np.float32))
    assert_allclose(voxels.mean_image.get_fdata(), expected.mean(axis=3), rtol=1e-6)


def test_reads_nifti2_in_several_gzip_members(tmp_path):
    content = nib.Nifti2Image(noise(), AFFINE).to_bytes()
    path = tmp_path / "bold.nii.gz"
    path.write_bytes(gzip.compress(content[:5000]) + gzip.compress(content[5000:]))
    voxels = load_voxels(image_run(path))
    assert_array_equal(voxels.data, series_at(voxels, noise()))


@pytest.mark.parametrize("masked", [True, False])
def test_bad_voxels_are_left_out_and_counted(tmp_path, masked):
    array = noise()
    array[0, 0, 0] = np.nan
    array[1, 2, 3, 17] = np.inf
    array[2, 2, 3, 4] = -np.inf
    array[3, 3, 3] = array[4, 3, 3] = 900
    voxels = load(tmp_path, array, np.ones(array.shape[:3]) if masked else None)
    assert (voxels.n_nonfinite, voxels.n_constant, voxels.grid.n_voxels) == (3, 2, 205)
    assert_array_equal(voxels.data, series_at(voxels, array))
    assert voxels.data.flags.c_contiguous
    assert np.isfinite(voxels.mean_image.get_fdata()).all()
    assert "3 with NaN or infinite values and 2 constant" in voxels.warnings[0]


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("garbage", [np.nan, np.inf, 3e38])
def test_censored_volumes_decide_nothing(tmp_path, garbage):
    array, brain = head()
    array[10, 10, 6] = 1000
    kept = np.ones(30, bool)
    kept[[*range(12), 20]] = False
    clean = load(tmp_path, array, sample_mask=kept, smoothing_fwhm=4)
    array[..., ~kept] = garbage
    spoilt = load(tmp_path, array, sample_mask=kept, smoothing_fwhm=4)
    assert (spoilt.grid.n_voxels, spoilt.n_constant, spoilt.n_nonfinite) == (brain.sum() - 1, 1, 0)
    assert_array_equal(spoilt.data[kept], clean.data[kept])
    assert_array_equal(spoilt.mean_image.get_fdata(), clean.mean_image.get_fdata())


def test_nothing_usable_is_refused(tmp_path):
    with pytest.raises(DataError, match="no usable voxel"):
        load(tmp_path, np.ones((3, 3, 3, 9), np.float32))
    with pytest.raises(TooLittleDataError, match="1 of 20 volumes"):
        load(tmp_path, noise(), sample_mask=np.arange(20) == 3)
    with pytest.raises(ValueError, match="one boolean"):
        load(tmp_path, noise(), sample_mask=np.arange(20))


@pytest.mark.parametrize("shape", [(20, 20, 12), (20, 20, 1), (11, 11, 11), (48, 48, 32)])
def test_air_is_left_out_and_dark_tissue_inside_kept(tmp_path, shape):
    array, brain = head(shape)
    array[tuple(np.array(shape) // 2)] /= 20
    voxels = load(tmp_path, array)
    assert_array_equal(voxels.grid.mask, brain)
    assert "background" in voxels.mask_source
    assert voxels.warnings == ()


@pytest.mark.parametrize("outside", [0, np.nan, 7])
def test_a_masked_image_keeps_its_dim_brain(tmp_path, outside):
    array, brain = head()
    array[:9] /= 20
    array[~brain] = outside
    assert_array_equal(load(tmp_path, array).grid.mask, brain)


@pytest.mark.parametrize("scaling", ["z-scored", "demeaned", "percent", "shaded"])
def test_an_image_without_clear_background_keeps_every_voxel(tmp_path, scaling):
    array, brain = head()
    array[brain] += np.linspace(300, -300, 30, dtype=np.float32)
    mean = array.mean(axis=3, keepdims=True)
    scaled = {
        "z-scored": (array - mean) / array.std(axis=3, keepdims=True),
        "demeaned": array - mean,
        "percent": 100 * array / mean,
        "shaded": noise(array.shape) * np.linspace(0.3, 1, 20)[:, None, None, None],
    }[scaling]
    voxels = load(tmp_path, scaled)
    assert voxels.grid.mask.all()
    assert_allclose(voxels.data, series_at(voxels, scaled), rtol=1e-6)


def test_a_voxel_that_starts_to_vary_late_is_kept(tmp_path):
    array = noise()
    array[2, 3, 4, :15] = 1000
    voxels = load(tmp_path, array)
    assert voxels.grid.mask.all()
    assert_array_equal(voxels.data, series_at(voxels, array))


def test_memory_follows_the_brain_not_the_field_of_view(tmp_path, small_blocks):
    array, _ = head((32, 32, 24), n_volumes=200)
    run = image_run(save(tmp_path / "bold.nii", array))
    tracemalloc.start()
    load_voxels(run, n_threads=2)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < array.nbytes / 5


def test_a_mask_on_another_grid_is_resampled(tmp_path):
    mask = np.zeros((6, 7, 5), np.uint8)
    mask[:2, 1:5, 2:] = 1
    flipped = nib.Nifti1Image(mask, AFFINE).as_reoriented([[1, -1], [0, 1], [2, 1]])
    nib.save(flipped, tmp_path / "mask.nii")
    voxels = load_voxels(image_run(save(tmp_path / "b.nii", noise()), mask=tmp_path / "mask.nii"))
    assert_array_equal(voxels.grid.mask, mask)
    assert "another grid" in voxels.warnings[0]


@pytest.mark.parametrize(
    ("mask", "shift", "message"),
    [
        (np.zeros((6, 7, 5)), 0, "marks no voxel"),
        (np.ones((6, 7, 5, 2)), 0, "not a 3D image"),
        (np.ones((6, 7, 5)), 100, "outside the image"),
    ],
)
def test_an_unusable_mask_is_refused(tmp_path, mask, shift, message):
    path = save(tmp_path / "mask.nii", mask, AFFINE + shift * np.eye(4, k=3))
    with pytest.raises(DataError, match=rf"mask\.nii.*{message}"):
        load_voxels(image_run(save(tmp_path / "bold.nii", noise()), mask=path))


def test_smoothing_is_scipys_gaussian_normalised_within_the_mask(tmp_path):
    array, brain = head(n_volumes=40)
    array[10, 10, 6, 3] = np.nan
    affine = np.diag([2.0, -3.0, 4.0, 1.0])[[1, 0, 2, 3]]
    voxels = load(tmp_path, array, brain, affine, smoothing_fwhm=6)
    inside = voxels.grid.mask[..., None].astype(float)
    sigmas = (*(6 / 2.354820 / np.array([2, 3, 4])), 0)
    blurred = gaussian_filter(np.nan_to_num(array) * inside, sigmas, mode="constant")
    weights = gaussian_filter(inside, sigmas, mode="constant")
    assert_allclose(voxels.data, series_at(voxels, blurred) / series_at(voxels, weights), rtol=2e-6)
    threaded = load(tmp_path, array, brain, affine, smoothing_fwhm=6, n_threads=3)
    assert_array_equal(threaded.data, voxels.data)


@pytest.mark.parametrize("codes", [(4, 4), (0, 1), (2, 0)])
def test_maps_return_to_the_sources_space(tmp_path, codes):
    array, brain = head()
    source = nib.Nifti1Image(array, None)
    source.set_sform(AFFINE, codes[0])
    source.set_qform(AFFINE, codes[1])
    nib.save(source, tmp_path / "bold.nii")
    voxels = load_voxels(image_run(tmp_path / "bold.nii"))
    series = nib.Nifti1Image.from_bytes(voxels.grid.to_image(voxels.data, t_r=1.5).to_bytes())
    assert_array_equal(series.get_fdata(), array * brain[..., None])
    assert_array_equal(series.affine, AFFINE)
    assert (series.header["sform_code"], series.header["qform_code"]) == (max(codes), codes[1])
    assert series.header.get_zooms()[3] == 1.5
    assert series.header.get_xyzt_units() == ("mm", "sec")
    mask = voxels.grid.to_image(voxels.data[0] > 0, dtype=np.uint8)
    assert mask.get_data_dtype() == np.uint8
    assert_array_equal(mask.get_fdata(), brain)
    assert_array_equal(voxels.grid.coordinates, voxels.grid.indices * 2 + [-10, -12, -8])


@pytest.mark.usefixtures("small_blocks", "inflater")
@pytest.mark.parametrize("n_threads", [1, 2])
@pytest.mark.parametrize("fault", FAULTS)
def test_a_faulty_file_is_named_with_its_cause(tmp_path, fault, n_threads):
    path = save(tmp_path / "bold.nii.gz", noise())
    damage(path, fault)
    with pytest.raises(BoldynError, match=rf"bold\.nii\.gz .*({FAULTS[fault]})"):
        load_voxels(image_run(path), n_threads=n_threads)


@pytest.mark.parametrize("extension", [".nii", ".nii.gz"])
@pytest.mark.parametrize(
    ("dimensions", "message"),
    [
        ((30000, 30000, 30000, 10), "voxels in a volume"),
        ((4, 4, 4, 30000), "30,000 volumes"),
        ((300, 300, 300, 9000), "bytes of image data"),
        ((300, 300, 300, 900), "truncated"),
        ((4, 4, 4, 0), "holds no data"),
        ((4, -4, 4, 9), "holds no data"),
    ],
)
def test_an_absurd_header_is_refused_before_allocating(tmp_path, dimensions, message, extension):
    header = nib.Nifti1Header()
    header["dim"][:5] = 4, *dimensions
    header["vox_offset"] = 352
    content = header.binaryblock + bytes(2000)
    path = tmp_path / f"bold{extension}"
    path.write_bytes(gzip.compress(content) if extension.endswith("gz") else content)
    tracemalloc.start()
    with pytest.raises(DataError, match=message):
        load_voxels(image_run(path))
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 5e6


def test_complex_values_and_a_flat_affine_are_refused(tmp_path):
    with pytest.raises(DataError, match="real numbers"):
        open_image(save(tmp_path / "complex.nii", noise().astype(np.complex64)))
    flat = nib.Nifti1Image(noise(), None)
    flat.header.set_sform(np.diag([2, 2, 0, 1]), 1)
    nib.save(flat, tmp_path / "flat.nii")
    with pytest.raises(DataError, match="affine"):
        open_image(tmp_path / "flat.nii")


def test_reading_needs_neither_isal_nor_nilearn(tmp_path):
    script = (
        "import sys, pathlib; sys.modules['isal'] = sys.modules['nilearn'] = None\n"
        "import bidsapp.inputs.atlases\n"
        "from bidsapp.inputs.images.loading import Run, load_voxels\n"
        "print(load_voxels(Run(pathlib.Path(sys.argv[1]), 'image', {}, True)).data.shape)"
    )
    path = save(tmp_path / "bold.nii.gz", noise())
    output = subprocess.check_output([sys.executable, "-c", script, path], text=True)
    assert output.strip() == "(20, 210)"


@pytest.mark.parametrize("dataset", ["haxby", "localizer"])
def test_real_masked_runs_lose_no_voxel(real_data, dataset):
    path = min((real_data / dataset).glob("sub-1/func/*_bold.nii.gz"))
    array = np.asarray(nib.load(path).dataobj)
    voxels = load_voxels(image_run(path))
    assert_array_equal(voxels.grid.mask, np.ptp(array, axis=3) > 0)
    assert_allclose(voxels.data, series_at(voxels, array), rtol=1e-6)
