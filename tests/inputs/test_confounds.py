"""fMRIPrep's output from the command line to the cleaned series, and its confounds by nilearn."""

import shutil

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from bidsapp.inputs.bids.runs import Run
from bidsapp.inputs.tables.confounds import load_confounds
from tests.inputs.studies import (
    DEFAULT_COLUMNS,
    FMRIPREP,
    MOTION,
    N_VOLUMES,
    all_but,
    assert_same_series,
    confounds_table,
    fmriprep_study,
    raw_study,
    residuals,
    signals,
    write,
)

RUN = "sub-01_task-t"


@pytest.mark.parametrize("version", FMRIPREP)
def test_each_version_is_cleaned_and_censored_without_any_option(boldyn, bids, version):
    raw_study(bids, "sub-01_ses-a_task-t_run-01")
    fmriprep_study(bids / "derivatives/fmriprep", "sub-01_ses-a_task-t_run-1", version=version)
    result = boldyn(bids, *boldyn.atlas)
    assert result.code == 0
    expected = residuals(signals(), all_but(0, 40), confounds_table()[DEFAULT_COLUMNS])
    assert_same_series(result.series, expected)
    sidecar = result.sidecar()
    assert sidecar["ConfoundColumns"] == DEFAULT_COLUMNS
    assert (sidecar["CensoredVolumes"], sidecar["NumberOfVolumesKept"]) == ([0, 40], 88)
    assert len(sidecar["Sources"]) == 4
    assert result.table("volumes.tsv")["time"][0] == (0.96 if version == "24.1" else 0)
    assert result.table("tvvar*edgestats.tsv")["p"].notna().all()


@pytest.mark.parametrize(
    ("options", "columns", "censored"),
    [
        ("--denoise none --fd-threshold 0", [], [0]),
        ("--denoise Motion gsr --fd-threshold 1", [*MOTION, "global_signal"], [0]),
        ("--denoise rot_*,CSF --dummy-scans 3", [*MOTION[3:], "csf"], [0, 1, 2, 40]),
        ("--denoise tissue --dummy-scans 0", ["white_matter", "csf"], [40]),
    ],
)
def test_options_choose_columns_and_volumes(boldyn, bids, options, columns, censored):
    result = boldyn(fmriprep_study(bids, RUN), *boldyn.atlas, *options.split())
    assert result.sidecar()["ConfoundColumns"] == columns
    assert result.sidecar()["CensoredVolumes"] == censored
    table = confounds_table()
    measured = signals() + 5 * table[["trans_x"]].to_numpy()
    assert_same_series(result.series, residuals(measured, all_but(*censored), table[columns]))


@pytest.mark.parametrize(
    ("table", "message"),
    [
        (confounds_table(N_VOLUMES - 4), "has 86 rows, but"),
        (confounds_table(spikes=range(10, 85)), "only 14 of 90 volumes are left"),
        ("", "is empty"),
        (confounds_table().to_csv(sep="\t", index=False)[:-70], "may be cut short"),
    ],
    ids=["shorter", "mostly censored", "empty", "cut"],
)
def test_unusable_confounds_stop_their_run_alone(boldyn, bids, table, message):
    fmriprep_study(bids, RUN, "sub-02_task-t")
    write(next(bids.rglob("sub-01*confounds*")), table)
    result = boldyn(bids, *boldyn.atlas)
    assert result.code == 65
    assert any(RUN in line and message in line for line in result.log.splitlines())
    assert result.path("stat-mean_timeseries.tsv").name.startswith("sub-02")


def test_absent_columns_are_an_error_unless_nothing_was_asked_for(boldyn, bids):
    fmriprep_study(bids, RUN, confounds=confounds_table()[MOTION])
    result = boldyn(bids, *boldyn.atlas)
    assert result.sidecar()["ConfoundColumns"] == MOTION
    assert "no values for white_matter, csf" in result.log
    assert "no volume is censored for motion" in result.log
    for options, message in [
        ("--denoise simple", "no values for white_matter, csf"),
        ("--denoise trans_xx", "Did you mean trans_x?"),
        ("--fd-threshold 0.3", "needs framewise_displacement"),
        ("--denoise none gsr", "cannot be combined"),
    ]:
        result = boldyn(bids, *boldyn.atlas, *options.split())
        assert result.code in {64, 65}
        assert message in result.log


def test_raw_images_cannot_be_denoised(boldyn, bids):
    result = boldyn(raw_study(bids, RUN), *boldyn.atlas, "--denoise", "24p")
    assert result.code == 66
    assert "--denoise 24p needs a confounds table" in result.log


def load(path, n_volumes, *denoise, high_pass=True, fd_threshold=None):
    run = Run(path, "image", {}, preprocessed=True, confounds=path)
    options = {"fd_threshold": fd_threshold, "dummy_scans": None, "high_pass": high_pass}
    return load_confounds(run, n_volumes, denoise=denoise, **options)


def test_there_is_one_high_pass_filter_and_compcor_gets_it(tmp_path):
    table = confounds_table().rename(columns={"csf": "a_comp_cor_00", "white_matter": "cosine00"})
    path = write(tmp_path / "confounds.tsv", table)
    assert load(path, N_VOLUMES, "rot_x", "cosine*").columns == ("rot_x",)
    assert load(path, N_VOLUMES, "acompcor").columns[6:] == ("a_comp_cor_00",)
    without = load(path, N_VOLUMES, "acompcor", high_pass=False)
    assert without.columns[6:] == ("a_comp_cor_00", "cosine00")


def test_the_mean_signal_tcompcor_is_not_a_component(tmp_path):
    table = confounds_table().rename(columns={"csf": "tcompcor", "rot_x": "tCompCor00"})
    path = write(tmp_path / "confounds.tsv", table)
    assert load(path, N_VOLUMES, "t_comp_cor_*").columns == ("t_comp_cor_00",)


def test_a_volume_without_its_confound_is_censored(tmp_path):
    table = confounds_table()
    table.loc[7, "csf"] = np.nan
    confounds = load(write(tmp_path / "confounds.tsv", table), N_VOLUMES, "auto")
    assert_array_equal(confounds.sample_mask, all_but(0, 7, 40))
    assert np.isfinite(confounds.regressors).all()


FULL = ["test_desc-confounds_regressors", "test-v21_desc-confounds_timeseries"]
BASIC = [f"sub-{n}_task-rhymejudgment_desc-confounds_regressors" for n in ("01", "02", "11")]
NILEARN = {
    "auto": {"motion": "basic", "wm_csf": "basic"},
    "simple": {"motion": "full", "wm_csf": "basic"},
    "36p": {"motion": "full", "wm_csf": "full", "global_signal": "full"},
    "acompcor": {"motion": "basic", "compcor": "anat_combined", "n_compcor": 6, "high_pass": None},
}


@pytest.mark.filterwarnings("ignore")
@pytest.mark.parametrize(
    ("stem", "strategy"),
    [(stem, "auto") for stem in [*BASIC, "no_nonsteady_desc-confounds_regressors"]]
    + [(stem, strategy) for stem in FULL for strategy in NILEARN],
)
def test_real_confounds_are_those_of_nilearn(real_data, tmp_path, stem, strategy):
    from nilearn.interfaces import fmriprep

    for source in (real_data / "confounds").glob(f"{stem}.*"):
        shutil.copy(source, tmp_path / f"{RUN}_desc-confounds_timeseries{source.suffix}")
    image = write(tmp_path / f"{RUN}_space-T1w_desc-preproc_bold.nii.gz")
    path = tmp_path / f"{RUN}_desc-confounds_timeseries.tsv"
    threshold = pd.read_csv(path, sep="\t")["framewise_displacement"].quantile(0.8)
    options = NILEARN[strategy]
    expected, kept = fmriprep.load_confounds(
        str(image),
        strategy=[*(key for key in options if key != "n_compcor"), "scrub"],
        **{key: value for key, value in options.items() if value},
        scrub=0,
        fd_threshold=threshold,
        std_dvars_threshold=1e9,
    )
    found = load(path, len(expected), strategy, high_pass=False, fd_threshold=threshold)
    assert_array_equal(np.flatnonzero(found.sample_mask), kept)
    assert set(found.columns) == set(expected.columns)
    later = kept[kept > 0]  # nilearn copies the first derivative from the second volume
    ours, theirs = found.regressors[later], expected[list(found.columns)].to_numpy()[later]
    assert_allclose(ours - ours[0], theirs - theirs[0], rtol=1e-6, atol=1e-7)


def test_derived_columns_are_those_that_fmriprep_writes(real_data, tmp_path):
    path = real_data / "confounds" / f"{FULL[1]}.tsv"
    table = pd.read_csv(path, sep="\t")
    basic = write(tmp_path / "basic.tsv", table.filter(regex="^(?!.*(power2|derivative1))"))
    derived, written = (load(file, len(table), "36p", fd_threshold=0) for file in (basic, path))
    assert derived.columns == written.columns
    assert len(derived.columns) == 36
    assert_allclose(derived.regressors, written.regressors, rtol=1e-5, atol=1e-8)
