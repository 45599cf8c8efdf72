"""Regional series as XCP-D, giga_connectome and people write them."""

import numpy as np
import pandas as pd
import pytest

from tests.inputs.studies import (
    MNI,
    N_VOLUMES,
    T_R,
    all_but,
    assert_same_series,
    dataset,
    fmriprep_study,
    place,
    raw_study,
    regions,
    residuals,
    series_study,
    signals,
    write,
)

RUN = "sub-01_task-t_run-01"
CENSORED = [30, 31, 60]


def xcpd_study(root, run=RUN, *, dummies=0, interpolated=False, atlas="atlas-4S156Parcels"):
    dataset(root, pipeline="XCP-D", DatasetLinks={"preprocessed": "../fmriprep"})
    kept = all_but(*CENSORED)[dummies:]
    table = regions(signals()[dummies:]).assign(Uncovered=np.nan)
    filters = {"Bandpass filter": {"Low-pass cutoff (Hz)": 0.08}}
    for ending, content in {
        f"{MNI}_{atlas}_stat-mean_timeseries.tsv": table if interpolated else table[kept],
        f"{MNI}_{atlas}_stat-mean_timeseries.json": {"SamplingFrequency": "TR"},
        f"{MNI}_{atlas}_stat-coverage_bold.tsv": "Node\tcoverage\n",
        f"{MNI}_{atlas}_stat-coverage_bold.json": {"Sources": []},
        f"{MNI}_res-2_desc-denoised_bold.json": {"RepetitionTime": T_R, "SoftwareFilters": filters},
        "outliers.tsv": pd.DataFrame({"framewise_displacement": 1 - kept}),
        "motion.tsv": pd.DataFrame({"trans_x": 0.1 * kept}),
    }.items():
        write(place(root, f"{run}_{ending}"), content)
    return root


def giga_study(root, *, non_steady=2, scrubbed=0, strategy="Simple"):
    dataset(root, pipeline="giga_connectome")
    stem = f"{RUN}_seg-Schaefer2018100Parcels7Networks_desc-denoise{strategy}"
    write(place(root, f"{stem}_timeseries.tsv"), pd.DataFrame(signals()[non_steady + scrubbed :]))
    sidecar = {
        "SamplingFrequency": 1 / T_R,
        "NumberOfVolumesDiscardedByMotionScrubbing": scrubbed,
        "NumberOfVolumesDiscardedByNonsteadyStatesDetector": non_steady,
    }
    write(place(root, f"{RUN}_desc-denoise{strategy}_timeseries.json"), sidecar)
    return root


@pytest.mark.parametrize("interpolated", [False, True])
def test_xcpd_series_are_put_back_on_their_time_axis(boldyn, bids, interpolated):
    result = boldyn(xcpd_study(bids, interpolated=interpolated))
    assert result.code == 0
    assert_same_series(result.series.iloc[:, :3], residuals(signals(), all_but(*CENSORED)))
    assert result.series["Uncovered"].isna().all()
    assert result.sidecar()["RepetitionTime"] == T_R
    assert "low-pass filtered" in result.log


def test_xcpd_dummy_scans_are_found_from_its_sources(boldyn, bids):
    fmriprep_study(raw_study(bids, RUN) / "derivatives/fmriprep", RUN)
    result = boldyn(xcpd_study(bids / "derivatives/xcp_d", dummies=3))
    assert_same_series(result.series.iloc[:, :3], residuals(signals(), all_but(0, 1, 2, *CENSORED)))
    assert result.sidecar()["StartTime"] == 0.96
    assert result.sidecar()["ConfoundColumns"] == []
    assert result.table("design.tsv")["on"].any()


def test_xcpd_dummy_scans_that_cannot_be_checked_draw_a_warning(boldyn, bids):
    write(xcpd_study(bids) / "task-t_events.tsv", "onset\tduration\n20\t40\n100\t40\n")
    assert "do not show whether it dropped dummy scans" in boldyn(bids).log


def test_xcpd_volumes_censored_between_outliers_count_too(boldyn, bids):
    flags = {"framewise_displacement": 1 - all_but(30), "denoising": 1 - all_but(*CENSORED)}
    write(place(xcpd_study(bids, interpolated=True), f"{RUN}_outliers.tsv"), pd.DataFrame(flags))
    assert boldyn(bids).sidecar()["CensoredVolumes"] == CENSORED


def test_xcpd_series_without_their_outliers(boldyn, bids, tmp_path):
    place(xcpd_study(bids), f"{RUN}_outliers.tsv").unlink()
    result = boldyn(bids)
    assert result.code == 65
    assert "87 rows for the 90 volumes" in result.log
    place(bids, f"{RUN}_motion.tsv").unlink()
    assert "no row was assumed to be missing" in boldyn(bids).log

    fmriprep_study(tmp_path / "fmriprep", RUN)
    place(xcpd_study(bids, dummies=2, interpolated=True), f"{RUN}_outliers.tsv").unlink()
    assert boldyn(bids).sidecar()["CensoredVolumes"] == [0, 1]


def test_xcpd_atlases_are_runs_of_their_own_and_joined_runs_are_left_out(boldyn, bids):
    for run in (RUN, "sub-01_task-t_run-02", "sub-01_task-t"):
        for atlas in ("seg-Gordon", "seg-Tian"):
            xcpd_study(bids, run, atlas=atlas)
    assert len(boldyn.dry(bids).runs) == 4
    result = boldyn.dry(bids, "--atlas", "Tian")
    assert list(result.runs) == [f"sub-01_task-t_run-0{run}_{MNI}_atlas-Tian" for run in (1, 2)]
    assert "they join runs" in result.log


@pytest.mark.parametrize("strategy", ["Simple", "Simple+gsr", "Scrubbing.5"])
def test_giga_series_get_back_their_first_volumes(boldyn, bids, strategy):
    result = boldyn(giga_study(bids, strategy=strategy))
    assert result.code == 0
    assert list(result.series) == ["0", "1", "2"]
    assert_same_series(result.series, residuals(signals(), all_but(0, 1)))


def test_giga_series_scrubbed_at_unknown_places_are_refused(boldyn, bids):
    result = boldyn(giga_study(bids, scrubbed=4))
    assert result.code == 65
    assert "rows are missing" in result.log


def test_giga_series_get_the_events_of_the_one_run_that_fits_their_short_name(boldyn, bids):
    source = "sub-01_task-t_acq-mb_dir-AP_run-1"
    giga = giga_study(raw_study(bids, source).parent / "giga")
    prep = fmriprep_study(bids.parent / "prep", source)
    result = boldyn(bids, "--derivatives", giga, prep)
    assert result.table("design.tsv")["on"].any()
    assert result.sidecar()["StartTime"] == 0.96
    assert "Not analysed" not in result.log

    raw_study(bids, "sub-01_task-t_acq-mb_dir-PA_run-1")
    (files,) = boldyn.dry(bids, "--derivatives", giga).runs.values()
    assert files["events"] == "none"
    assert "was not paired" in files["warning"]


def test_series_shorter_than_their_acquisition_need_a_start_time(boldyn, bids, tmp_path):
    raw_study(bids, "sub-01_task-t")
    short = series_study(tmp_path / "series", regions(signals()[5:]))
    result = boldyn(bids, "--derivatives", short)
    assert result.code == 65
    assert "covers 85 volumes, but the acquisition has 90" in result.log
    write(short / "task-t_timeseries.json", {"StartTime": 10})
    assert boldyn(bids, "--derivatives", short).table("volumes.tsv")["time"][0] == 10


def test_a_row_with_missing_values_is_censored_and_a_counter_is_no_region(boldyn, bids):
    table = regions(signals())
    table.loc[12] = table.loc[20, "V1"] = np.nan
    result = boldyn(series_study(bids, table.to_csv(na_rep="NaN")))
    assert list(result.series) == list(table)
    assert_same_series(result.series, residuals(signals(), all_but(12, 20)))
    assert "lack some regions (line 22)" in result.log


TABLE = regions(signals())
LINES = TABLE.to_csv(sep="\t", index=False).splitlines(keepends=True)
FAULTS = {
    "begins with values": "".join(LINES[1:]),
    "has no rows": LINES[0],
    "a row of empty cells": "".join([*LINES[:9], "\t\t\n", *LINES[9:]]),
    "line 4: a row of empty cells": 'V1\n1.5\n2.5\n""\n0.5\n',
    "2 columns called 'V1'": TABLE.set_axis(["V1", "V2", "V1"], axis=1),
    "breaks the even spacing": TABLE.assign(time=T_R * np.arange(N_VOLUMES)).drop(index=50),
    "nothing but n/a": TABLE * np.nan,
    "'checked' is not a number": TABLE.assign(Remarks="checked"),
    "2,001 regions": pd.DataFrame(np.ones((20, 2001))),
    "20,001 volumes": "a\tb\n" + "1\t2\n" * 20_001,
}


@pytest.mark.parametrize("message", FAULTS)
def test_a_faulty_table_is_refused_by_name(boldyn, bids, message):
    result = boldyn(series_study(bids, FAULTS[message]))
    assert result.code == 65
    assert any("_timeseries.tsv" in line and message in line for line in result.log.splitlines())
