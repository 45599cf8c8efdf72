import json

import numpy as np
import pytest

from tests.participant.datasets import one, sidecar, table


def test_a_run_unlike_the_others_is_flagged_and_kept(empty, capsys):
    rng = np.random.default_rng(0)
    mixing = np.eye(8) + 0.7 * np.eye(8, k=1)
    for subject in range(1, 8):
        values = rng.standard_normal((200, 8)) @ (np.eye(8) if subject == 5 else mixing)
        empty.add_series(f"sub-0{subject}_task-t", values, names="ABCDEFGH")
    assert empty.participant().group("--permutations", "0") == 0
    quality = table(empty.file("*quality.tsv")).set_index("participant_id")
    assert quality.index[quality.outlier == 1].tolist() == ["sub-05"]
    assert quality.reason["sub-05"].startswith("low similarity")
    assert "sub-05_task-t (low similarity" in capsys.readouterr().err
    assert (empty.edges().n == 7).all()

    paths = sorted(empty.out.glob("sub-*/func/*partialcorr_desc-static_relmat.tsv"))
    pairs = np.array([table(path, index_col=0).to_numpy()[np.triu_indices(8, 1)] for path in paths])
    expected = np.corrcoef(pairs[0], pairs[1:].mean(axis=0))[0, 1]
    assert quality.similarity["sub-01"] == pytest.approx(expected)


def test_only_bad_motion_and_censoring_stand_out(series):
    motion = {"02": 0.01, "04": 0.45, "05": 0.2, "06": 0.21, "07": 0.19, "08": 0.2, "09": 0.22}
    for subject, value in motion.items():
        path = one(series.out / f"sub-{subject}", "*volumes.json")
        changes = {"MeanFramewiseDisplacement": value}
        changes |= {"NumberOfVolumesKept": 90} if subject == "09" else {}
        path.write_text(json.dumps(sidecar(path) | changes))
    assert series.group("--permutations", "0") == 0
    quality = table(series.file("*quality.tsv")).set_index("run")
    assert quality.reason.dropna().to_dict() == {
        "sub-03_task-t": "low share of usable regions, 0.75",
        "sub-04_task-t": "high motion, 0.45",
        "sub-09_task-t": "low share of kept volumes, 0.45",
    }
    assert quality.n_volumes["sub-01_ses-a_task-t_run-2"] == 300


def test_a_failed_run_has_a_row_with_its_reason(series):
    series.add_series("sub-11_task-t", np.ones((150, 4)))
    with pytest.raises(AssertionError):
        series.participant()
    assert series.group("--permutations", "0") == 0
    quality = table(series.file("*quality.tsv")).set_index("run")
    assert quality.problem.dropna().index.tolist() == ["sub-11_task-t"]


def test_the_share_of_active_voxels(images):
    assert images.group("--permutations", "0") == 0
    expected = np.nanmean(images.maps("desc-active_mask"), axis=(1, 2, 3))
    assert table(images.file("*quality.tsv")).active_share.tolist() == pytest.approx(expected)
