"""An atlas in the wrong place, or with the wrong names, is put right, refused or warned of."""

from pathlib import Path

import nibabel as nib
import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from bidsapp.core.errors import DataError
from bidsapp.inputs.atlases import check_atlas, parcellate, resolve_atlas
from bidsapp.inputs.images.loading import load_voxels
from tests.inputs import studies
from tests.inputs.scans import AFFINE, image_run, noise, save, voxels_of

LABELS = np.zeros((12, 6, 4), np.int16)
LABELS[:2], LABELS[10:] = 1, 2  # at x = -9 and 11
TABLE = "index\tname\n1\tLeftV1\n2\tRightV1\n"
MNI = "MNI152NLin2009cAsym"
MIRROR = np.diag([-1, 1, 1, 1]) @ AFFINE


def write_atlas(folder, stem="atlas-a_dseg", table=TABLE, image=None):
    path = studies.write(folder / f"{stem}.tsv", table).with_name(f"{stem}.nii.gz")
    nib.save(image or nib.Nifti1Image(LABELS, AFFINE), path)
    return str(path)


def run_in(space, **entities):
    return image_run(Path("bold.nii.gz"), space=space, **entities)


def lay(spec, space=MNI):
    atlas = resolve_atlas(spec, run_in(space))
    regions = parcellate(atlas, voxels_of(np.ones(LABELS.shape, bool)))
    return regions, " ".join(atlas.warnings + regions.warnings)


def in_units(array, unit, factor):
    image = nib.Nifti1Image(array, np.diag([factor] * 3 + [1]) @ AFFINE)
    image.header.set_xyzt_units(unit)
    return image


@pytest.mark.parametrize(
    ("unit", "factor", "warned"),
    [("micron", 1e3, False), ("meter", 1e-3, False), ("meter", 1, True), ("micron", 1, True)],
)
def test_units_become_millimetres(tmp_path, unit, factor, warned):
    nib.save(in_units(noise((*LABELS.shape, 9)), unit, factor), tmp_path / "bold.nii")
    nib.save(in_units(LABELS, unit, factor), tmp_path / "mask.nii")
    voxels = load_voxels(image_run(tmp_path / "bold.nii", mask=tmp_path / "mask.nii"))
    assert_allclose(voxels.grid.affine, AFFINE, atol=1e-4)
    assert ["xyzt_units" in text for text in voxels.warnings] == [True] * warned
    regions, _ = lay(write_atlas(tmp_path, image=in_units(LABELS, unit, factor)))
    assert_allclose(regions.centres[:, 0], [-9, 11], atol=1e-4)


@pytest.mark.parametrize(
    ("qform", "codes", "warning"),
    [
        (MIRROR, (2, 1), "opposite directions"),
        (np.diag([-1, -1, 1, 1]) @ AFFINE, (2, 1), "opposite directions"),
        (AFFINE, (0, 0), "states no orientation"),
        (AFFINE + 20 * np.eye(4, k=3), (2, 1), None),
        (MIRROR, (2, 0), None),
    ],
)
def test_a_doubtful_orientation_is_warned_of(tmp_path, qform, codes, warning):
    def orient(array):
        image = nib.Nifti1Image(array, None)
        image.header.set_sform(AFFINE, codes[0])
        image.header.set_qform(qform, codes[1])
        return image

    nib.save(orient(noise()), tmp_path / "bold.nii")
    atlas = check_atlas(write_atlas(tmp_path, image=orient(LABELS)))
    for read in (atlas, load_voxels(image_run(tmp_path / "bold.nii"))):
        assert [warning in text for text in read.warnings] == ([True] if warning else [])


@pytest.mark.parametrize(
    ("names", "warning"),
    [
        (("LeftV1", "RightV1"), ""),
        (("Lingual", "Rolandic"), ""),
        (("RightV1", "LeftV1"), "mirrored"),
        (("ctx-rh-cuneus", "ctx-lh-cuneus"), "mirrored"),
        (("Insula_R", "Insula_L"), "mirrored"),
        (("L_V1", "L_V2"), "other hemisphere than their names say: L_V2."),
    ],
)
def test_names_are_checked_against_sides(tmp_path, names, warning):
    table = "index\tname\n1\t{}\n2\t{}\n".format(*names)
    _, said = lay(write_atlas(tmp_path, f"space-{MNI}_dseg", table))
    assert warning in said if warning else not said


@pytest.mark.parametrize(
    ("stem", "run", "outcome"),
    [
        ("tpl-MNIInfant_cohort-2_dseg", run_in("MNIInfant", cohort="02"), ""),
        ("tpl-MNIInfant_cohort-2_dseg", run_in("MNIInfant+2"), ""),
        ("tpl-MNIInfant_cohort-2_dseg", run_in("MNIInfant"), "cohort"),
        ("tpl-MNIInfant_cohort-2_dseg", run_in("MNIInfant", cohort="9"), DataError),
        ("parcels_MNIPediatricAsym", run_in(MNI), DataError),
        ("Talairach_labels", run_in(MNI), DataError),
        ("aal_mni_2mm", run_in("T1w"), DataError),
        ("aal_MNI152NLin6Asym", run_in(MNI), "few millimetres"),
        (f"tpl-{MNI}_dseg", run_in("MNI152NLin2009aSym"), ""),
        ("sub-02_space-T1w_dseg", run_in("T1w"), DataError),
        ("sub-01_space-run_dseg", image_run(Path("bold.nii.gz")), ""),
    ],
)
def test_spaces_and_cohorts(tmp_path, stem, run, outcome):
    spec = write_atlas(tmp_path, stem)
    if outcome is DataError:
        with pytest.raises(DataError, match="space"):
            resolve_atlas(spec, run)
    else:
        said = " ".join(resolve_atlas(spec, run).warnings)
        assert outcome in said if outcome else not said


def test_a_subjects_anatomical_labels_take_the_t1w_image(boldyn, bids):
    studies.fmriprep_study(bids, "sub-01_task-t")
    anat = bids / "sub-01/anat"
    shifted = AFFINE + 2 * np.eye(4, k=3)
    save(anat / "sub-01_desc-aseg_dseg.nii.gz", studies.LABELS, shifted)
    own = ("--atlas", anat / "sub-{subject}_desc-aseg_dseg.nii.gz")
    refused = boldyn(bids, *own)
    assert (refused.code, "is in T1w space" in refused.log) == (65, True)

    name = "sub-01_task-t_space-T1w_desc-preproc_bold"
    values = studies.signals(seed=4)
    array = (1000 + values.T[studies.LABELS - 1]).astype(np.float32)
    save(studies.place(bids, f"{name}.nii.gz"), array, shifted)
    studies.write(studies.place(bids, f"{name}.json"), {"RepetitionTime": 2})
    result = boldyn(bids, *own, "--denoise", "none")
    assert "space-T1w_desc-preproc.nii.gz was chosen" in result.log
    studies.assert_same_series(result.series, studies.residuals(values, studies.all_but(0, 40)))


@pytest.mark.parametrize(
    ("table", "names", "warning"),
    [
        ("index\tname\n0\tA\n1\tB\n2\tC\n", ("B", "C"), "off by one"),
        ("index\tname\n0\tMedial_Wall\n1\tA\n2\tB\n", ("A", "B"), ""),
        ("index\tvalue\tname\n0\t1\tA\n1\t2\tB\n", ("A", "B"), ""),
        ("index\tlabel\tRegion name\n0\t1\tA\n1\t2\tB\n", ("A", "B"), ""),
    ],
)
def test_a_table_that_counts_from_zero(tmp_path, table, names, warning):
    regions, said = lay(write_atlas(tmp_path, table=table))
    assert regions.names == names
    assert warning in said if warning else not said


def test_a_table_of_tissues_does_not_name_an_atlas_unnoticed(tmp_path):
    studies.dataset(tmp_path)
    spec = str(save(tmp_path / "tpl-X/tpl-X_res-02_atlas-a_dseg.nii.gz", LABELS))
    studies.write(tmp_path / "tpl-X/tpl-X_dseg.tsv", "index\tname\n1\tCSF\n2\tGM\n")
    assert "not named for this atlas" in check_atlas(spec).warnings[0]
    studies.write(tmp_path / "res-2_atlas-a_dseg.tsv", TABLE)
    assert (check_atlas(spec).names, check_atlas(spec).warnings) == (("LeftV1", "RightV1"), ())


@pytest.mark.parametrize(("dtype", "labels"), [(np.int16, (17, 12175)), (np.uint8, (77, 200))])
def test_scaled_labels_are_recovered(tmp_path, dtype, labels):
    path = save(tmp_path / "a.nii", np.choose(LABELS, [0.0, *labels]), dtype=dtype)
    assert np.abs(nib.load(path).get_fdata().round() - nib.load(path).get_fdata()).max() > 0.02
    atlas = check_atlas(str(path))
    assert atlas.indices == labels
    assert_array_equal(atlas.regions.numbers, LABELS)


@pytest.mark.parametrize("values", [[0, 17, 12175], [0, 0.3, 1]])
def test_labels_that_scaling_lost_are_refused_for_that_cause(tmp_path, values):
    path = save(tmp_path / "a.nii", np.choose(LABELS, np.array(values, float)), dtype=np.uint8)
    with pytest.raises(DataError, match="scale factor"):
        check_atlas(str(path))


@pytest.mark.parametrize(
    ("column", "cell", "radius", "name", "warning"),
    [
        ("r", 8, 8, "region1", ""),
        ("Sphere radius (mm)", 8, 8, "region1", ""),
        ("r", 0.4, 5, "region1", "'r' of s.tsv is not used"),
        ("size", 8, 5, "region1", "'size' of s.tsv is not used"),
        ("weight", 2, 5, "region1", "plain mean"),
        ("Brain region", "PCC", 5, "PCC", ""),
        ("Anatomy", "PCC", 5, "region1", "named by number"),
        ("t", 4.5, 5, "region1", ""),
    ],
)
def test_columns_of_spheres_are_used_or_named(tmp_path, column, cell, radius, name, warning):
    path = studies.write(tmp_path / "s.tsv", f"x\ty\tz\t{column}\n0\t0\t0\t{cell}\n")
    atlas = check_atlas(str(path))
    assert (atlas.regions.radii.tolist(), atlas.names) == ([radius], (name,))
    assert [warning in text for text in atlas.warnings] == [True] * bool(warning)


@pytest.mark.parametrize(
    ("column", "cell", "message"),
    [("diameter_mm", 16, "'radius' in mm"), ("radius_vox", 2, "in mm"), ("space", "TAL", "Talair")],
)
def test_spheres_in_other_units_or_spaces_are_refused(tmp_path, column, cell, message):
    path = studies.write(tmp_path / "s.tsv", f"x\ty\tz\t{column}\n0\t0\t0\t{cell}\n")
    with pytest.raises(DataError, match=message):
        resolve_atlas(str(path), run_in(MNI))


def test_atlases_that_differ_only_in_desc_are_both_analysed(boldyn, bids, tmp_path):
    studies.fmriprep_study(bids, "sub-01_task-t")
    names = [f"tpl-{MNI}_res-02_atlas-S_desc-{n}Parcels_dseg.nii.gz" for n in (2, 3)]
    two = save(tmp_path / names[0], studies.LABELS.clip(max=2))
    result = boldyn(bids, "--atlas", two, save(tmp_path / names[1], studies.LABELS))
    assert [len(result.table(f"atlas-S{n}Parcels_nodeindices.tsv")) for n in (2, 3)] == [2, 3]
