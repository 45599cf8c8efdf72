import json

import nibabel as nib
import numpy as np
import pandas as pd
import pytest

from benchmarks.simulations.voxels import simulate_brain
from bidsapp.activity import LevelModel, fit_activity
from bidsapp.signals.cleaning import cosine_drifts
from tests.participant.datasets import QUICK, boldyn, one, sidecar, table

AFFINE = np.array([[-3.0, 0, 0, 40], [0, 3, 0, -70], [0, 0, 4, -10], [0, 0, 0, 1]])
ONLY_ACTIVITY = ("--analyses", "activity", "--no-report")
DRIFTS = cosine_drifts(150, t_r=2, high_pass=0.01)


def make_brain(seed=0, shape=(24, 20, 10), **options):
    return simulate_brain(shape, 150, np.random.default_rng(seed), **options)


def write_run(root, brain, subject="01", series=None):
    folder = root / f"sub-{subject}/func"
    folder.mkdir(parents=True)
    (root / "dataset_description.json").write_text('{"Name": "Blobs", "BIDSVersion": "1.10.0"}')
    (root / "task-t_bold.json").write_text(json.dumps({"RepetitionTime": 2, "TaskName": "t"}))
    data = np.zeros((*brain.mask.shape, 150), np.float32)
    data[brain.mask] = (1000 + 10 * brain.series if series is None else series).T
    image = nib.Nifti1Image(data, AFFINE)
    image.header.set_zooms((3, 3, 4, 2))
    image.to_filename(folder / f"sub-{subject}_task-t_bold.nii.gz")
    events = {"onset": brain.events.onsets, "duration": 20, "trial_type": "go"}
    pd.DataFrame(events).to_csv(folder / f"sub-{subject}_task-t_events.tsv", sep="\t", index=False)
    return root


def analyse(folder, brain, *options, series=None):
    bids = write_run(folder / "bids", brain, series=series)
    assert boldyn(bids, folder / "out", "participant", *options) == 0
    return folder / "out"


def values(out, ending, brain):
    image = nib.load(one(out, f"*task-t_{ending}.nii.gz"))
    np.testing.assert_array_equal(image.affine, AFFINE)
    assert not image.get_fdata()[~brain.mask].any()
    return image.get_fdata()[brain.mask]


@pytest.fixture(scope="module")
def brain():
    return make_brain()


@pytest.fixture(scope="module")
def out(tmp_path_factory, brain):
    folder = tmp_path_factory.mktemp("activity")
    return analyse(folder, brain, "--atlas", "activity", "--save-level", *QUICK)


def test_the_maps_are_those_of_the_api_in_their_voxels(out, brain):
    fit = fit_activity(brain.series, confounds=DRIFTS)
    maps = {
        "stat-snr_statmap": fit.snr,
        "stat-snrlower_statmap": fit.snr_lower,
        "stat-snrupper_statmap": fit.snr_upper,
        "stat-probability_statmap": fit.probability,
        "stat-z_statmap": fit.z,
        "desc-active_mask": fit.active,
    }
    for ending, expected in maps.items():
        np.testing.assert_allclose(values(out, ending, brain), expected, atol=2e-3)


def test_cluster_peaks_are_in_world_coordinates(out):
    clusters = table(one(out, "*task-t_desc-active_clusters.tsv"))
    z = nib.load(one(out, "*task-t_stat-z_statmap.nii.gz")).get_fdata()
    voxels = nib.affines.apply_affine(np.linalg.inv(AFFINE), clusters[["x", "y", "z"]])
    np.testing.assert_allclose(z[tuple(voxels.round().astype(int).T)], clusters.peak_z, rtol=1e-5)
    assert clusters.peak_z.max() == pytest.approx(z.max())
    assert (
        clusters.n_voxels.sum()
        == sidecar(one(out, "*task-t_desc-active_mask.nii.gz"))["ActiveVoxels"]
    )
    np.testing.assert_allclose(clusters.volume_mm3, 36 * clusters.n_voxels)


def test_the_level_and_the_response_follow_the_blocks(out, brain):
    level = values(out, "desc-level_bold", brain)
    assert nib.load(one(out, "*_desc-level_bold.nii.gz")).header.get_zooms()[3] == 2
    blob = brain.blobs == 1
    response = brain.series[:, blob].mean(axis=1)
    assert np.corrcoef(level[blob].mean(axis=0), response)[0, 1] > 0.9
    amplitude = values(out, "contrast-task_stat-amplitude_statmap", brain)
    assert amplitude[brain.active].min() > np.abs(amplitude[~brain.active]).max()
    duration = values(out, "contrast-task_stat-duration_statmap", brain)
    assert np.median(duration[brain.active]) == pytest.approx(20, abs=3)
    assert not duration[values(out, "desc-active_mask", brain) == 0].any()
    assert 6 < np.median(values(out, "contrast-task_stat-timetopeak_statmap", brain)[blob]) < 25


def test_the_blobs_become_the_regions(out, brain):
    labels = values(out, "atlas-activity_dseg", brain)
    names = table(one(out, "*_atlas-activity_dseg.tsv"))
    series = table(one(out, "*_atlas-activity_stat-mean_timeseries.tsv"))
    assert list(series) == list(names.name) == [f"cluster{number}" for number in names["index"]]
    assert sorted(np.median(brain.blobs[labels == n]) for n in range(1, 5)) == [1, 2, 3, 4]
    for number, name in enumerate(series, 1):
        mean = brain.series[:, labels == number].mean(axis=1)
        mean = mean - DRIFTS @ np.linalg.lstsq(DRIFTS, mean)[0]
        assert np.corrcoef(series[name], mean)[0, 1] > 0.999
    assert sidecar(one(out, "*tvvar*_edgestats.tsv"))["Atlas"]["RunSpecific"]


def test_without_an_atlas_outside_mni_clusters_are_used_and_never_pooled(tmp_path, brain, capsys):
    bids, out = write_run(tmp_path / "bids", brain), tmp_path / "out"
    write_run(bids, make_brain(1), "02")
    assert boldyn(bids, out, "participant", *QUICK) == 0
    assert "strongest activity clusters" in capsys.readouterr().err
    assert len(list(out.glob("sub-*/func/*_atlas-activity_*tvvar*_edgestats.tsv"))) == 2
    assert boldyn(bids, out, "group", "--no-report") == 0
    assert list(out.glob("group/*_statmap.nii.gz"))
    assert not list(out.glob("group/*atlas-activity*"))


def test_a_run_without_activity_gets_peaks_and_a_warning(tmp_path):
    out = analyse(tmp_path, make_brain(active_share=0, fwhm=0), "--atlas", "activity", *QUICK)
    path = one(out, "*_atlas-activity_stat-mean_timeseries.tsv")
    assert list(table(path)) == ["peak1", "peak2", "peak3", "peak4"]
    assert any("only noise" in text for text in sidecar(path)["Warnings"])
    assert "peak_z" in table(one(out, "*task-t_desc-active_clusters.tsv"))


def test_grayordinates_get_maps_and_regions(tmp_path, brain):
    bids, out = write_run(tmp_path / "bids", brain), tmp_path / "out"
    one(bids, "*_bold.nii.gz").unlink()
    fields = {"Name": "Surfaces", "BIDSVersion": "1.10.0", "DatasetType": "derivative"}
    fields["GeneratedBy"] = [{"Name": "fMRIPrep"}]
    (bids / "dataset_description.json").write_text(json.dumps(fields))
    series = np.random.default_rng(3).standard_normal((150, 600), np.float32)
    series[:, 280:330] += 2 * np.sin(np.arange(150) / 3)[:, None]
    left, right = (
        nib.cifti2.BrainModelAxis.from_surface(np.arange(300), 300, name)
        for name in ("CortexLeft", "CortexRight")
    )
    image = nib.Cifti2Image(series, (nib.cifti2.SeriesAxis(0, 2, 150), left + right))
    image.to_filename(bids / "sub-01/func/sub-01_task-t_space-fsLR_bold.dtseries.nii")

    assert boldyn(bids, out, "participant", "--atlas", "activity", "--save-level", *QUICK) == 0

    labels = nib.load(one(out, "*_dseg.*.nii")).get_fdata()[0]
    regions = sorted(np.flatnonzero(labels == n).tolist() for n in (1, 2))
    assert regions == [list(range(280, 300)), list(range(300, 330))]
    assert nib.load(one(out, "*fsLR_desc-active_mask.dscalar.nii")).get_fdata()[0, 280:330].all()
    z = nib.load(one(out, "*response_contrast-task_stat-z_statmap.dscalar.nii"))
    assert z.shape == (1, 600)
    assert nib.load(one(out, "*_desc-level_bold.dtseries.nii")).shape == series.shape


def test_bad_voxels_are_counted_and_censored_volumes_ignored(tmp_path, brain):
    series = 1000 + 10 * brain.series
    series[:3] = np.nan
    series[70, 10], series[149, 11], series[3:, 12:15] = np.nan, np.inf, 1000
    out = analyse(tmp_path, brain, "--dummy-scans", 3, *ONLY_ACTIVITY, series=series)

    counts = sidecar(one(out, "*task-t_desc-active_mask.nii.gz"))
    assert (counts["NonFiniteVoxels"], counts["ConstantVoxels"]) == (2, 3)
    valid = values(out, "desc-analysis_mask", brain) == 1
    assert np.flatnonzero(~valid).tolist() == [10, 11, 12, 13, 14]
    assert counts["AnalysedVoxels"] == valid.sum()
    fit = fit_activity(brain.series, sample_mask=np.arange(150) >= 3, confounds=DRIFTS)
    np.testing.assert_allclose(values(out, "stat-snr_statmap", brain), fit.snr * valid, atol=1e-3)


def test_thresholds_and_priors_reach_the_fit(tmp_path, brain):
    options = "--activity-threshold fdr --fdr 0.2 --snr-threshold 0.1 --activity-prior"
    out = analyse(tmp_path, brain, *options.split(), "persistence=0.7", *ONLY_ACTIVITY)
    model = LevelModel(persistence=0.7)
    fit = fit_activity(
        brain.series, confounds=DRIFTS, model=model, threshold="fdr", fdr=0.2, snr_threshold=0.1
    )
    assert np.mean(values(out, "desc-active_mask", brain) != fit.active) < 0.002
    probability = values(out, "stat-probability_statmap", brain)
    np.testing.assert_allclose(probability, fit.probability, atol=2e-3)


def test_the_spatial_prior_reaches_the_mask(tmp_path):
    weak = make_brain(amplitude=0.7, active_share=0.1)
    out = analyse(tmp_path, weak, "--spatial-prior", *ONLY_ACTIVITY)
    without = fit_activity(weak.series, confounds=DRIFTS).active
    found = values(out, "desc-active_mask", weak)
    assert found[weak.active].mean() > without[weak.active].mean() + 0.1


def test_a_small_mask_falls_back_with_a_warning(tmp_path):
    out = analyse(tmp_path, make_brain(shape=(6, 6, 3)), *ONLY_ACTIVITY)
    metadata = sidecar(one(out, "*task-t_desc-active_mask.nii.gz"))
    assert metadata["Threshold"] == "fixed"
    assert any("too small" in text for text in metadata["Warnings"])


@pytest.mark.parametrize("prior", ["G=0.9", "persistence=2"])
def test_a_bad_prior_is_a_usage_error(tmp_path, brain, prior, capsys):
    bids = write_run(tmp_path / "bids", brain)
    assert boldyn(bids, tmp_path / "out", "participant", "--activity-prior", prior) == 64
    assert "persistence" in capsys.readouterr().err
