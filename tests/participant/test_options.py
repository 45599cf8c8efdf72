"""No option, present or future, may leave a result standing that it would have changed."""

import json
import shutil
from dataclasses import replace

import nibabel as nib
import numpy as np
import pandas as pd
import pytest

from benchmarks.simulations.voxels import simulate_brain
from bidsapp.core.settings import OPTIONS, Settings
from bidsapp.participant import analyses
from bidsapp.participant.parts import PREPROCESS, REGIONS, STEPS
from tests.participant.datasets import QUICK, boldyn, contents, dates, one

BY_FLAG = {option.flag: option for option in OPTIONS}
N_VOLUMES = 80
# Words for the options whose other value cannot be derived from their declaration.
WORDS = {
    "--participant-label": ["01"],
    "--session-label": ["a"],
    "--task-id": ["t"],
    "--space": ["T1w"],
    "--bids-filter-file": ["{root}/filter.json"],
    "--derivatives": ["{root}/bids"],
    "--analyses": ["connectivity"],
    "--atlas": ["{root}/other/atlas-a_dseg.nii.gz"],
    "--rois": ["region2", "region3"],
    "--contrast": ["task=go"],
    "--parametric": ["weight"],
    "--condition-column": ["hand"],
    "--denoise": ["none"],
    "--fd-threshold": ["0.25"],
    "--estimator": ["bootstrap", "--particles", 8, "--repetitions", 2],
    "--activity-prior": ["persistence=0.7"],
    "--balloon-model": ["{root}/model.json"],
}
# These compute nothing, or elsewhere (test_parallel.py); no step may read them.
NOT_RUN = {"--dry-run", "--reports-only", "--nprocs", "--scheduler", "--no-report"}


def other_value(option):
    if option.flag in WORDS:
        return WORDS[option.flag]
    if not option.takes_value:
        return []
    if option.choices:
        defaults = option.default if option.is_list else [option.default]
        return [next((c for c in option.choices if c not in defaults), option.choices[0])]
    assert option.type in (int, float), f"add a value for {option.flag} to WORDS"
    return [2 * option.default if option.default else 3]


@pytest.fixture(scope="module")
def root(tmp_path_factory):
    root = tmp_path_factory.mktemp("options")
    rng = np.random.default_rng(0)
    brain = simulate_brain((12, 10, 8), N_VOLUMES, rng)
    folder = root / "bids/sub-01/ses-a/func"
    folder.mkdir(parents=True)
    description = {"Name": "x", "BIDSVersion": "1.10.0", "DatasetType": "derivative"}
    description["GeneratedBy"] = [{"Name": "fMRIPrep"}]
    (root / "bids/dataset_description.json").write_text(json.dumps(description))
    data = np.zeros((*brain.mask.shape, N_VOLUMES), np.float32)
    data[brain.mask] = 1000 + 10 * brain.series.T
    affine = np.diag([3.0, 3, 3, 1])
    stem = f"{folder}/sub-01_ses-a_task-t"
    nib.Nifti1Image(data, affine).to_filename(f"{stem}_space-T1w_desc-preproc_bold.nii.gz")
    with open(f"{stem}_space-T1w_desc-preproc_bold.json", "w") as file:  # noqa: PTH123
        json.dump({"RepetitionTime": 2}, file)
    onsets = brain.events.onsets
    events = {"onset": onsets, "duration": 20, "trial_type": np.resize(["go", "stop"], len(onsets))}
    events["hand"] = np.resize(["left", "rest"], len(onsets))
    events["weight"] = rng.normal(size=len(onsets))
    pd.DataFrame(events).to_csv(f"{stem}_events.tsv", sep="\t", index=False)
    names = [f"{kind}_{axis}" for kind in ("trans", "rot") for axis in "xyz"]
    confounds = pd.DataFrame(rng.normal(0, 0.01, (N_VOLUMES, 6)), columns=names)
    confounds["framewise_displacement"] = rng.uniform(0, 0.27, N_VOLUMES)
    confounds.to_csv(f"{stem}_desc-confounds_timeseries.tsv", sep="\t", index=False)
    (root / "other").mkdir()
    for axis, path in enumerate((root, root / "other")):
        thirds = 1 + 3 * np.indices(brain.mask.shape)[axis] // brain.mask.shape[axis]
        labels = (thirds * brain.mask).astype(np.int16)
        nib.Nifti1Image(labels, affine).to_filename(path / "atlas-a_dseg.nii.gz")
    (root / "filter.json").write_text('{"bold": {"task": "t"}}')
    (root / "model.json").write_text('{"connections": []}')
    return root


def analyse(root, out, *words):
    atlas = [] if "--atlas" in words else ["--atlas", root / "atlas-a_dseg.nii.gz"]
    words = [str(word).format(root=root) for word in words]
    return boldyn(root / "bids", out, "participant", *QUICK, *atlas, *words)


@pytest.fixture(scope="module")
def before(root):
    assert analyse(root, root / "before") == 0
    return root / "before"


def read_parts(out):
    return json.loads(one(out, "*_record.json").read_text())["Parts"]


def read_results(out, part):
    """Return a part's files; every sidecar notes the seed, whether or not it was used."""
    results = {name: one(out, name).read_bytes() for name in part["Files"]}
    for name in filter(lambda name: name.endswith(".json"), results):
        results[name] = json.loads(results[name]) | {"RandomSeed": None}
    return results


@pytest.mark.parametrize(
    "option",
    [
        option
        for option in OPTIONS
        if not option.is_positional and option.level != "group" and option.needs != "balloon"
        if option.flag not in NOT_RUN
    ],
    ids=lambda option: option.flag,
)
def test_changing_an_option_never_leaves_a_stale_result(option, root, before, tmp_path):
    words = [option.flag, *other_value(option)]
    assert analyse(root, tmp_path / "fresh", *words) == 0
    old, new = read_parts(before), read_parts(tmp_path / "fresh")
    shared = old.keys() & new.keys()
    changed = {name for name in shared if old[name]["Settings"] != new[name]["Settings"]}
    for name in shared - changed:
        assert read_results(before, old[name]) == read_results(tmp_path / "fresh", new[name]), name

    resumed = shutil.copytree(before, root / f"resumed{option.flag}")
    assert analyse(root, resumed, *words) == (73 if changed else 0)
    if changed:
        assert contents(resumed / "sub-01") == contents(before / "sub-01")
    else:
        assert new.items() <= read_parts(resumed).items()


def test_each_step_reads_only_options_that_its_part_records(root, tmp_path, monkeypatch):
    """This reaches the balloon model too, which is too slow to fit once for every option."""
    reads, recorded, stage = {}, {}, analyses.Analyses.stage

    def spy(self, part, out):
        class Watched(Settings):
            def __getattribute__(self, name):
                reads.setdefault(part.kind, set()).add(name)
                return super().__getattribute__(name)

        recorded[part.kind] = part.settings.keys()
        run = self.run
        self.run = replace(run, settings=Watched(**vars(run.settings)))
        reads[part.kind] = set()
        stage(self, part, out)
        self.run = run

    monkeypatch.setattr(analyses.Analyses, "stage", spy)
    every = ["--analyses", *BY_FLAG["--analyses"].choices, "--rois", "region1", "region2"]
    assert analyse(root, tmp_path / "out", *every, "--balloon-model", "{root}/model.json") == 0
    assert {"fdr"} <= reads["activity"]
    assert {"balloon_model", "random_seed"} <= reads["balloon"]
    for kind, names in reads.items():
        unrecorded = {o.flag for o in OPTIONS if o.name in names and o.key not in recorded[kind]}
        assert unrecorded <= {"--omp-nthreads"}, kind


def test_declarations_name_only_parts_that_exist():
    for option in OPTIONS:
        assert set(option.affects) <= {*STEPS, PREPROCESS, REGIONS}, option.flag
        assert option.key or not option.affects, option.flag


def test_a_key_absent_from_an_older_record_means_the_default(root, before, tmp_path, capsys):
    out = shutil.copytree(before, tmp_path / "out")
    path = one(out, "*_record.json")
    record = json.loads(path.read_text())
    for part in record["Parts"].values():
        for key in ("HighPass", "Contrasts", "Denoise", "ActivityPriors", "Permutations"):
            part["Settings"].pop(key, None)
    path.write_text(json.dumps(record))
    written = dates(out / "sub-01/ses-a")
    assert analyse(root, out) == 0
    assert analyse(root, out, "--high-pass", 0) == 73
    assert "HighPass was 0.01, now 0.0" in capsys.readouterr().err
    assert dates(out / "sub-01/ses-a") == written
