"""Rest, through the command: which edges vary, and which way they point."""

import shutil

import numpy as np
import pytest
from scipy import stats

from tests.participant.datasets import boldyn, one, sidecar, table, write_series

NAMES, N_SUBJECTS = ["A", "B", "C", "D"], 6


def read(path):
    return table(path).set_index(["source", "target"])


@pytest.fixture(scope="module")
def study(tmp_path_factory):
    """A drives B throughout, and C's link to D changes sign halfway."""
    root = tmp_path_factory.mktemp("rest")
    runs = np.random.default_rng(0).exponential(size=(N_SUBJECTS, 400, 4)) - 1
    runs[..., 1] += 0.7 * runs[..., 0]
    runs[..., 3] += np.repeat([-0.6, 0.6], 200) * runs[..., 2]
    subjects = {f"0{k}": run for k, run in enumerate(runs)}
    bids, out = write_series(root / "bids", subjects, NAMES, events=False), root / "out"
    ages = "".join(f"sub-0{k}\t{20 + k * k}\n" for k in range(N_SUBJECTS))
    (bids / "participants.tsv").write_text(f"participant_id\tage\n{ages}")
    options = ["--analyses", "connectivity", "direction", "--lag", 0]
    assert boldyn(bids, out, "participant", *options, "--no-report") == 0
    assert boldyn(bids, out, "participant", *options, "--participant-label", "00") == 0
    assert boldyn(bids, out, "group", "--covariates", "age", "--permutations", 100) == 0
    return bids, out


def test_a_run_says_which_edge_varies(study):
    edges = read(one(study[1], "sub-00*tvpartial_edgesummary.tsv"))
    assert set(edges.index[edges.q_varies < 0.01]) == {("C", "D"), ("D", "C")}
    assert edges.variability["C", "D"] > 0.3 > 0.1 > edges.variability["A", "B"]


@pytest.mark.parametrize(
    ("measure", "column", "sides"),
    [("tvpartial", "z_varies", "greater"), ("direction", "score", "two-sided")],
)
def test_the_group_tests_the_runs_values(study, measure, column, sides):
    ending = f"*meas-{measure}_edgesummary.tsv"
    values = [read(one(study[1] / f"sub-0{k}", ending))[column] for k in range(N_SUBJECTS)]
    group = read(one(study[1] / "group", ending)).loc[values[0].index]
    np.testing.assert_allclose(group.p, stats.ttest_1samp(values, 0, alternative=sides)[1], 1e-5)
    assert sidecar(one(study[1] / "group", ending))["Test"]["NumberOfTests"] == 6


def test_the_true_arrow_is_called_and_no_covariate_calls_one(study):
    for folder in ("sub-00", "group"):
        edges = read(one(study[1] / folder, "*meas-direction_edgesummary.tsv"))
        assert edges.index[edges.called == 1].tolist() == [("A", "B")]
    assert read(one(study[1], "*direction_desc-age_edgesummary.tsv")).called.isna().all()


@pytest.mark.parametrize("page", ["sub-00.html", "group.html"])
def test_the_pages_state_both(study, page):
    text = (study[1] / page).read_text()
    assert "could not be shown" not in text
    for words in ("Edges that vary over time", "a direction in 1 of 6 pairs", "A → B", "C – D"):
        assert words in text
    assert "phase-randomised copies" in text
    assert "Hyvärinen A, Smith SM (2013)" in text


def test_summaries_of_an_earlier_release_cost_only_the_test_of_variability(study, tmp_path, capsys):
    out = shutil.copytree(study[1], tmp_path / "out", ignore=shutil.ignore_patterns("group*"))
    for path in out.rglob("*tvpartial_edgesummary.tsv"):
        table(path).drop(columns="z_varies").to_csv(path, sep="\t", index=False, na_rep="n/a")
    assert boldyn(study[0], out, "group", "--no-report", "--permutations", 0) == 0
    assert "stored without z_varies" in capsys.readouterr().err
    assert one(out / "group", "*tvpartial_meanstats.tsv")
    assert not [*(out / "group").glob("*tvpartial_edgesummary*")]
