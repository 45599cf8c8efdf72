"""Which runs are found and what is paired to them, as --dry-run prints it."""

from pathlib import Path

import pytest
from hypothesis import given
from hypothesis import strategies as st

from bidsapp.inputs.bids import datasets
from bidsapp.inputs.bids.discovery import find_runs
from bidsapp.inputs.bids.entities import natural_order, parse_name
from bidsapp.inputs.bids.runs import Selection
from tests.inputs.studies import MNI, dataset, place, write

RUN = "sub-01_task-t"
PREPROC = "desc-preproc_bold.nii.gz"


def fmriprep(root, *names, **description):
    return dataset(root, *names, pipeline="fMRIPrep", **description)


def only(result):
    assert result.code == 0, result.log
    (files,) = result.runs.values()
    return files


def test_files_are_paired_on_every_entity(boldyn, bids):
    runs = [
        f"sub-01_ses-{session}_task-t_acq-{acq}_dir-{direction}_run-{{}}{run}"
        for session in ("1", "10")
        for acq in ("mb", "mb4")
        for direction in ("AP", "PA")
        for run in (1, 10)
    ]
    dataset(bids, *(f"{r.format(0)}_{e}" for r in runs for e in ("bold.nii.gz", "events.tsv")))
    endings = {
        "image": f"{MNI}_{PREPROC}",
        "mask": f"{MNI}_desc-brain_mask.nii.gz",
        "confounds": "desc-confounds_timeseries.tsv",
    }
    names = (f"{run.format('')}_{ending}" for run in runs for ending in endings.values())
    fmriprep(bids / "derivatives/fmriprep", *names)
    result = boldyn.dry(bids)
    assert result.runs == {
        f"{run.format('')}_{MNI}": {
            "events": f"{run.format(0)}_events.tsv",
            **{role: f"{run.format('')}_{ending}" for role, ending in endings.items()},
        }
        for run in runs
    }
    assert "Not analysed" not in result.log


@pytest.mark.parametrize(
    ("raw", "derivative", "given", "option", "links"),
    [
        ("raw", "raw/derivatives/fmriprep", "raw", None, {}),
        ("raw", "raw/derivatives/fmriprep-20.2/fmriprep", "raw", None, {}),
        ("raw", "raw/derivatives", "raw", None, {}),
        ("raw", "raw/derivatives/fmriprep", "raw/derivatives/fmriprep", None, {}),
        ("raw", "prep", "raw", "prep", {}),
        ("raw", "all/fmriprep", "raw", "all", {}),
        ("raw", "prep", "prep", "raw", {}),
        ("raw", "prep", "prep", None, {"raw": "../raw"}),
        ("prep/sourcedata/raw", "prep", "prep", None, {"raw": "/data/elsewhere"}),
        ("study/sourcedata/raw", "study/derivatives/fmriprep", "study", None, {}),
        (".a (b)+é/code/raw", ".a (b)+é/code/prep", ".a (b)+é/code/raw", ".a (b)+é/code/prep", {}),
    ],
)
def test_raw_and_preprocessed_find_each_other(
    boldyn, tmp_path, raw, derivative, given, option, links
):
    dataset(tmp_path / "study", DatasetType="study")
    dataset(tmp_path / raw, f"{RUN}_bold.nii.gz", f"{RUN}_events.tsv")
    fmriprep(tmp_path / derivative, f"{RUN}_{MNI}_{PREPROC}", DatasetLinks=links)
    options = ["--derivatives", tmp_path / option] if option else []
    files = only(boldyn.dry(tmp_path / given, *options))
    assert (files["image"], files["events"]) == (f"{RUN}_{MNI}_{PREPROC}", f"{RUN}_events.tsv")


def test_linked_folders_are_followed_and_stray_copies_are_not_runs(boldyn, bids, tmp_path):
    store = dataset(tmp_path / "store", f"{RUN}_bold.nii.gz", f"{RUN}_events.tsv")
    for stray in ("old/sub-01_task-old_bold.nii", f"._{RUN}_bold.nii", f"{RUN}_bold copy.nii"):
        write(store / "sub-01/func" / stray)
    (dataset(bids) / "sub-01").symlink_to(store / "sub-01")
    assert only(boldyn.dry(bids))["events"] == f"{RUN}_events.tsv"


@pytest.mark.parametrize(
    ("options", "chosen"),
    [
        ([], f"{MNI}_res-2_"),
        (["--space", "T1w"], "space-T1w_"),
        (["--space", "anat"], "space-T1w_"),
        (["--space", "MNI152NLin6Asym"], "space-MNI152NLin6Asym_res-2_"),
        (["--space", "MNI152NLin2009cAsym:res-01"], f"{MNI}_res-1_"),
        (["--space", "func"], ""),
    ],
)
def test_several_spaces_give_one_stated_choice_with_its_own_mask(boldyn, bids, options, chosen):
    grids = ["", "space-T1w_", "space-MNI152NLin6Asym_res-2_", f"{MNI}_res-1_", f"{MNI}_res-2_"]
    fmriprep(
        bids,
        *(f"{RUN}_{grid}{end}" for grid in grids for end in (PREPROC, "desc-brain_mask.nii.gz")),
        f"{RUN}_space-MNI152NLin6Asym_desc-smoothAROMAnonaggr_bold.nii.gz",
        f"{RUN}_space-fsLR_den-91k_bold.dtseries.nii",
        f"{RUN}_hemi-L_space-fsaverage5_bold.func.gii",
    )
    result = boldyn.dry(bids, *options)
    assert only(result)["image"] == f"{RUN}_{chosen}{PREPROC}"
    assert only(result)["mask"] == f"{RUN}_{chosen}desc-brain_mask.nii.gz"
    assert options or f"{chosen}desc-preproc.nii.gz was chosen over" in result.log


def test_cifti_is_taken_when_asked_for_and_shares_the_confounds(boldyn, bids):
    cifti, confounds = "space-fsLR_den-91k_bold.dtseries.nii", "desc-confounds_timeseries.tsv"
    fmriprep(bids, *(f"{RUN}_{end}" for end in (f"{MNI}_{PREPROC}", cifti, confounds)))
    files = only(boldyn.dry(bids, "--space", "fsLR"))
    assert (files["cifti"], files["confounds"]) == (f"{RUN}_{cifti}", f"{RUN}_{confounds}")


def test_echoes_and_parts_are_one_run(boldyn, bids):
    parts = [f"echo-{echo}_part-{part}" for echo in (1, 2, 3) for part in ("mag", "phase")]
    dataset(bids, *(f"{RUN}_{part}_bold.nii.gz" for part in parts), f"{RUN}_echo-1_events.tsv")
    files = only(boldyn.dry(bids))
    assert files["image"] == f"{RUN}_echo-2_part-mag_bold.nii.gz"
    assert "nothing has corrected head motion" in files["warning"]

    combined = f"{RUN}_part-mag_space-T1w_{PREPROC}"
    single = (f"{RUN}_echo-{echo}_part-mag_{PREPROC}" for echo in (1, 2, 3))
    confounds = f"{RUN}_part-mag_desc-confounds_timeseries.tsv"
    fmriprep(bids / "derivatives/fmriprep", combined, confounds, *single)
    assert only(boldyn.dry(bids)) == {
        "image": combined,
        "events": f"{RUN}_echo-1_events.tsv",
        "confounds": confounds,
        "mask": "none",
    }
    assert only(boldyn.dry(bids, "--space", "raw"))["image"].endswith("2_part-mag_bold.nii.gz")


def test_the_lowest_and_most_specific_events_apply(boldyn, bids):
    runs = ["sub-01_ses-a_task-t_run-1", "sub-01_ses-a_task-t_run-2", "sub-01_ses-b_task-t_run-1"]
    runs += ["sub-02_ses-a_task-t_run-1", "sub-02_ses-a_task-t_run-2", "sub-02_ses-a_task-tt"]
    dataset(bids, *(f"{run}_bold.nii" for run in runs), f"{runs[0]}_events.tsv")
    write(bids / "sub-01/ses-a/sub-01_ses-a_task-t_events.tsv")
    write(bids / "sub-01/sub-01_task-t_events.tsv")
    write(bids / "task-t_events.tsv")
    write(bids / "task-t_run-02_events.tsv")
    found = [
        files["events"].removesuffix("_events.tsv") for files in boldyn.dry(bids).runs.values()
    ]
    assert found == [
        runs[0],
        "sub-01_ses-a_task-t",
        "sub-01_task-t",
        "task-t",
        "task-t_run-02",
        "none",
    ]


@pytest.mark.parametrize("name", [f"{RUN}_events.csv", f"{RUN}_acq-a_events.tsv"])
def test_events_that_nearly_fit_are_pointed_out(boldyn, bids, name):
    files = only(boldyn.dry(dataset(bids, f"{RUN}_bold.nii", name)))
    assert files["events"] == "none"
    assert f"{name} was not paired" in files["warning"]


def test_a_run_that_was_not_preprocessed_is_named_and_not_taken_raw(boldyn, bids):
    dataset(bids, f"{RUN}_bold.nii", "sub-02_task-t_bold.nii")
    fmriprep(bids / "derivatives/fmriprep", f"{RUN}_{MNI}_{PREPROC}")
    result = boldyn.dry(bids)
    assert list(result.runs) == [f"{RUN}_{MNI}"]
    assert "warning: Not analysed" in result.log
    assert "sub-02_task-t" in result.log


def test_runs_in_different_spaces_draw_a_warning(boldyn, bids):
    fmriprep(bids, f"{RUN}_{MNI}_{PREPROC}", f"sub-02_task-t_space-T1w_{PREPROC}")
    assert "warning: The runs are in different spaces" in boldyn.dry(bids).log


def test_other_derivatives_are_not_mistaken_for_the_input(boldyn, bids):
    dataset(bids, f"{RUN}_bold.nii")
    dataset(bids / "derivatives/boldyn", f"{RUN}_atlas-A_timeseries.tsv", pipeline="boldyn")
    xcpd = f"{RUN}_{MNI}_desc-denoised_bold.nii.gz", f"{RUN}_{MNI}_atlas-A_timeseries.tsv"
    dataset(bids / "derivatives/xcp_d", *xcpd, pipeline="XCP-D")
    result = boldyn.dry(bids)
    assert only(result)["image"] == f"{RUN}_bold.nii"
    assert "xcp_d holds regional series, which were not used" in result.log


@pytest.fixture
def varied(bids):
    runs = ["ses-a_task-t_run-01", "ses-a_task-t_acq-x_run-02", "ses-b_task-rest"]
    names = (f"sub-{subject}_{run}_bold.nii" for subject in ("01", "1") for run in runs)
    return dataset(bids, *names)


@pytest.mark.parametrize(
    ("options", "query", "expected"),
    [
        (["--session-label", "ses-b"], {}, ["ses-b_task-rest"]),
        (["--task-id", "t"], {"run": 2}, ["ses-a_task-t_acq-x_run-02"]),
        ([], {"acquisition": None, "run": "*"}, ["ses-a_task-t_run-01"]),
        ([], {" Run": [1.0, None], "Session ": " a", "suffix": "bold"}, ["ses-a_task-t_run-01"]),
    ],
)
def test_selection(boldyn, varied, tmp_path, options, query, expected):
    filters = write(tmp_path / "filter.json", {"t1w": {"session": "z"}, "Bold": query})
    result = boldyn.dry(varied, "--participant-label", "1", "--bids-filter-file", filters, *options)
    assert list(result.runs) == [f"sub-1_{run}" for run in expected]


@pytest.mark.parametrize(
    "options",
    [
        ["--participant-label", "001"],
        ["--task-id", "T"],
        ["--task-id", "t", "tt"],
        ["--session-label", "c"],
        ["--space", "T1w"],
        ["--session-label", "b", "--task-id", "t"],
    ],
)
def test_no_match_lists_what_there_is(boldyn, varied, options):
    result = boldyn.dry(varied, *options)
    assert result.code == 18
    for held in ("participants 01, 1", "sessions a, b", "tasks rest, t", "runs 01, 02"):
        assert held in result.log


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ('{"bold": {"sesion": "a"}}', "'sesion' is not an entity"),
        ('{"session": "a"}', "must group its filters"),
        ('{"t1w": {}}', 'no "bold" entry'),
        ('{"bold": {"run": 1.5}}', "must be a label"),
        ('{"bold": {"run": 1,}}', "line 1: not valid JSON"),
    ],
)
def test_a_faulty_filter_file_is_refused(boldyn, varied, tmp_path, content, message):
    result = boldyn.dry(varied, "--bids-filter-file", write(tmp_path / "f.json", content))
    assert result.code == 64
    assert message in result.log


def test_a_wrong_folder_is_refused(boldyn, bids, tmp_path):
    dataset(bids, f"{RUN}_bold.nii")
    empty = fmriprep(tmp_path / "prep", f"{RUN}_boldref.nii.gz")
    for arguments, code, message in [
        ([tmp_path / "absent"], 66, "not an existing folder"),
        ([tmp_path], 16, f"Did you mean {bids}?"),
        ([empty], 18, "has no functional runs"),
        ([bids, "--derivatives", empty], 18, "holds no preprocessed BOLD images"),
    ]:
        result = boldyn.dry(*arguments)
        assert result.code == code
        assert message in result.log


def test_only_the_requested_subject_is_indexed(bids, monkeypatch):
    dataset(bids, *(f"sub-{number}_task-t_bold.nii" for number in range(40)))
    indexed, index = [], datasets._index
    monkeypatch.setattr(datasets, "_index", lambda folder: indexed.append(folder) or index(folder))
    (run,) = find_runs(bids, Selection(participants=("37",))).runs
    assert run.path == place(bids, "sub-37_task-t_bold.nii")
    assert indexed == [bids / "sub-37"]


LAYOUTS = {
    "7t_trt": (18, 0),
    "ds000001-fmriprep": (9, 0),
    "ds000117": (27, 27),
    "ds001": (9, 9),
    "ds003": (3, 3),
    "ds006": (35, 35),
    "ds114": (30, 30),
    "ds210": (15, 0),
    "synthetic": (18, 12),
    "volume_timing": (6, 0),
}
ROLES = {"desc-confounds", "desc-brain", "label-brain"}


@pytest.mark.parametrize("name", LAYOUTS)
def test_real_layouts(boldyn, real_data, name):
    runs = boldyn.dry(real_data / "layouts" / name).runs
    assert (len(runs), sum(files["events"] != "none" for files in runs.values())) == LAYOUTS[name]
    for files in runs.values():
        own = set(files["image"].split("_"))
        for role in ("events", "confounds", "mask"):
            assert set(files[role].split("_")[:-1]) <= own | ROLES
        assert (
            (files["mask"] != "none") == (files["confounds"] != "none") == ("preproc" in str(own))
        )


@pytest.mark.parametrize("name", ["volume_timing", "ds210"])
def test_real_sidecars_are_inherited_as_by_pybids(real_data, name):
    from bids import BIDSLayout

    from bidsapp.inputs.bids.sidecars import Sidecars

    layout = BIDSLayout(real_data / "layouts" / name, validate=False)
    for run in find_runs(real_data / "layouts" / name, Selection()).runs:
        assert Sidecars(run.sidecars).merged == layout.get_metadata(run.path)


labels = st.text("abXY019+", min_size=1, max_size=5)
keys = st.sampled_from(["sub", "ses", "task", "acq", "dir", "run", "echo", "space", "desc", "new"])


@given(st.dictionaries(keys, labels), st.sampled_from([".nii.gz", ".dtseries.nii", ".tsv"]))
def test_a_name_is_parsed_into_what_it_was_made_of(entities, extension):
    name = "_".join([*(f"{key}-{value}" for key, value in entities.items()), "bold"]) + extension
    file = parse_name(Path(name))
    assert list(file.entities.items()) == list(entities.items())
    assert (file.suffix, file.extension) == ("bold", extension)


@given(st.text("sub-_.01²٣ boldpreproc"))
def test_any_name_is_parsed_or_passed_over(name):
    file = parse_name(Path(name))
    assert file is None or len(file.identity) == len(file.entities)
    assert sorted([name, "run-1"], key=natural_order)


@given(st.integers(0, 120), st.integers(0, 120), st.integers(1, 4))
def test_padding_is_free_in_an_index_but_not_in_a_label(first, second, width):
    def same(key):
        names = f"{key}-{first}_bold.nii", f"{key}-{second:0{width}}_echo-1_bold.nii"
        return len({parse_name(Path(name)).acquisition for name in names}) == 1

    assert same("run") == (first == second)
    assert same("ses") == (str(first) == f"{second:0{width}}")
    ordered = natural_order(f"r{first}") < natural_order(f"r{second:0{width}}")
    assert ordered == (first < second)
