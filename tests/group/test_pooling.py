import json

import nibabel as nib
import numpy as np
import pytest

from tests.group.studies import EDGES, SHAPE
from tests.inputs.scans import AFFINE
from tests.participant.datasets import contents, driven_pair, one, sidecar


@pytest.mark.parametrize(
    ("options", "message"),
    [
        (("--high-pass", "0.005"), "HighPass is 0.01 in sub-01"),
        (("--rois", "A", "B", "C"), "ROIs is []"),
    ],
)
def test_other_settings_are_refused_and_earlier_results_kept(series, capsys, options, message):
    assert series.group() == 0
    before = contents(series.out / "group")
    series.participant("--participant-label", "07", "--overwrite", *options)
    assert series.group() == 65
    assert message in capsys.readouterr().err
    assert contents(series.out / "group") == before


def test_another_meaning_of_a_contrast_costs_only_that_contrast(series, capsys):
    series.participant("--participant-label", "07", "--overwrite", "--contrast", "task=go")
    assert series.group() == 65
    assert "contrast task is" in capsys.readouterr().err
    assert not series.has(EDGES)
    assert series.has("*tvvar_meanstats.tsv")


def test_another_seed_is_no_obstacle(series):
    series.participant("--participant-label", "07", "--overwrite", "--random-seed", "5")
    assert series.group() == 0


def test_atlases_and_acquisitions_stay_apart(series, capsys):
    series.add_series("sub-11_task-t", driven_pair(150, 0, n_regions=4), atlas="b")
    series.add_series("sub-12_task-t_acq-fast", driven_pair(150, 1, n_regions=4))
    assert series.participant().group() == 0
    starts = ("task-t_atlas-a", "task-t_atlas-b", "task-t_acq-fast_atlas-a")
    assert [series.edges(start + EDGES).n.max() for start in starts] == [10, 1, 1]
    said = capsys.readouterr().err
    assert "separate group results" in said
    assert "12 of 13 runs are left out of the connectivity results, atlas b" in said


@pytest.mark.parametrize(
    ("first", "second", "message"),
    [
        ("ABC", "XYZ", "seem to be different atlases"),
        ("ABC", "ABc", "spell a region c and C"),
        ("0123", "012", "only numbered in order"),
        ("1234", "124", None),
    ],
)
def test_names_that_may_not_mean_one_region_are_refused(empty, capsys, first, second, message):
    for subject, names in enumerate((first, second), start=1):
        values = driven_pair(150, subject, n_regions=len(names))
        empty.add_series(f"sub-0{subject}_task-t", values, names)
    assert empty.participant().group() == (65 if message else 0)
    assert (message or "Not all runs list the regions 3") in capsys.readouterr().err


def test_another_label_image_of_the_same_name_is_refused(empty, tmp_path, capsys):
    atlas = tmp_path / "atlas-own_dseg.nii.gz"
    for subject in (1, 2):
        labels = np.ones(SHAPE, np.int16)
        labels[3 + subject :] = 2
        nib.save(nib.Nifti1Image(labels, AFFINE), atlas)
        empty.add_image(subject)
        options = ("--analyses", "connectivity", "--participant-label", f"0{subject}")
        empty.participant("--atlas", atlas, *options)
    assert empty.group() == 65
    assert "Atlas is own" in capsys.readouterr().err


def test_other_repetition_times_are_pooled_with_a_warning(series):
    path = series.bids / "sub-07/func/sub-07_task-t_atlas-a_timeseries.json"
    path.write_text(json.dumps({"RepetitionTime": 2.5}))
    assert series.participant().group() == 0
    facts = sidecar(series.file(EDGES))
    assert "2.0 in 11, 2.5 in 1" in str(facts["Warnings"])
    assert "RepetitionTime" not in facts


def test_effects_of_another_model_are_pooled_with_a_warning(series):
    path = one(series.out / "sub-07", "*tvvar*_edgestats.json")
    path.write_text(json.dumps(sidecar(path) | {"TestMethod": "pairwise"}))
    assert series.group() == 0
    assert "pairwise in 1" in str(sidecar(series.file(EDGES))["Warnings"])
