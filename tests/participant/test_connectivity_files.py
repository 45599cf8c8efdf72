import h5py
import numpy as np
import pytest

from tests.participant.datasets import QUICK, boldyn, driven_pair, one, sidecar, table, write_series


@pytest.mark.parametrize("estimator", ["bootstrap", "rbpf", "kalman"])
def test_direction_holds_from_input_file_to_every_output_file(tmp_path, out, estimator):
    bids = write_series(tmp_path / "bids", {"01": driven_pair(400, 0, off=0.3, on=1.2)})
    options = ["--estimator", estimator, "--repetitions", 4, "--no-report"]
    assert boldyn(bids, out, "participant", *options) == 0

    for measure in ("tvvar", "var", "delayedcorr"):
        path = one(out, f"*_meas-{measure}_desc-static_relmat.tsv")
        matrix = table(path, index_col=0)
        assert matrix.loc["Driven", "Driver"] > 0.4
        assert abs(matrix.loc["Driver", "Driven"]) < 0.15
        assert sidecar(path)["Direction"] == "row = target, column = source"
    with h5py.File(one(out, "*tvvar_desc-dynamic_relmat.h5")) as file:
        assert list(file["nodes"].asstr()) == ["Driver", "Driven"]
        assert file["mean"].shape == file["sd"].shape == (400, 2, 2)
        assert file["mean"][:, 1, 0].mean() > 0.4 > abs(file["mean"][:, 0, 1].mean())
        np.testing.assert_array_equal(file["time"], 2.0 * np.arange(400))
        assert file["valid"][:].tolist() == [False] + [True] * 399
    edges = table(one(out, "*tvvar*_edgestats.tsv")).set_index(["source", "target"])
    changed = edges.loc["Driver", "Driven"]
    assert changed["q"] < 1e-4
    assert changed["effect"] == pytest.approx(0.9 / np.sqrt(1 + (0.3**2 + 1.2**2) / 2), abs=0.2)
    assert changed["mean_on"] > changed["mean_off"]
    assert abs(edges.loc["Driven", "Driver"]["effect"]) < 0.3


def test_a_run_without_events_gets_all_but_the_contrast(tmp_path, out):
    bids = write_series(tmp_path / "bids", {"01": driven_pair(150, 0)}, events=False)
    assert boldyn(bids, out, "participant", *QUICK) == 0
    assert one(out, "*tvvar_desc-dynamic_relmat.h5")
    assert not list(out.rglob("*contrast*"))


def test_missing_regions_keep_their_place(tmp_path, out):
    values = driven_pair(200, 0)
    values = np.column_stack([values[:, 0], np.full(200, np.nan), np.ones(200), values[:, 1]])
    names = ["NA", "Missing", "Flat", "007"]
    bids = write_series(tmp_path / "bids", {"01": values}, names)
    assert boldyn(bids, out, "participant", *QUICK) == 0

    path = one(out, "*_meas-tvvar_desc-static_relmat.tsv")
    matrix = table(path, index_col=0, dtype={"target": str})
    assert list(matrix.columns) == list(matrix.index) == names
    assert matrix.loc["007", "NA"] > 0.4
    assert matrix.notna().to_numpy().sum() == 4
    assert any("Flat" in warning for warning in sidecar(path)["Warnings"])
    with h5py.File(one(out, "*tvvar_desc-dynamic_relmat.h5")) as file:
        np.testing.assert_array_equal(np.isfinite(file["mean"][50]), matrix.notna())
    assert table(one(out, "*_nodeindices.tsv"))["usable"].tolist() == [1, 0, 0, 1]


def test_censored_volumes_decide_nothing(tmp_path):
    values = driven_pair(150, 0)
    spoiled = values.copy()
    spoiled[:4] = 1e4
    means = []
    for name, series in {"clean": values, "spoiled": spoiled}.items():
        bids, out = write_series(tmp_path / name, {"01": series}), tmp_path / f"{name}-out"
        assert boldyn(bids, out, "participant", "--dummy-scans", 4, *QUICK) == 0
        with h5py.File(one(out, "*tvvar_desc-dynamic_relmat.h5")) as file:
            assert file["valid"][:].tolist() == [False] * 5 + [True] * 145
            means.append(file["mean"][:])
    np.testing.assert_array_equal(*means)
    assert sidecar(one(out, "*tvvar*_edgestats.tsv"))["CensoredVolumes"] == [0, 1, 2, 3]


def test_lag_0_is_symmetric_and_stands_beside_lag_1(tmp_path, out):
    values = np.random.default_rng(0).standard_normal((300, 3))
    values[:, 1] += values[:, 0]
    bids = write_series(tmp_path / "bids", {"01": values}, list("abc"))
    assert boldyn(bids, out, "participant", *QUICK) == 0
    assert boldyn(bids, out, "participant", "--lag", 0, *QUICK) == 0

    matrix = table(one(out, "*_meas-tvpartial_desc-static_relmat.tsv"), index_col=0).to_numpy()
    np.testing.assert_allclose(matrix, matrix.T)
    assert matrix[0, 1] == pytest.approx(2**-0.5, abs=0.1)
    assert len(table(one(out, "*_meas-tvpartial_contrast-task_edgestats.tsv"))) == 6
    assert len(table(one(out, "*_meas-tvvar_contrast-task_edgestats.tsv"))) == 9


def test_shuffled_null_sets_the_true_edge_apart(bids, out):
    options = ["--participant-label", "01", "--permutations", 39, "--lag", 1, *QUICK]
    assert boldyn(bids, out, "participant", *options) == 0
    edges = table(one(out, "*tvvar_edgesummary.tsv")).set_index(["source", "target"])
    true = edges.loc["Driver", "Driven"]
    assert true["p_shuffled"] == 1 / 40
    assert true["null_low"] < 0 < true["null_high"] < true["mean"]
    assert true["cluster"] == edges["cluster"].max()


def test_rois_pick_and_order_the_regions(tmp_path, out):
    bids = write_series(tmp_path / "bids", {"01": driven_pair(200, 0, n_regions=3)}, list("abc"))
    assert boldyn(bids, out, "participant", "--rois", "b", "a", *QUICK) == 0
    matrix = table(one(out, "*_meas-var_desc-static_relmat.tsv"), index_col=0)
    assert list(matrix.columns) == ["b", "a"]
    assert matrix.loc["b", "a"] > 0.4


@pytest.mark.parametrize(("high_pass", "warned"), [(0.02, True), (0.005, False)])
def test_a_design_that_the_high_pass_removes_is_warned_of(bids, out, capsys, high_pass, warned):
    assert boldyn(bids, out, "participant", "--high-pass", high_pass, *QUICK) == 0
    assert ("high-pass filter removes" in capsys.readouterr().err) == warned


def test_gaps_censor_volumes_only_if_their_region_is_chosen(tmp_path):
    values = driven_pair(200, 0, n_regions=3)
    values[50:53, 2] = np.nan
    bids = write_series(tmp_path / "bids", {"01": values}, list("abc"))
    for rois, censored in {"ab": [], "abc": [50, 51, 52]}.items():
        assert boldyn(bids, tmp_path / rois, "participant", "--rois", *rois, *QUICK) == 0
        assert sidecar(one(tmp_path / rois, "*tvvar*_edgestats.tsv"))["CensoredVolumes"] == censored


def test_a_repeated_region_is_named_also_after_a_missing_one(tmp_path, out):
    values = driven_pair(200, 0)[:, [0, 0, 1, 1]]
    values[:, 0] = np.nan
    bids = write_series(tmp_path / "bids", {"01": values}, ["Gone", "A", "B", "Copy"])
    assert boldyn(bids, out, "participant", *QUICK) == 0
    assert "have no result: Copy." in str(sidecar(one(out, "*tvvar*_edgestats.tsv"))["Warnings"])


def test_counts_in_sidecars_leave_out_censored_volumes_and_mirrored_rows(bids, out):
    assert boldyn(bids, out, "participant", "--lag", 0, "--dummy-scans", 10, *QUICK) == 0
    assert boldyn(bids, out, "group", "--no-report") == 0
    design = table(one(out, "sub-01*_design.tsv"))
    assert (
        sidecar(one(out, "sub-01*tvpartial*_edgestats.tsv"))["NumberOfVolumesOff"]
        == design.off[10:].sum()
    )
    edges = one(out / "group", "*tvpartial*_edgestats.tsv")
    assert (len(table(edges)), sidecar(edges)["Test"]["NumberOfTests"]) == (2, 1)
