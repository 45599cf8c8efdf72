"""Reasonable uses off the usual path: odd folders, tiny images, and output fed back as input."""

import os
import shutil

import numpy as np
import pytest

from tests.inputs.scans import AFFINE
from tests.inputs.studies import fmriprep_study, place, raw_study, save_bold, signals
from tests.participant.datasets import (
    LEAN,
    QUICK,
    boldyn,
    driven_pair,
    one,
    sidecar,
    table,
    write_series,
)

RUNS = ("sub-01_task-t", "sub-02_task-t")


def test_output_straight_into_derivatives_does_not_hide_fmriprep(tmp_path):
    raw = raw_study(tmp_path / "raw", RUNS[0])
    fmriprep_study(raw / "derivatives/fmriprep", RUNS[0])
    for _ in range(2):
        assert (
            boldyn(raw, raw / "derivatives", "participant", "--analyses", "activity", *QUICK) == 0
        )
        assert sidecar(one(raw / "derivatives", "*_volumes.tsv"))["Preprocessed"]


def test_own_output_as_input_finds_the_events(bids, out, tmp_path):
    again = tmp_path / "again"
    assert boldyn(bids, out, "participant", *QUICK) == 0
    assert boldyn(out, again, "participant", *QUICK) == 0
    first, second = (table(one(root, "sub-01*tvvar*_edgestats.tsv")) for root in (out, again))
    np.testing.assert_allclose(second.effect, first.effect, atol=1e-5)


def test_clusters_of_a_tiny_image_are_never_pooled_even_when_fed_back(out, tmp_path):
    again = tmp_path / "again"
    assert boldyn(raw_study(tmp_path / "raw", *RUNS), out, "participant", *QUICK) == 0
    assert table(one(out, "sub-01*_atlas-activity_nodeindices.tsv")).usable.sum() >= 2
    assert boldyn(out, again, "participant", *QUICK) == 0
    assert len(list(again.rglob("*_meas-tvvar_desc-static_relmat.tsv"))) == 2
    assert boldyn(out, again, "group", "--no-report") == 0
    assert not list(again.glob("group/*_relmat.tsv"))


@pytest.mark.parametrize(("decimals", "code"), [(4, 0), (0, 65)])
def test_unordered_numbers_are_names_only_above_fractions(tmp_path, out, decimals, code):
    values = (500 + 20 * driven_pair(80, 0)).round(decimals)
    bids = write_series(tmp_path / "bids", {"01": values}, names=("1002", "17"))
    assert boldyn(bids, out, "participant", *QUICK) == code
    if not code:
        assert sidecar(one(out, "*tvvar_desc-dynamic_relmat.h5"))["Nodes"] == ["1002", "17"]


def test_one_region_is_refused_once_and_leaves_nothing_to_pool(bids, out, capsys):
    assert boldyn(bids, out, "participant", "--rois", "Driver", *LEAN) == 65
    assert capsys.readouterr().err.count("needs two regions") == 3
    assert boldyn(bids, out, "group") == 66
    assert "needs two regions" in capsys.readouterr().err


def test_the_group_level_says_which_options_it_ignores(bids, out, capsys):
    assert boldyn(bids, out, "participant", *QUICK) == 0
    assert boldyn(bids, out, "group", "--no-report", "--fdr", "0.1") == 0
    assert "ignores" not in capsys.readouterr().err
    assert boldyn(bids, out, "group", "--no-report", "--lag", "0", "--contrast", "a=go") == 0
    assert "ignores --contrast, --lag:" in capsys.readouterr().err


def test_results_of_a_removed_run_are_pointed_out(bids, out, capsys):
    assert boldyn(bids, out, "participant", *QUICK) == 0
    (only_first := out.parent / "filter.json").write_text('{"bold": {"subject": "01"}}')
    assert boldyn(bids, out, "participant", "--bids-filter-file", only_first, *QUICK) == 0
    assert "no longer" not in capsys.readouterr().err
    shutil.rmtree(bids / "sub-02")
    assert boldyn(bids, out, "participant", *QUICK) == 0
    assert "no longer in the input: sub-02_task-t." in capsys.readouterr().err


def test_another_atlas_under_the_same_label_is_refused_in_words(tmp_path, out, capsys):
    raw, spheres = raw_study(tmp_path / "raw", RUNS[0]), tmp_path / "rois.tsv"
    first, second = ("\t".join(map(str, (AFFINE @ [i, 1, 0, 1])[:3])) for i in (0, 2))
    for names, code in (("AB", 0), ("BA", 73)):
        rows = (f"{names[0]}\t{first}\t1", f"{names[1]}\t{second}\t1")
        spheres.write_text("\n".join(("name\tx\ty\tz\tradius", *rows)))
        assert boldyn(raw, out, "participant", "--atlas", spheres, *QUICK) == code
    assert "same label, but another image or table" in capsys.readouterr().err


@pytest.mark.parametrize("as_image", [False, True])
def test_dummy_scans_that_were_left_in_are_pointed_out(tmp_path, out, as_image):
    values = signals()
    values[:3] += np.array([[100], [40], [10]])
    if as_image:
        bids = raw_study(tmp_path / "bids", RUNS[0])
        save_bold(place(bids, f"{RUNS[0]}_bold.nii.gz"), values)
    else:
        bids = write_series(tmp_path / "bids", {"01": values}, names=("A", "B", "C"))
    for dummies, advised in ((0, True), (1, True), (3, False)):
        options = ("--dummy-scans", dummies, "--overwrite", *QUICK)
        assert boldyn(bids, out, "participant", *options) == 0
        warnings = sidecar(one(out, "*tvvar_desc-dynamic_relmat.h5"))["Warnings"]
        assert any("--dummy-scans 3." in text for text in warnings) == advised


def test_a_job_for_the_rest_task_may_name_the_other_tasks_contrast(bids, out):
    for source in (bids / "task-t_timeseries.json", one(bids, "sub-01*_timeseries.tsv")):
        shutil.copy(source, source.with_name(source.name.replace("task-t_", "task-rest_")))
    options = ("participant", "--task-id", "rest", *QUICK)
    assert boldyn(bids, out, *options, "--contrast", "a=og") == 64
    assert boldyn(bids, out, *options, "--contrast", "a=go") == 0


def test_an_input_folder_named_in_another_encoding_is_refused_by_name(bids, out, capsys):
    try:
        bids = bids.rename(bids.with_name(os.fsdecode(b"donn\xe9es")))
    except OSError:
        pytest.skip("This file system takes only UTF-8 names.")
    assert boldyn(bids, out, "participant", *QUICK) == 65
    assert "es/sub-01 cannot be read as UTF-8" in capsys.readouterr().err
