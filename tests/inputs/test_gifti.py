"""GIFTI surfaces, from the files to the group's report."""

import nibabel as nib
import numpy as np
import pytest
from nibabel.gifti import GiftiDataArray, GiftiImage, GiftiLabel, GiftiMetaData
from numpy.testing import assert_array_equal

from bidsapp.cli import main
from bidsapp.core.errors import DataError
from bidsapp.inputs.atlases import check_atlas, parcellate, resolve_atlas
from bidsapp.inputs.bids.runs import Run
from bidsapp.inputs.images.loading import load_voxels
from tests.inputs import studies
from tests.inputs.scans import brain_models, noise, save_dlabel
from tests.inputs.studies import place, write

LABELS = np.repeat(np.arange(3, dtype=np.int32), [2, 5, 5])  # the medial wall, and two regions
NAMES = {0: "unknown", 1: "V1", 2: "M1"}


def save_gifti(path, arrays, names=None, **meta):
    image = GiftiImage(darrays=[GiftiDataArray(a) for a in arrays], meta=GiftiMetaData(meta))
    for key, name in (names or {}).items():
        image.labeltable.labels.append(GiftiLabel(key))
        image.labeltable.labels[-1].label = name
    return write(path, image.to_bytes())


def save_atlas(folder, stem="tpl-fsaverage_hemi-{}_den-10k_atlas-Two_dseg"):
    paths = [save_gifti(folder / f"{stem.format(h)}.label.gii", [LABELS], NAMES) for h in "LR"]
    return str(paths[0])


@pytest.fixture
def run(tmp_path):
    data = noise((30, 24))
    data[:, :2], data[:, 12:14] = 0, np.nan
    left = save_gifti(tmp_path / "hemi-L_bold.func.gii", data[:, :12])
    right = save_gifti(tmp_path / "hemi-R_bold.func.gii", [data[:, 12:].T])
    return Run(left, "gifti", {"sub": "01", "space": "fsaverage5"}, True, other_hemisphere=right)


def test_both_layouts_are_read_and_the_medial_wall_is_no_fault(run):
    voxels = load_voxels(run)
    assert_array_equal(voxels.data, noise((30, 24))[:, np.tile(LABELS > 0, 2)])
    assert voxels.warnings == ()


@pytest.mark.parametrize("form", ["shared", "distinct", "annot", "dlabel"])
def test_labels_of_the_two_hemispheres_stay_apart(run, tmp_path, form):
    names = dict(enumerate(["L_V1", "L_M1", "R_V1", "R_M1"], start=1))
    both = [LABELS, np.where(LABELS, LABELS + 2, 0)]
    spec = save_atlas(tmp_path)
    if form == "distinct":
        for side, labels in zip("LR", both, strict=True):
            spec = save_gifti(tmp_path / f"a.{side}.label.gii", [labels], {0: "???", **names})
    elif form == "annot":
        colours = np.array([[9, 0, 0, 0], [0, 9, 0, 0], [0, 0, 9, 0]])
        for spec in (tmp_path / "rh.aparc.annot", tmp_path / "lh.aparc.annot"):
            nib.freesurfer.write_annot(spec, LABELS, colours, list(NAMES.values()))
    elif form == "dlabel":
        models = load_voxels(run).grid.brain_models
        spec = save_dlabel(tmp_path / "a.dlabel.nii", np.concatenate(both), models, names)
    atlas = resolve_atlas(str(spec), run)
    regions = parcellate(atlas, load_voxels(run))
    assert (regions.names, atlas.warnings + regions.warnings) == (tuple(names.values()), ())
    assert_array_equal(regions.members, np.arange(20).reshape(4, 5))


def test_what_does_not_fit_is_refused(run, tmp_path):
    with pytest.raises(DataError, match="fsLR space"):
        resolve_atlas(save_atlas(tmp_path, "tpl-fsLR_hemi-{}_dseg"), run)
    with pytest.raises(DataError, match="GIFTI surface"):
        resolve_atlas("power", run)
    denser = save_dlabel(tmp_path / "a.dlabel.nii", [1] * 22, brain_models(n_vertices=40), {1: "A"})
    with pytest.raises(DataError, match="vertices"):
        parcellate(check_atlas(str(denser)), load_voxels(run))


@pytest.mark.parametrize(
    ("spoil", "message"),
    [
        (lambda path: save_gifti(path, noise((29, 12))), "one has 29"),
        (lambda path: save_gifti(path, noise((1, 12))), "not a time series"),
        (
            lambda p: save_gifti(p, noise((30, 12)), AnatomicalStructurePrimary="CortexLeft"),
            "other",
        ),
        (lambda path: write(path, path.read_bytes()[:900]), "not a readable GIFTI"),
        (lambda path: write(path, "<html></html>"), "not a readable GIFTI"),
        (lambda path: write(path, ""), "is empty"),
    ],
)
def test_a_faulty_hemisphere_is_named(run, spoil, message):
    spoil(run.other_hemisphere)
    with pytest.raises(DataError, match=f"hemi-R.*{message}"):
        load_voxels(run)


def test_the_atlas_decides_between_volumes_and_meshes(boldyn, bids, tmp_path):
    stem = "sub-01_task-t_"
    meshes = ("fsaverage", "fsaverage5", "fsnative")
    surfaces = [f"{stem}hemi-{h}_space-{mesh}_bold.func.gii" for h in "LR" for mesh in meshes]
    studies.dataset(bids, f"{stem}{studies.MNI}_bold.nii", *surfaces, pipeline="fMRIPrep")
    assert list(boldyn.dry(bids).runs) == [stem + studies.MNI]
    own = save_atlas(tmp_path / "anat", "sub-01_hemi-{}_dseg")
    for atlas, mesh in ((save_atlas(tmp_path), "fsaverage5"), (own, "fsnative")):
        files = boldyn.dry(bids, "--atlas", atlas).runs[f"{stem}space-{mesh}"]
        assert [files["gifti"], files["right"]] == [s for s in surfaces if f"{mesh}_" in s]


def test_surfaces_reach_the_group_and_its_report(bids, tmp_path):
    studies.dataset(bids, pipeline="fMRIPrep")
    write(bids / "task-t_events.tsv", "onset\tduration\n20\t30\n80\t30\n140\t30\n")
    time = 2 * np.arange(90) - 5
    task = (time > 20) & ((time - 20) % 60 < 30)
    for number in (1, 2, 3):
        data = 1000 + np.random.default_rng(number).standard_normal((90, 24), np.float32)
        data[:, 19:] += 5 * task[:, None]
        data[:, np.tile(LABELS == 0, 2)] = 0
        for side, half in zip("LR", np.hsplit(data, 2), strict=True):
            stem = f"sub-0{number}_task-t_hemi-{side}_space-fsaverage5_bold"
            save_gifti(place(bids, f"{stem}.func.gii"), half)
            write(place(bids, f"{stem}.json"), {"RepetitionTime": 2})
    out = tmp_path / "out"
    options = ["--atlas", save_atlas(tmp_path), "--estimator", "kalman", "--high-pass", "0"]
    start = [str(bids), str(out)]
    assert main([*start, "participant", *options, "--lag", "1", "--no-report"]) == 0
    assert main([*start, "group"]) == 0

    result = studies.Result(0, "", "", out)
    means = np.delete(data, [0, 1, 12, 13], axis=1).reshape(90, 4, 5).mean(axis=2, dtype=float)
    series = result.table("03*space-fsaverage5_atlas-Two_stat-mean_timeseries.tsv")
    studies.assert_same_series(series, studies.residuals(means, studies.all_but()))
    for folder in ("sub-03/func", "group"):
        path = min((out / folder).glob("*contrast-task_stat-amplitude*_statmap.dscalar.nii"))
        assert set(np.argsort(nib.load(path).get_fdata()[0])[-5:]) == set(range(19, 24))
    page = (out / "group.html").read_text()
    assert "R_M1" in page
    assert "could not be shown" not in page
