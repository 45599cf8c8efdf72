"""The outputs of pipelines other than a plain fMRIPrep, as their documentation lays them out."""

import numpy as np
import pandas as pd
import pytest

from tests.inputs import studies
from tests.inputs.scans import save
from tests.inputs.studies import MNI, dataset, place, write

RUN = "sub-01_task-t"


@pytest.fixture
def prep(tmp_path):
    return studies.fmriprep_study(tmp_path / "my prep", RUN)


@pytest.fixture
def raw(bids):
    return studies.raw_study(bids, RUN)


def test_a_clean_fmriprep_dataset_draws_no_warning(boldyn, raw, prep, tmp_path):
    write(tmp_path / "atlas-A_dseg.tsv", "index\tname\n1\tLeftA\n2\tB\n3\tRightA\n")
    series = studies.signals()
    for volume in range(1, len(series)):
        series[volume] += 0.6 * series[volume - 1]
    studies.save_bold(place(prep, f"{RUN}_{MNI}_res-2_desc-preproc_bold.nii.gz"), series)
    result = boldyn(raw, "--derivatives", prep, *boldyn.atlas)
    assert result.code == 0
    assert result.sidecar()["Warnings"] == []


@pytest.mark.parametrize("linked", [True, False])
def test_aroma_gives_its_denoised_image_with_fmripreps_timing(boldyn, raw, prep, tmp_path, linked):
    links = {"fmriprep": prep.as_uri(), "templateflow": "https://example.invalid"} if linked else {}
    aroma = dataset(tmp_path / "aroma", pipeline="fMRIPost-AROMA", DatasetLinks=links)
    for seed, method in enumerate(("aggr", "nonaggr", "orthaggr")):
        image = place(aroma, f"{RUN}_{MNI}_res-2_desc-{method}Denoised_bold.nii.gz")
        studies.save_bold(image, studies.signals(seed=seed))
    noise = pd.DataFrame(studies.signals(), columns=[f"aroma_motion_0{n}" for n in (1, 3, 4)])
    write(place(aroma, f"{RUN}_desc-aroma_timeseries.tsv"), noise)
    result = boldyn(raw, "--derivatives", aroma, *([] if linked else [prep]), *boldyn.atlas)
    expected = studies.residuals(studies.signals(seed=1), studies.all_but(0, 40))
    studies.assert_same_series(result.series, expected)
    assert result.sidecar()["StartTime"] == 0.96
    assert "desc-nonaggrDenoised.nii.gz was chosen" in result.log
    assert any(source.endswith("brain_mask.nii.gz") for source in result.sidecar()["Sources"])


@pytest.mark.parametrize(
    ("pipeline", "table"),
    [("fMRIPost-AROMA", "desc-melodic_"), ("MRIQC", ""), ("Manual", "desc-aroma_")],
)
def test_tables_of_noise_are_never_regions(boldyn, raw, tmp_path, pipeline, table):
    other = dataset(tmp_path / "other", f"{RUN}_{table}timeseries.tsv", pipeline=pipeline)
    assert boldyn.dry(raw, "--derivatives", other).code == 18


@pytest.mark.parametrize(("desc", "n_confounds"), [("denoised", 0), ("optcom", 8)])
def test_tedana_borrows_timing_and_motion(boldyn, raw, prep, tmp_path, desc, n_confounds):
    tedana = dataset(tmp_path / "tedana", pipeline="tedana")
    for name in (desc, "optcom", "optcomRejected"):
        studies.save_bold(place(tedana, f"{RUN}_desc-{name}_bold.nii.gz"), studies.signals())
    write(place(tedana, f"{RUN}_desc-confounds_timeseries.tsv"), "rmse_mean\n" + "1\n" * 90)
    found = boldyn(raw, "--derivatives", tedana, prep, *boldyn.atlas).sidecar()
    assert found["Sources"][0].endswith(f"desc-{desc}_bold.nii.gz")
    assert (found["StartTime"], found["CensoredVolumes"]) == (0.96, [0, 40])
    assert len(found["ConfoundColumns"]) == n_confounds
    assert "Add fMRIPrep's output" in boldyn.dry(raw, "--derivatives", tedana).runs[RUN]["warning"]


def test_xcpd_runs_of_other_settings_do_not_mix(boldyn, raw, prep, tmp_path):
    xcpd = dataset(tmp_path / "xcpd", pipeline="XCP-D", DatasetLinks={"preprocessed": str(prep)})
    values = studies.signals()
    for label, censored in {"a1": [], "b2+c3": [30, 31]}.items():
        stem, column = f"sub-01_hash-{label}_task-t", f"framewise_displacement_hash-{label}"
        kept = studies.all_but(*censored)[5:]
        write(place(xcpd, f"{stem}_motion.tsv"), pd.DataFrame({column: [0.1] * 85}))
        if censored:
            write(place(xcpd, f"{stem}_outliers.tsv"), pd.DataFrame({column: 1 - kept}))
        table = pd.DataFrame(values[5:][kept], columns=[f"{n}_hash-{label}" for n in "ABC"])
        write(place(xcpd, f"{stem}_{MNI}_atlas-T_stat-mean_timeseries.tsv"), table)
    second = write(tmp_path / "filter.json", {"bold": {"hash": "b2+c3"}})
    for options, censored in (((), []), (("--bids-filter-file", second), [30, 31])):
        result = boldyn(raw, "--derivatives", xcpd, *options)
        assert list(result.series) == list("ABC")
        kept = studies.all_but(*range(5), *censored)
        studies.assert_same_series(result.series, studies.residuals(values, kept))
        assert result.sidecar()["StartTime"] == 0.96


def test_giga_connectomes_scrubbed_series_come_last(boldyn, bids):
    names = [f"{RUN}_seg-S_desc-denoise{s}_timeseries.tsv" for s in ("Scrubbing.5", "Simple")]
    result = boldyn.dry(dataset(bids, *names, pipeline="giga_connectome"))
    assert [files["series"] for files in result.runs.values()] == names[1:]


@pytest.mark.parametrize("space", ["func", "run"])
def test_the_mask_of_the_runs_own_grid_may_be_called_space_run(boldyn, bids, space):
    dataset(bids, pipeline="fMRIPrep")
    write(bids / "task-t_bold.json", {"RepetitionTime": 2})
    studies.save_bold(place(bids, f"{RUN}_desc-preproc_bold.nii.gz"), studies.signals())
    brain = np.ones(studies.LABELS.shape, np.uint8)
    brain[0, 0] = 0
    save(place(bids, f"{RUN}_space-run_desc-brain_mask.nii.gz"), brain)
    result = boldyn(bids, "--space", space, *boldyn.atlas)
    assert result.table("nodeindices.tsv")["n_voxels"].tolist() == [4, 6, 6]


@pytest.mark.parametrize(
    ("options", "chosen"),
    [
        ((), "MNIInfant+1"),
        (("--space", "MNIInfant:cohort-2"), "MNIInfant+2"),
        (("--space", "session"), "session"),
    ],
)
def test_newer_names_of_spaces(boldyn, bids, options, chosen):
    spaces = ("session", "MNIInfant+2", "MNIInfant+1", "T1w")
    dataset(
        bids, *(f"{RUN}_space-{s}_desc-preproc_bold.nii.gz" for s in spaces), pipeline="NiBabies"
    )
    assert list(boldyn.dry(bids, *options).runs) == [f"{RUN}_space-{chosen}"]


@pytest.mark.parametrize(
    "form", ["file://localhost{quoted}", "file:{quoted}", "{plain}", "bids::../my raw", "source"]
)
def test_links_to_the_raw_dataset_may_be_uris(boldyn, tmp_path, form):
    raw = studies.raw_study(tmp_path / "my raw", RUN)
    link = form.format(quoted=raw.as_uri().removeprefix("file://"), plain=raw)
    stated = {"DatasetLinks": {"raw": link}}
    if form == "source":
        stated = {"DatasetLinks": {"up": ".."}, "SourceDatasets": [{"URL": "bids:up:my%20raw"}]}
    prep = dataset(tmp_path / "p", f"{RUN}_desc-preproc_bold.nii", pipeline="fMRIPrep", **stated)
    assert boldyn.dry(prep).runs[RUN]["events"] == f"{RUN}_events.tsv"
