import json
import shutil

import nibabel as nib
import numpy as np
import pytest

from benchmarks.preprocess.study import find_peak
from benchmarks.simulations import heads
from bidsapp.inputs.bids.runs import Run
from bidsapp.inputs.bids.slice_timing import load_slice_timing
from bidsapp.participant.steps import preprocess as step
from bidsapp.preprocess import registration
from tests.participant.datasets import boldyn, contents, one, sidecar, table
from tests.participant.validity import check_derivatives

SMALL = {"n_volumes": 50, "shape": (40, 46, 32), "size": (4.5, 4.5, 4.5)}
ACTIVITY = ("--analyses", "activity", "--no-report")


@pytest.fixture(scope="module")
def study(tmp_path_factory):
    """Two subjects, of whom the second is held to a fit that no head reaches."""
    bids, rng = tmp_path_factory.mktemp("raw") / "bids", np.random.default_rng(0)
    poses = [heads.write_subject(bids, label, rng, **SMALL) for label in ("01", "02")]
    out = bids / "derivatives/boldyn"
    options = ["--preprocess", "--atlas", bids / "code/spots.tsv", "--estimator", "kalman"]
    options += ["--lag", 1, "--no-report", "--participant-label"]
    assert boldyn(bids, out, "participant", *options, "01") == 0
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(registration, "GOOD_CORRELATION", 0.999)
        assert boldyn(bids, out, "participant", *options, "02") == 0
    assert boldyn(bids, out, "group", "--no-report", "--permutations", 0) == 0
    return bids, out, poses


def test_differently_placed_heads_agree_at_the_group_level(study):
    _, out, _ = study
    image = nib.load(one(out / "group", "*_contrast-task_stat-amplitude_statmap.nii.gz"))
    for name in ("Motor", "Visual"):
        place, _ = find_peak(image, heads.SPOTS[name], 30)
        assert np.linalg.norm(place - heads.SPOTS[name]) < 10
    matrix = table(one(out / "group", "*_meas-corr_desc-static_relmat.tsv"), index_col=0)
    assert matrix["Parietal"].drop("Parietal").idxmax() == "Frontal"
    check_derivatives(out)


def test_motion_timing_and_censoring_reach_the_analyses(study):
    _, out, (poses, _) = study
    file = one(out, "sub-01*_transforms.tsv")
    found = table(file).to_numpy().reshape(-1, 3, 4)
    truth = poses @ np.linalg.inv(poses[sidecar(file)["ReferenceVolume"]])
    points = nib.affines.apply_affine(poses[0], np.array(list(heads.SPOTS.values())))
    assert heads.measure_distance(found, truth[:, :3], points).mean() < 0.05
    facts = sidecar(one(out, "sub-01*_space-MNI152NLin2009aSym_volumes.tsv"))
    assert facts["CensoredVolumes"] == [0, 1, 33]
    assert facts["StartTime"] == pytest.approx(31 / 32)
    assert {"trans_x", "rot_z", "white_matter", "csf"} <= set(facts["ConfoundColumns"])
    assert not any("raw image" in text for text in facts["Warnings"])


def test_a_poor_fit_is_flagged_in_the_sidecars_the_page_and_the_group(study):
    bids, out, _ = study
    quality = table(one(out, "*_quality.tsv"))
    assert quality["outlier"].tolist() == [0, 1]
    assert "poor registration" in quality["reason"][1]
    assert "is poor" in " ".join(sidecar(one(out, "sub-02*_volumes.tsv"))["Warnings"])
    assert boldyn(bids, out, "participant", "--reports-only", "--participant-label", "02") == 0
    page = (out / "sub-02.html").read_text()
    assert "could not be shown" not in page
    for words in ("fit to MNI space is poor", "Motion and voxels", "Outlines", "no nonlinear warp"):
        assert words in page


def test_a_new_contrast_and_cleaning_estimate_nothing_again(study, tmp_path, monkeypatch):
    bids = shutil.copytree(study[0], tmp_path / "bids")
    out = bids / "derivatives/boldyn"
    before = contents(out, "sub-01*_desc-preproc_bold.*")
    monkeypatch.setattr(step, "align_run", None)
    options = ["--contrast", "go=go", "--denoise", "acompcor", "--participant-label", "01"]
    assert boldyn(bids, out, "participant", "--preprocess", *ACTIVITY, *options, "--overwrite") == 0
    assert "a_comp_cor_05" in sidecar(one(out, "sub-01*contrast-go_design.tsv"))["ConfoundColumns"]
    assert contents(out, "sub-01*_desc-preproc_bold.*") == before


@pytest.fixture
def cut(study, tmp_path):
    """Return a function that makes a dataset of some slices of the first subject."""

    def make(slices):
        bids = shutil.copytree(
            study[0], tmp_path / "bids", ignore=shutil.ignore_patterns("derivatives", "sub-02")
        )
        path = one(bids, "*_bold.nii.gz")
        nib.load(path).slicer[:, :, slices].to_filename(path)
        one(bids, "*_bold.json").write_text('{"RepetitionTime": 2}')
        return bids, tmp_path / "out", "participant", *ACTIVITY

    return make


def test_a_slab_is_realigned_but_not_registered_and_the_flag_can_be_dropped(cut, capsys):
    _, out, *_ = command = cut(slice(14, 24))
    assert boldyn(*command, "--preprocess") == 65
    assert "180 × 207 × 45 mm holds too little" in capsys.readouterr().err
    assert boldyn(*command, "--preprocess", "realign") == 0
    assert "no tissue signals" in capsys.readouterr().err
    assert nib.load(one(out, "*_desc-preproc_bold.nii.gz")).shape == (40, 46, 10, 50)
    assert boldyn(*command) == 73
    assert "Preprocess was realign" in capsys.readouterr().err
    assert boldyn(*command, "--overwrite") == 0
    assert "add --preprocess" in capsys.readouterr().err
    assert not [*out.rglob("*_desc-preproc_*"), *out.rglob("*_desc-confounds_*")]


def test_a_single_slice_is_refused_with_the_cause(cut, capsys):
    assert boldyn(*cut(slice(16, 17)), "--preprocess", "realign") == 65
    assert "motion across slices" in capsys.readouterr().err


@pytest.mark.parametrize(
    ("metadata", "expected"),
    [
        ({"SliceTiming": [0, 1, 0.5]}, (2, [0, 1, 0.5])),
        ({"SliceTiming": [0, 1], "SliceEncodingDirection": "i-"}, (0, [1, 0])),
        ({"SliceTiming": [0, 1]}, "has 2 times"),
        ({"SliceTiming": [0, 500, 1000]}, "in seconds"),
        ({"SliceTiming": [0, 1, 0.5], "SliceEncodingDirection": "z"}, "is not one of"),
    ],
)
def test_slice_timing_is_read_as_bids_defines_it(tmp_path, metadata, expected):
    (path := tmp_path / "bold.json").write_text(json.dumps(metadata))
    run = Run(tmp_path / "bold.nii", "image", {}, False, (path,))
    image = nib.Nifti1Image(np.zeros((2, 4, 3, 5)), np.eye(4))
    if isinstance(expected, str):
        with pytest.raises(step.DataError, match=expected):
            load_slice_timing(run, image, 2.0)
    else:
        axis, times = load_slice_timing(run, image, 2.0)
        assert (axis, times.tolist()) == expected


def test_the_place_areas_are_found_on_both_sides(real_data, tmp_path):
    options = ["--preprocess", "--contrast", "places=house,scene:face", *ACTIVITY]
    assert boldyn(real_data / "forrest", tmp_path, "participant", *options) == 0
    z, active = (
        nib.load(one(tmp_path, f"*Sym_meas-response_contrast-places_{ending}.nii.gz"))
        for ending in ("stat-z_statmap", "desc-active_mask")
    )
    for side in (-27, 27):
        place, height = find_peak(z, (side, -46, -10), 10)
        assert height > 4
        assert find_peak(active, place, 1)[1] == 1
