import json

import nibabel as nib
import numpy as np
import pandas as pd
import pytest

from bidsapp.simulate.balloon import CHAIN, simulate_trial
from tests.balloon.cases import BLOCKS, PAIR, pair_run
from tests.participant.datasets import boldyn, one, series_path, sidecar, table, write_series

FORWARD = {
    "connections": [{"source": "A", "target": "B"}],
    "inputs": [{"condition": "go", "target": "A"}],
    "haemodynamics": "canonical",
}
TRIAL = {
    "inputs": [{"condition": "go", "target": "A", "strength": 2.5}],
    "time_scale": 1.0,
    "neuronal_noise": 0.001,
    "observation_noise": 0.002,
    "units": "fraction",
}


def write_events(folder, events):
    rows = pd.DataFrame(events, columns=["onset", "duration"]).assign(trial_type="go")
    rows.to_csv(folder / "sub-01_task-t_events.tsv", sep="\t", index=False)


def dataset(root, values, events=BLOCKS["go"][:5], t_r=2.0):
    write_series(root, {"01": values}, names=list("ABCDEFGHI")[: values.shape[1]], events=False)
    (root / "task-t_timeseries.json").write_text(json.dumps({"RepetitionTime": t_r}))
    if events:
        write_events(series_path(root, "01").parent, events)
    return root


def run(bids, model, *options, report=False):
    out, path = bids.with_name(bids.name + "-out"), bids.with_name("model.json")
    if model is not None:
        path.write_text(model if isinstance(model, str) else json.dumps(model))
        options = *options, "--balloon-model", path
    options = options if report else (*options, "--no-report")
    return boldyn(bids, out, "participant", "--analyses", "balloon", *options), out


def output(out, ending):
    path = one(out, f"*_meas-balloon_{ending}.tsv")
    return table(path, index_col=0 if "relmat" in ending else None), sidecar(path)


def test_the_papers_trial_gives_every_file(tmp_path):
    trial = simulate_trial(seed=1)
    code, out = run(dataset(tmp_path / "bids", trial.series, [(3.2, 1.5)], 0.4), TRIAL)
    assert code == 0
    matrix, summary = output(out, "desc-static_relmat")
    np.testing.assert_allclose(matrix, CHAIN, atol=0.06)
    assert summary["Converged"] is True
    assert summary["EffectiveSampleSize"] > 0.9

    se, rows = output(out, "desc-se_relmat")[0], output(out, "parameters")[0]
    rows = rows.set_index(["kind", "source", "target"]).sort_index()
    edge = rows.loc["connection", "B", "C"]
    assert (edge.estimate, edge.se) == pytest.approx((matrix.loc["C", "B"], se.loc["C", "B"]))
    assert (edge.status, edge.identifiable) == ("estimated", 1)
    assert rows.loc["connection", "C", "A"].status == "pruned"
    assert rows.loc["input"].status.tolist() == ["fixed"]

    observed, predicted, neuronal = (
        output(out, f"desc-{name}_timeseries")[0] for name in ("observed", "predicted", "neuronal")
    )
    np.testing.assert_allclose(predicted, trial.bold, atol=0.002)
    np.testing.assert_allclose(neuronal, trial.neuronal, atol=0.1)
    explained = 1 - (observed - predicted).var().sum() / observed.var().sum()
    assert summary["ExplainedVariance"] == pytest.approx(explained, abs=1e-5)
    history, profile = output(out, "convergence")[0], output(out, "profile")[0]
    assert history.log_evidence.iloc[-1] == pytest.approx(summary["LogEvidence"], abs=1e-3)
    assert profile.time_scale[profile.plausible == 1].tolist() == [1]


def test_all_units_give_the_same_network(tmp_path):
    change, found = pair_run().series, {}
    for units, values in (
        ("fraction", change),
        ("percent", 100 * change),
        ("raw", 800 * (1 + change)),
    ):
        _, out = run(dataset(tmp_path / units, values), FORWARD | {"units": units})
        found[units], summary = output(out, "desc-static_relmat")
        assert summary["SeriesUnits"] == units
        factor = 1 if units == "fraction" else 100
        predicted = output(out, "desc-predicted_timeseries")[0].to_numpy()
        np.testing.assert_allclose(predicted / factor, pair_run().bold, atol=0.008)
    np.testing.assert_allclose(found["fraction"], PAIR, atol=0.05)
    np.testing.assert_allclose(found["percent"], found["fraction"], atol=0.002)
    np.testing.assert_allclose(found["raw"], found["fraction"], atol=0.03)


def test_units_that_are_missing_or_wrong_are_not_taken_in_silence(tmp_path, capsys):
    percent = 100 * pair_run().series
    code, out = run(dataset(tmp_path / "unstated", percent), FORWARD)
    assert code == 0
    assert "took them as percent" in output(out, "desc-static_relmat")[1]["Warnings"][0]
    for units, words in (("raw", "stay above zero"), ("fraction", "Check the units")):
        assert run(dataset(tmp_path / units, percent), FORWARD | {"units": units})[0] == 65
        assert words in " ".join(capsys.readouterr().err.split())


def test_censored_volumes_do_not_count(tmp_path):
    values = pair_run().series
    values[:3], values[40:43] = 0.2, np.nan
    model = FORWARD | {"units": "fraction"}
    _, out = run(dataset(tmp_path / "bids", values), model, "--dummy-scans", 3)
    np.testing.assert_allclose(output(out, "desc-static_relmat")[0], PAIR, atol=0.05)
    missing = output(out, "desc-observed_timeseries")[0].A.isna()
    assert np.flatnonzero(missing).tolist() == [0, 1, 2, 40, 41, 42]
    assert output(out, "desc-neuronal_timeseries")[0].notna().to_numpy().all()


def test_a_run_without_events_or_model_is_fitted_and_a_dead_region_keeps_its_place(tmp_path):
    values = 500 * (1 + pair_run(150, events={}, neuronal_noise=0.1).series)
    code, out = run(dataset(tmp_path / "bids", np.insert(values, 1, 0, axis=1), events=None), None)
    matrix, summary = output(out, "desc-static_relmat")
    assert (code, summary["Converged"]) == (0, True)
    assert matrix.B.isna().all()
    assert matrix.loc["B"].isna().all()
    assert matrix.loc["C", "A"] + matrix.loc["A", "C"] == pytest.approx(0.6, abs=0.25)
    assert summary["ExplainedVariance"] == 0
    assert any("No input" in warning for warning in summary["Warnings"])


def test_images_are_fitted_through_an_atlas(tmp_path):
    bids = tmp_path / "bids"
    (func := bids / "sub-01/func").mkdir(parents=True)
    (bids / "dataset_description.json").write_text('{"Name": "images", "BIDSVersion": "1.10.0"}')
    (bids / "task-t_bold.json").write_text('{"RepetitionTime": 2.0, "TaskName": "t"}')
    write_events(func, BLOCKS["go"][:5])
    labels = np.repeat([1, 2], 32).reshape(4, 4, 4).astype(np.int16)
    noise = np.random.default_rng(0).normal(0, 5, (4, 4, 4, 100))
    voxels = (1000 * (1 + pair_run().series)).T[labels - 1] + noise
    image = nib.Nifti1Image(voxels.astype(np.float32), np.diag([3.0, 3, 3, 1]))
    image.header.set_zooms((3, 3, 3, 2))
    image.to_filename(func / "sub-01_task-t_bold.nii.gz")
    atlas = tmp_path / "atlas-pair_dseg.nii.gz"
    nib.Nifti1Image(labels, image.affine).to_filename(atlas)
    (tmp_path / "atlas-pair_dseg.tsv").write_text("index\tname\n1\tA\n2\tB\n")
    # The file's units describe regional series; images always hold intensities.
    code, out = run(bids, FORWARD | {"units": "fraction"}, "--atlas", atlas)
    matrix, summary = output(out, "desc-static_relmat")
    assert (code, summary["SeriesUnits"]) == (0, "raw")
    np.testing.assert_allclose(matrix, PAIR, atol=0.06)


def test_a_fit_that_did_not_converge_says_so_in_log_sidecar_and_report(tmp_path, capsys):
    bids = dataset(tmp_path / "bids", simulate_trial().series, [(3.2, 1.5)], 0.4)
    schedule = {"n_particles": 512, "n_iterations": 3, "step": 0.1, "l1_penalty": 10}
    _, out = run(bids, TRIAL | {"schedule": schedule}, report=True)
    summary = output(out, "desc-static_relmat")[1]
    assert (summary["Converged"], summary["Schedule"]) == (False, "published")
    assert "did not converge" in " ".join(capsys.readouterr().err.split())
    assert "did not converge" in (out / "sub-01.html").read_text()


def link(source, target, strength=None, **more):
    return {"source": source, "target": target, "strength": strength, **more}


@pytest.mark.parametrize(
    ("model", "words"),
    [
        ({"connections": [link("A", "V5")]}, "unknown region 'V5'. The regions are: A, B"),
        ({"inputs": [{"condition": "Go", "target": "A"}]}, "'Go'. The conditions are: go"),
        ({"modulators": [link("A", "B", condition="x")]}, "unknown condition 'x'"),
        ({"connections": [link("A", "B", 2), link("B", "A", 1)]}, "unstable"),
        (
            {
                "connections": [link("A", "B", 0.9)],
                "modulators": [link("B", "A", 2, condition="go")],
            },
            "unstable during 'go'",
        ),
        ({"connections": [link("A", "A")]}, "to itself"),
        ({"connections": [link("A", "B")] * 2}, "listed 2 times"),
        ({"connections": [{"source": "A"}]}, "needs 'target'"),
        ({"connections": [link("A", "B", "big")]}, "finite number"),
        ({"connections": {}}, "list of objects"),
        ({"conections": []}, "Did you mean 'connections'"),
        ({"time_scale": -1}, "positive"),
        ({"units": "z"}, "raw, percent, fraction"),
        ({"haemodynamics": "fast"}, "auto, canonical, regional"),
        ({"schedule": "published"}, "single trials"),
        ({"schedule": {"n_iterations": 2.5}}, "whole number"),
        ("[]", "object"),
        ("{", "JSON"),
    ],
)
def test_a_bad_model_file_is_refused_before_any_fitting(
    tmp_path, capsys, monkeypatch, model, words
):
    monkeypatch.delattr("bidsapp.balloon.fit_balloon")
    code, out = run(dataset(tmp_path / "bids", pair_run().series), model)
    message = " ".join(capsys.readouterr().err.split())
    assert code == 65
    assert "model.json" in message
    assert words in message
    assert not list(out.rglob("*balloon*"))


def test_nine_regions_are_refused_with_the_remedy(tmp_path, capsys):
    values = np.random.default_rng(0).normal(size=(100, 9))
    assert run(dataset(tmp_path / "bids", values), None)[0] == 64
    assert "at most 8. Choose some with --rois" in " ".join(capsys.readouterr().err.split())


def test_the_attention_model_explains_its_data(real_data, tmp_path):
    model = {
        "connections": [link("V1", "V5"), link("V5", "V1"), link("V5", "SPC"), link("SPC", "V5")],
        "inputs": [{"condition": "Photic", "target": "V1"}],
        "modulators": [link("V1", "V5", condition=name) for name in ("Motion", "Attention")],
        "units": "percent",
    }
    (path := tmp_path / "model.json").write_text(json.dumps(model))
    options = "--analyses", "balloon", "--balloon-model", path, "--no-report"
    assert boldyn(real_data / "attention", tmp_path / "out", "participant", *options) == 0
    summary = output(tmp_path / "out", "desc-static_relmat")[1]
    assert summary["Converged"]
    assert summary["ExplainedVariance"] >= 0.72
