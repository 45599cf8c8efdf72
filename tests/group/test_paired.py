import numpy as np
import pytest
from scipy import stats

from bidsapp.report import write_group_report
from tests.group.made import SPACE, edge_table, store
from tests.participant.datasets import contents, one, sidecar, table

N, NODES, SHAPE = 8, list("ABCD"), (6, 5, 4)
BETWEEN = ~np.eye(4, dtype=bool)
RNG = np.random.default_rng(0)
EDGES = RNG.normal(0, 0.3, (N, 2, 4, 4)) + RNG.normal(0, 3, (N, 1, 4, 4))
EDGES[:, 0, 1, 0] += 0.95
MAPS = RNG.normal(0, 0.3, (N, 2, *SHAPE)) + RNG.normal(0, 3, (N, 1, *SHAPE))
MAPS[:, 0, 1:4, 1:3, 1:3] -= 2
QUICK = ("--permutations", "300")


def make_files(subject, side, contrast):
    edges, values = EDGES[subject, side], MAPS[subject, side]
    parameters = {
        "kind": ["time_scale"],
        **{key: [None] for key in ("source", "target", "condition")},
    }
    parameters |= {"estimate": [edges[0, 0]], "status": ["estimated"], "identifiable": [side]}
    maps = dict.fromkeys(("stat-z_statmap", "stat-snr_statmap", "stat-mean_boldmap"), values)
    ones = ("desc-analysis_mask", "desc-active_mask", "stat-probability_statmap")
    maps |= dict.fromkeys(ones, np.ones(SHAPE))
    maps[f"contrast-{contrast}_stat-amplitude_statmap"] = values
    return {
        f"atlas-a_meas-tvvar_contrast-{contrast}_edgestats.tsv": edge_table(NODES, effect=edges),
        "atlas-a_meas-tvvar_desc-static_relmat.tsv": edges,
        "atlas-a_meas-balloon_parameters.tsv": parameters,
        **{f"{name}.nii.gz": image for name, image in maps.items()},
    }


def fill(study, kind):
    """Store both sides, b and a, of eight subjects; a ninth has only side b."""
    for subject, side in [*np.ndindex(N, 2), (N, 0)]:
        labels = {"session": None, "task": "t", "contrast": "c"} | {kind: "ba"[side]}
        session = f"_ses-{labels['session']}" if labels["session"] else ""
        run = f"sub-{subject + 1:02}{session}_task-{labels['task']}_{SPACE}"
        store(study, run, make_files(subject % N, side, labels["contrast"]), nodes=NODES)
    return study


@pytest.mark.parametrize("kind", ["session", "task", "contrast"])
def test_every_result_is_tested_as_a_difference(empty, capsys, kind):
    assert fill(empty, kind).group("--paired", kind, "b", "a", *QUICK) == 0
    assert f"for want of {kind} a: sub-09." in capsys.readouterr().err
    label = f"{'ses' if kind == 'session' else kind}-bvsa_"
    assert all(label in path.name for path in (empty.out / "group").iterdir())
    edges, maps = (stats.ttest_rel(x[:, 0], x[:, 1]) for x in (EDGES, MAPS))
    found = empty.edges("*edgestats.tsv")
    assert found.p.tolist() == pytest.approx(edges.pvalue.T[BETWEEN], rel=1e-4)
    assert found.effect["A", "B"] == pytest.approx(np.mean(EDGES[:, 0, 1, 0] - EDGES[:, 1, 1, 0]))
    facts = sidecar(empty.file("*edgestats.tsv"))
    assert facts["Paired"] == {"Kind": kind, "A": "b", "B": "a"}
    assert (facts["UnpairedSubjects"], len(facts["Sources"])) == (["09"], 2 * N)
    t = empty.image("*contrast-*_stat-t_statmap.nii.gz")
    assert t == pytest.approx(maps.statistic, rel=1e-3, abs=1e-4)
    if kind != "contrast":  # what has no null of 0 by itself has one as a difference
        assert empty.image(f"*{SPACE}_stat-t_statmap.nii.gz") == pytest.approx(t)
        assert empty.image("*boldmap.nii.gz") == pytest.approx(MAPS.mean(axis=(0, 1)), abs=1e-5)
        assert empty.edges("*meanstats.tsv").p.tolist() == pytest.approx(
            edges.pvalue.T.ravel(), rel=1e-4
        )
        row = table(empty.file("*parameters.tsv")).iloc[0]
        assert row.p == pytest.approx(edges.pvalue[0, 0], rel=1e-4)
        assert (row.n_estimated, row.n_identifiable) == (N, 0)


def test_a_covariate_gives_the_group_by_time_interaction(empty):
    fill(empty, "session").describe({"arm": list("xxxxyyyyy")})
    assert empty.group("--paired", "session", "ses-b", "a", "--covariates", "arm", *QUICK) == 0
    change = EDGES[:, 0] - EDGES[:, 1]
    expected = stats.ttest_ind(change[4:], change[:4], equal_var=False).pvalue
    found = empty.edges("*desc-arm_edgestats.tsv")
    assert found.p.tolist() == pytest.approx(expected.T[BETWEEN], rel=1e-4)


def test_clusters_are_listed_with_their_places(empty):
    assert fill(empty, "task").group("--paired", "task", "b", "a") == 0
    first = table(empty.file(f"*{SPACE}_contrast-c_clusters.tsv")).iloc[0]
    assert (first.sign, first.n_voxels, first.volume_mm3, first.p_fwe) == (-1, 12, 96, 2 / 256)
    t = empty.image("*contrast-c_stat-t_statmap.nii.gz")
    assert t[tuple(int(first[axis]) // 2 for axis in "xyz")] == t.min()
    assert (empty.image("*contrast-c_stat-cluster_statmap.nii.gz")[1:4, 1:3, 1:3] == 1).all()
    logp = empty.image("*contrast-c_stat-logpcluster_statmap.nii.gz")
    assert (logp > 2).sum() == 12
    first = table(empty.file("*tvvar_contrast-c_clusters.tsv")).iloc[0]
    edges = empty.edges("*edgestats.tsv").query("cluster == 1")
    assert (first.source, first.target, first.n_edges) == ("A", "B", len(edges))
    assert set(edges.p_cluster) == {first.p_fwe}


def test_sessions_and_pairs_stand_side_by_side(empty, capsys):
    fill(empty, "session")
    requests = {
        "task-t": (),
        "ses-a_task-t": ("--session-label", "a"),
        "ses-b_task-t": ("--session-label", "ses-b"),
        "ses-a+b_task-t": ("--session-label", "b", "a"),
        "ses-bvsa_task-t": ("--paired", "session", "b", "a"),
    }
    for start, options in requests.items():
        assert empty.group(*options, "--permutations", "0") == 0
        said = capsys.readouterr().err
        assert ("sessions a, b were averaged within 8" in said) == (
            start in {"task-t", "ses-a+b_task-t"}
        )
        assert "earlier results" not in said
    effects = [empty.edges(f"{start}_*edgestats.tsv").effect["A", "B"] for start in requests]
    assert effects[1] == pytest.approx(EDGES[:, 1, 1, 0].mean())
    assert len(set(effects)) == 4


@pytest.mark.parametrize("kind", ["task", "contrast"])
def test_a_rerun_replaces_only_its_own_pair(empty, kind):
    fill(empty, kind).describe({"age": range(9)})
    options = ("--permutations", "0", "--paired", kind, "b", "a")
    assert empty.group(*options) == 0
    paired = contents(empty.out / "group")
    assert empty.group(*options[:2]) == 0
    everything = contents(empty.out / "group")
    assert paired.items() < everything.items()
    assert empty.group(*options, "--covariates", "age") == 0
    assert empty.group(*options) == 0
    assert contents(empty.out / "group") == everything


def test_a_damaged_side_costs_its_subject_and_other_settings_are_refused(empty, capsys):
    options = ("--paired", "task", "b", "a", "--permutations", "0")
    one(fill(empty, "task").out / "sub-02", "*task-a*edgestats.tsv").write_text("")
    assert empty.group(*options) == 65
    assert "for want of task a: sub-02." in capsys.readouterr().err
    facts = sidecar(empty.file("*edgestats.tsv"))
    assert (facts["NumberOfRuns"], facts["UnpairedSubjects"]) == (14, ["02", "09"])
    for subject in range(N):
        files, run = make_files(subject, 1, "c"), f"sub-{subject + 1:02}_task-a_{SPACE}"
        store(empty, run, files, nodes=NODES, Settings={"HighPass": 0.002})
    assert empty.group(*options) == 65
    assert "HighPass is 0.01 in sub-01_task-b" in capsys.readouterr().err


@pytest.mark.parametrize(
    ("words", "code", "message"),
    [
        ("run 1 2", 64, "starts with session, task or contrast"),
        ("task a a", 64, "two different labels"),
        ("task a ../b", 64, "two different labels"),
        ("task a z", 18, "has the task z. They have a, avsb, b"),
        ("session a b", 18, "They name no session"),
        ("task a b", 64, "is a task of the study already"),
        ("task b a", 18, "No subject has both sides"),
    ],
)
def test_a_pair_that_cannot_be_formed_is_refused(empty, capsys, words, code, message):
    for subject, task in enumerate(("a", "b", "avsb")):
        files = {"atlas-a_meas-tvvar_desc-static_relmat.tsv": np.eye(4)}
        store(empty, f"sub-{subject}_task-{task}", files)
    assert empty.group("--paired", *words.split()) == code
    assert message in " ".join(capsys.readouterr().err.split())
    assert not (empty.out / "group").exists()


def test_results_in_other_units_are_refused(empty, capsys):
    for task, units in (("a", "percent"), ("b", "arbitrary")):
        files = {"atlas-a_meas-tvvar_desc-static_relmat.tsv": np.eye(4)}
        store(empty, f"sub-1_task-{task}", files, Units=units)
    assert empty.group("--paired", "task", "a", "b") == 65
    assert "arbitrary against percent" in " ".join(capsys.readouterr().err.split())


@pytest.mark.parametrize("kind", ["session", "contrast"])
def test_the_page_and_the_methods_tell_of_differences_and_clusters(empty, kind):
    assert fill(empty, kind).group("--paired", kind, "b", "a") == 0
    assert write_group_report(empty.out) == []
    page = " ".join((empty.out / "group.html").read_text().split())
    assert f"1 of 12 edges differs between the {kind}s b and a" in page
    assert "12 voxels at (" in page
    assert "differs from 0" not in page
    methods = (empty.out / "logs/CITATION.md").read_text()
    for words in (f"difference {kind} b minus a", "paired t tests", "p &lt; 0.001", "Zalesky A"):
        assert words in methods
