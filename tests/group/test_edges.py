import shutil

import numpy as np
import pytest
from scipy import stats

from tests.group.studies import EDGES
from tests.participant.datasets import driven_pair, one, sidecar, table


def test_runs_and_sessions_are_combined_and_then_tested_across_subjects(series):
    assert series.group() == 0
    found = series.edges()
    effects = series.effects()[found.index]
    assert list(found.columns) == ["effect", "se", "n", "p", "q", "p_fwe", "cluster", "p_cluster"]
    expected = stats.ttest_1samp(effects, 0, nan_policy="omit").pvalue
    assert found.effect.tolist() == pytest.approx(effects.mean().tolist())
    assert found.se.tolist() == pytest.approx(effects.sem().tolist())
    assert found.p.tolist() == pytest.approx(expected)
    assert found.q.tolist() == pytest.approx(stats.false_discovery_control(expected))
    assert found.n.tolist() == [9 if "D" in edge else 10 for edge in found.index]
    assert found.p_fwe.idxmin() == ("A", "B")
    assert found.p_fwe.min() == pytest.approx(2 / 1024)
    facts = sidecar(series.file(EDGES))
    assert (facts["NumberOfSubjects"], facts["NumberOfRuns"], len(facts["Sources"])) == (10, 12, 12)


def test_the_mean_matrix_keeps_its_direction_and_counts_each_subject_once(series):
    assert series.group() == 0
    ending = "*meas-tvvar_desc-static_relmat.tsv"
    means = []
    for subject in series.out.glob("sub-*/"):
        paths = list(subject.rglob(ending))
        weights = [sidecar(path)["NumberOfVolumesKept"] for path in paths]
        means.append(np.average([table(path, index_col=0) for path in paths], 0, weights))
    matrix = table(series.file(ending), index_col=0)
    assert matrix.to_numpy() == pytest.approx(np.nanmean(means, axis=0))
    assert matrix.loc["B", "A"] > 0.25 > abs(matrix.loc["A", "B"])
    tests = series.edges("*meas-tvvar_meanstats.tsv")
    assert tests.effect["A", "B"] == pytest.approx(matrix.loc["B", "A"])
    assert tests.p.isna().tolist() == [source == target for source, target in tests.index]
    assert len(series.edges("*meas-partialcorr_meanstats.tsv")) == 12


def test_one_subject_gets_summaries_and_the_reason_for_no_test(series, capsys):
    series.describe({"age": range(10)})
    assert series.group("--participant-label", "01", "--covariates", "age") == 0
    found = series.edges()
    assert found.effect.tolist() == pytest.approx(
        series.effects().loc["sub-01", found.index].tolist()
    )
    assert (found.n == 1).all()
    assert found[["se", "p", "q", "p_fwe"]].isna().all(axis=None)
    assert "only one subject" in capsys.readouterr().err
    assert "only one subject" in sidecar(series.file(EDGES))["Test"]["Reason"]


def test_sessions_and_subjects_can_be_selected(series, capsys):
    assert series.group("--session-label", "a") == 0
    assert sidecar(series.file(f"ses-a_{EDGES}"))["NumberOfRuns"] == 2
    assert series.group("--participant-label", "sub-02", "04", "05", "77") == 0
    assert series.edges(f"task-{EDGES}").n.max() == 3
    said = capsys.readouterr().err
    assert "without participant results: sub-77" in said
    assert "p_fwe cannot fall below 0.05" in said
    assert series.group("--task-id", "other") == 18


def test_a_missing_subject_is_named_and_the_inputs_are_not_needed(series, capsys):
    series.describe({"age": range(10)})
    for folder in (*series.bids.glob("sub-*"), series.out / "sub-05"):
        shutil.rmtree(folder)
    one(series.out / "sub-06", EDGES).unlink()
    assert series.group() == 0
    said = capsys.readouterr().err
    assert "without results: sub-05" in said
    assert "missing or damaged: sub-06_task-t" in said
    assert series.edges().n.max() == 8


@pytest.mark.parametrize("kept", [np.s_[:0], np.s_[:-3], np.s_[:40]])
def test_a_damaged_file_costs_only_its_run_and_fails_the_command(series, capsys, kept):
    path = one(series.out / "sub-04", EDGES)
    path.write_bytes(path.read_bytes()[kept])
    assert series.group() == 65
    assert f"{path} is damaged" in capsys.readouterr().err
    assert series.edges().n.max() == 9
    assert series.edges("*meas-tvvar_meanstats.tsv").n.max() == 10
    quality = table(series.file("*quality.tsv")).set_index("run")
    assert quality.problem.dropna().index.tolist() == ["sub-04_task-t"]


def test_regions_are_matched_by_name(empty, capsys):
    for subject, order in enumerate(("ABCD", "DCBA", "BAC"), start=1):
        values = driven_pair(150, subject, off=0.8, on=0.8, n_regions=4)
        columns = ["ABCD".index(name) for name in order]
        empty.add_series(f"sub-0{subject}_task-t", values[:, columns], order)
    assert empty.participant().group() == 0
    tests = empty.edges("*meas-var_meanstats.tsv")
    assert tests.effect.idxmax() == ("A", "B")
    assert tests.effect.max() > 0.5
    assert (tests.n["A", "B"], tests.n["D", "A"]) == (3, 2)
    assert "Not all runs list the regions D" in capsys.readouterr().err


def test_lag_0_gives_equal_rows_for_both_directions(series):
    series.participant("--lag", "0", "--participant-label", "02", "04", "05")
    assert series.group("--participant-label", "02", "04", "05") == 0
    for pattern in (EDGES.replace("tvvar", "tvpartial"), "*tvpartial_meanstats.tsv"):
        found = series.edges(pattern)
        assert len(found) == 12
        assert found.loc[[edge[::-1] for edge in found.index]].to_numpy() == pytest.approx(
            found.to_numpy(), nan_ok=True
        )


def test_real_subjects_with_a_covariate(real_data, empty):
    study = type(empty)(real_data / "semantic", empty.out)
    labels = [f"{n:02}" for n in range(1, 9)]
    study.participant("--participant-label", *labels)
    assert study.group("--covariates", "LI", "--participant-label", *labels) == 0
    found = study.edges("*tvvar_contrast-task_desc-LI_edgestats.tsv")
    laterality = table(study.bids / "participants.tsv").LI[:8]
    fits = [
        stats.linregress(laterality, column) for column in study.effects()[found.index].T.values
    ]
    assert found.effect.tolist() == pytest.approx([fit.slope for fit in fits])
    assert found.p.tolist() == pytest.approx([fit.pvalue for fit in fits])
