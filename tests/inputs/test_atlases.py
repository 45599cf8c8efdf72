import re
from pathlib import Path

import nibabel as nib
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal
from scipy.spatial.transform import Rotation

from bidsapp.core.atlas_names import BUILT_IN
from bidsapp.core.errors import DataError, MissingInputError, UsageError
from bidsapp.inputs.atlases import (
    Parcellation,
    atlas_label,
    check_atlas,
    default_atlas,
    parcellate,
    resolve_atlas,
)
from bidsapp.signals.regions import regional_means
from tests.inputs.scans import AFFINE, image_run, save, voxels_of

RUN = image_run(Path("bold.nii.gz"))
MNI_RUN = image_run(Path("bold.nii.gz"), space="MNI152NLin2009cAsym")
SHAPE = (12, 12, 8)
TABLE = "index\tname\n1\tA\n2\tB\n5\tC\n"


def blocks():
    labels = np.zeros(SHAPE, np.int16)
    labels[1:5, 2:6, 2:6], labels[6:10, 2:6, 2:6], labels[3:7, 7:11, 2:6] = 1, 2, 5
    return labels


def write_atlas(folder, table=TABLE, stem="atlas-Toy_dseg", labels=None, affine=AFFINE):
    path = save(folder / f"{stem}.nii.gz", blocks() if labels is None else labels, affine)
    if table:
        (folder / f"{stem}.tsv").write_text(table)
    return str(path)


def write_spheres(folder, text):
    (folder / "spheres.tsv").write_text(text)
    return resolve_atlas(str(folder / "spheres.tsv"), RUN)


def whole_view():
    return voxels_of(np.ones(SHAPE, bool))


def test_regions_keep_their_place_whatever_the_coverage(tmp_path):
    atlas = resolve_atlas(write_atlas(tmp_path, "index\tname\n5\tC\n1\tA\n3\tGone\n2\tB\n"), RUN)
    mask = np.ones(SHAPE, bool)
    mask[1:4, :7], mask[6, :7] = False, False
    voxels = voxels_of(mask)
    regions = parcellate(atlas, voxels)
    assert (regions.names, regions.indices) == (("A", "B", "Gone", "C"), (1, 2, 3, 5))
    assert_array_equal(regions.coverage, [0.25, 0.75, 0, 1])
    assert_array_equal(regions.centres[[0, 2]], [[-5, -5, -1], [np.nan] * 3])
    means = regional_means(voxels.data, regions.members)
    assert np.isnan(means[:, [0, 2]]).all()
    series = voxels.grid.to_image(voxels.data).get_fdata()
    assert_allclose(means[:, 1], series[mask & (blocks() == 2)].mean(axis=0))
    assert regions.warnings[0].endswith("are n/a: A, Gone.")
    assert [path.suffix for path in atlas.files] == [".gz", ".tsv"]


@pytest.mark.parametrize("size", [0.9, 2.0, 3.3])
def test_means_on_an_oblique_grid_are_nilearns(tmp_path, size):
    from nilearn.maskers import NiftiLabelsMasker

    matrix = Rotation.from_euler("xz", [12, 25], degrees=True).as_matrix() * [-size, size, size]
    length = round(36 / size)
    affine = nib.affines.from_matvec(matrix, -matrix @ np.full(3, length / 2))
    voxels = voxels_of(np.ones((length,) * 3, bool), affine)
    spec = write_atlas(tmp_path)
    regions = parcellate(resolve_atlas(spec, RUN), voxels)
    expected = NiftiLabelsMasker(spec, standardize=None).fit_transform(
        voxels.grid.to_image(voxels.data)
    )
    assert_allclose(regional_means(voxels.data, regions.members), expected, rtol=1e-6)
    assert_array_equal(regions.coverage, 1)
    assert "states no space" in regions.warnings[0]


def test_coverage_counts_what_the_field_of_view_cuts_off(tmp_path):
    atlas = resolve_atlas(write_atlas(tmp_path), RUN)
    assert_array_equal(
        parcellate(atlas, voxels_of(np.ones((7, 10, 8), bool))).coverage, [1, 0.25, 0.75]
    )


def test_a_single_slice_is_judged_in_its_plane(tmp_path):
    voxels = voxels_of(np.ones((7, 10, 1), bool), AFFINE + 6 * np.outer([0, 0, 1, 0], [0, 0, 0, 1]))
    labelled = parcellate(resolve_atlas(write_atlas(tmp_path), RUN), voxels)
    assert_array_equal(labelled.coverage, [1, 0.25, 0.75])
    spheres = parcellate(write_spheres(tmp_path, "x,y,z,radius\n-4,-4,-2,2\n-4,-4,9,2\n"), voxels)
    assert_array_equal(spheres.coverage, [1, 0])
    assert len(spheres.members[0]) == 5


def test_an_atlas_that_misses_the_brain_is_refused_or_warned_of(tmp_path):
    far = resolve_atlas(write_atlas(tmp_path, affine=AFFINE + 90 * np.eye(4, k=3)), RUN)
    with pytest.raises(DataError, match="misses the brain"):
        parcellate(far, whole_view())
    atlas = resolve_atlas(write_atlas(tmp_path / "near"), RUN)
    assert "Most of the atlas" in parcellate(atlas, voxels_of(blocks() == 1)).warnings[-1]


@pytest.mark.parametrize(
    ("table", "names", "warning"),
    [
        (None, ("region1", "region2", "region5"), "No table of names"),
        ("Regions\n Index ; NAME\r\n1;A\r\n2;B\r\n5;C\r\n", tuple("ABC"), "line 2"),
        ("index\tlabel\n0\tBackground\n1\tA\n2\tB\n5\tC\n", tuple("ABC"), None),
        ("label\tname\n1\tNA\n2\tNone\n5\tn/a\n", ("NA", "None", "region5"), None),
        ("index\tname\n1\tA\n2\tB\n", ("A", "B", "region5"), "no row for the labels 5"),
        ("index\tname\n1\tA\n2\tA\n5\tC\n", ("A_1", "A_2", "C"), "same name"),
        (TABLE + "".join(f"{n}\tx{n}\n" for n in range(6, 900)), tuple("ABC"), "does not use"),
    ],
)
def test_names_come_from_the_table(tmp_path, table, names, warning):
    atlas = resolve_atlas(write_atlas(tmp_path, table), RUN)
    assert atlas.names == names
    assert [warning in text for text in atlas.warnings] == ([True] if warning else [])


@pytest.mark.parametrize(
    ("table", "message"),
    [
        ("index\tname\n0\tA\n1\tB\n4\tC\n", "numbers its regions from 0"),
        ("index\tname\n1\tA\n1\tB\n5\tC\n", "line 3.*earlier row"),
        ("index\tname\n1.5\tA\n", "whole number"),
        ("index\tname\n11\tA\n12\tB\n", "names none"),
        ("index\tname\n", "names none"),
        ("name\nA\nB\nC\n", "no column 'index'"),
        ("1\tA\n2\tB\n5\tC\n", "no column 'name'"),
    ],
)
def test_a_table_that_could_misname_regions_is_refused(tmp_path, table, message):
    with pytest.raises(DataError, match=message):
        check_atlas(write_atlas(tmp_path, table))


@pytest.mark.parametrize(
    ("labels", "message"),
    [
        (blocks() * 0.7, "whole numbers"),
        (-blocks(), "whole numbers"),
        (blocks() * 0, "no region"),
        (np.stack([blocks()] * 3, axis=3), "3 maps"),
        (np.arange(13**3, dtype=np.int16).reshape(13, 13, 13), "at most 2,000"),
    ],
)
def test_an_image_that_is_not_labels_is_refused(tmp_path, labels, message):
    with pytest.raises(DataError, match=message):
        check_atlas(write_atlas(tmp_path, None, labels=labels))


def test_labels_may_be_scaled_nan_or_in_one_4d_volume(tmp_path):
    scaled = save(tmp_path / "scaled.nii", blocks().astype(float), dtype=np.int16)
    holed = save(tmp_path / "holed.nii", np.where(blocks(), blocks(), np.nan)[..., None])
    assert check_atlas(str(scaled)).indices == check_atlas(str(holed)).indices == (1, 2, 5)


def test_an_edited_table_is_read_again(tmp_path):
    spec = write_atlas(tmp_path)
    assert check_atlas(spec) is check_atlas(spec)
    (tmp_path / "atlas-Toy_dseg.tsv").write_text(TABLE.replace("A", "Anew"))
    assert check_atlas(spec).names[0] == "Anew"


def test_each_subject_gets_their_own_atlas_and_the_datasets_names(tmp_path):
    (tmp_path / "dataset_description.json").write_text("{}")
    (tmp_path / "desc-aseg_dseg.tsv").write_text(TABLE)
    (tmp_path / "desc-other_dseg.tsv").write_text(TABLE.replace("A", "Z"))
    stem = "sub-{subject}/anat/sub-{subject}_desc-aseg_dseg"
    write_atlas(tmp_path, None, stem.format(subject="01"))
    write_atlas(tmp_path, None, stem.format(subject="02"), labels=blocks() % 5)
    pattern = f"{tmp_path}/{stem}.nii.gz"
    assert check_atlas(pattern) is None
    for subject, coverage in {"01": [1, 1, 1], "02": [1, 1, 0]}.items():
        atlas = resolve_atlas(pattern, image_run(RUN.path, sub=subject))
        assert (atlas.label, atlas.names, atlas.warnings) == ("aseg", tuple("ABC"), ())
        assert_array_equal(parcellate(atlas, whole_view()).coverage, coverage)
    assert "named for sub-02" in resolve_atlas(pattern.format(subject="02"), RUN).warnings[0]
    with pytest.raises(MissingInputError, match="sub-03"):
        resolve_atlas(pattern, image_run(RUN.path, sub="03"))
    with pytest.raises(DataError, match=r"needs \{session\}"):
        resolve_atlas(pattern.replace("anat", "ses-{session}"), RUN)


@pytest.mark.parametrize(
    ("spec", "error", "message"),
    [
        ("schaefer", UsageError, "seitzman-networks"),
        ("absent/atlas.nii.gz", MissingInputError, "does not exist"),
        ("absent/{subject}.nii.gz", MissingInputError, "No file matches"),
        ("absent/{patient}.nii.gz", UsageError, "unknown placeholder"),
    ],
)
def test_a_wrong_spec_is_caught_before_any_run(spec, error, message):
    with pytest.raises(error, match=message):
        check_atlas(spec)


@given(st.text())
def test_any_file_name_gives_a_legal_label(name):
    assert re.fullmatch("[A-Za-z0-9]+", atlas_label(f"{name}.nii.gz"))


@pytest.mark.parametrize(
    ("stem", "space", "warning"),
    [
        ("tpl-MNI152NLin6Asym_dseg", "MNI152NLin6Asym", None),
        ("tpl-MNI152NLin6Asym_dseg", "MNI152NLin2009cAsym", "differ by a few millimetres"),
        ("tpl-MNI152NLin6Asym_dseg", None, "states no space"),
        ("Parcels_FSLMNI152_2mm", "MNI152NLin6Asym", None),
        ("space-T1w_dseg", "anat", None),
    ],
)
def test_a_doubtful_space_is_warned_of(tmp_path, stem, space, warning):
    run = image_run(RUN.path, space=space) if space else RUN
    warnings = resolve_atlas(write_atlas(tmp_path, stem=stem), run).warnings
    assert [warning in text for text in warnings] == ([True] if warning else [])


@pytest.mark.parametrize("space", ["T1w", "MNIInfant", "MNIPediatricAsym"])
def test_mni_atlases_are_refused_in_other_spaces(tmp_path, space):
    run = image_run(RUN.path, space=space)
    assert default_atlas(run) is None
    for spec in ("power", write_atlas(tmp_path, stem="tpl-MNI152NLin6Asym_dseg")):
        with pytest.raises(DataError, match=f"is in {space} space"):
            resolve_atlas(spec, run)


def test_rois_choose_and_order_regions(tmp_path):
    table = "index\tname\n1\tLeftV1\n2\tRightV1\n5\tThalamus\n"
    atlas = resolve_atlas(write_atlas(tmp_path, table), RUN)
    regions = parcellate(atlas, whole_view(), rois=["Thalamus", "LeftV1", "Thalamus"])
    assert (regions.names, regions.indices) == (("Thalamus", "LeftV1"), (5, 1))
    assert_array_equal(regions.members[0], parcellate(atlas, whole_view()).members[2])
    for roi, hint in {"v1": "names: LeftV1, RightV1", "Talamus": "names: Thal", "Q": "has"}.items():
        with pytest.raises(UsageError, match=f"no region '{roi}'.*{hint}"):
            parcellate(atlas, whole_view(), rois=[roi])


def test_spheres_hold_the_voxels_within_their_radius(tmp_path):
    atlas = write_spheres(
        tmp_path,
        "Name;X;Y;Z;Radius (mm)\nA;0,5;-1;0;n/a\nB;2;0;0;4\nPoint;4,7;3,2;0;0\nEdge;-10;0;0;2\n",
    )
    voxels = whole_view()
    regions = parcellate(atlas, voxels)
    for members, centre, radius in zip(regions.members, regions.centres, (5, 4), strict=False):
        distance = np.linalg.norm(voxels.grid.coordinates - centre, axis=1)
        assert_array_equal(members, np.flatnonzero(distance <= radius))
    assert_array_equal(regions.centres[0], [0.5, -1, 0])
    assert_array_equal(voxels.grid.coordinates[regions.members[2]], [[4, 4, 0]])
    assert_allclose(regions.coverage, [1, 1, 1, 6 / 7])
    assert (atlas.label, regions.names) == ("spheres", ("A", "B", "Point", "Edge"))
    assert "not known to be MNI" in atlas.warnings[0]
    assert resolve_atlas(atlas.source, MNI_RUN).warnings == ()


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("x\ty\tz\n1\tn/a\t3\n", "line 2: y"),
        ("x\ty\tz\tradius\n1\t2\t3\t500\n", "line 2: radius"),
        ("x\ty\tz\n", "no sphere"),
        ("x\ty\tz\tdiameter\n1\t2\t3\t8\n", "Give a 'radius'"),
        (TABLE, "give its image"),
    ],
)
def test_a_faulty_table_of_spheres_is_refused(tmp_path, text, message):
    with pytest.raises(DataError, match=message):
        write_spheres(tmp_path, text)


def test_built_ins_have_nilearns_coordinates():
    from nilearn import datasets

    seitzman = datasets.fetch_coords_seitzman_2018(ordered_regions=False)
    published = {
        "seitzman": seitzman.rois,
        "power": datasets.fetch_coords_power_2011().rois,
        "dosenbach": datasets.fetch_coords_dosenbach_2010(ordered_regions=False).rois,
    }
    for name, rois in published.items():
        assert_allclose(check_atlas(name).regions.centres, rois[["x", "y", "z"]])
    assert_array_equal(check_atlas("seitzman").regions.radii, seitzman.radius)
    atlas = resolve_atlas(default_atlas(MNI_RUN), MNI_RUN)
    assigned = seitzman.networks[seitzman.networks != "unassigned"]
    assert np.array(atlas.names)[atlas.regions.owners].tolist() == list(assigned)
    assert atlas.warnings == ()


@pytest.mark.parametrize("name", BUILT_IN)
def test_built_ins_have_the_regions_their_help_promises(name):
    names = check_atlas(name).names
    assert len(set(names)) == len(names)
    assert f" {len(names)} " in BUILT_IN[name].description


def test_regions_found_in_the_data_get_their_centres():
    regions = Parcellation.from_members(["a"], [np.array([0, 1])], whole_view().grid)
    assert_array_equal(regions.centres, [[-9, -12, -8]])
    assert (regions.indices, regions.coverage.tolist()) == ((1,), [1])


@pytest.mark.filterwarnings("ignore:The provided image has no sform")
@pytest.mark.parametrize("template", ["MNI152NLin2009cAsym", "MNI152NLin6Asym"])
def test_schaefer_on_a_real_mask_is_resampled_as_by_nilearn(real_data, template):
    from nilearn.image import resample_to_img

    mask = nib.load(min((real_data / "confounds").glob("*brain_mask.nii.gz")))
    voxels = voxels_of(mask.get_fdata() > 0, mask.affine)
    path = real_data / "atlases" / f"tpl-{template}_atlas-Schaefer100_dseg.nii.gz"
    regions = parcellate(resolve_atlas(str(path), MNI_RUN), voxels)
    resampled = resample_to_img(path, mask, interpolation="nearest").get_fdata()
    expected = resampled[tuple(voxels.grid.indices.T)]
    for index, members in zip(regions.indices, regions.members, strict=True):
        assert_array_equal(members, np.flatnonzero(expected == index))
    assert [centre[0] < 0 for centre in regions.centres] == ["_LH_" in n for n in regions.names]
    assert parcellate(check_atlas(default_atlas(MNI_RUN)), voxels).coverage.min() > 0.9
