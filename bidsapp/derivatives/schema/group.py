"""What the group level writes. Its means and tests follow from each result's `Pooling`."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import replace
from typing import Annotated, Any, NotRequired, TypedDict

from bidsapp.derivatives.schema.direction import SCORE, VERDICT_COLUMNS
from bidsapp.derivatives.schema.model import EDGE_COLUMNS, PER_COLUMN, Column, Family, Result
from bidsapp.derivatives.schema.sidecars import Plain

FAMILY = Family(
    "Group",
    "Files in `group/` start with `task-<T>` and the sources' other entities, after `ses-<S>` if "
    "sessions were chosen. `--paired` puts `<A>vs<B>` in its entity. A name without "
    "`desc` holds the one-sample test of all subjects; with `--covariates`, each test also comes "
    "once per term, as `desc-<term>`. The mean matrices and maps keep their sources' endings. With "
    "one subject, test columns are `n/a` and test maps are not written.",
)


class OfGroup(TypedDict, total=False):
    """What every sidecar of the group level says of its sources."""

    Sources: Annotated[Sequence[str], "The pooled files; past 500 runs, the quality table."]
    NumberOfSubjects: Annotated[int, "Subjects who went into the file."]
    NumberOfRuns: Annotated[int, "Their runs."]
    RunWeights: Annotated[str, "What a subject's runs count by: kept volumes or precision."]
    Paired: Annotated[Mapping[str, str], "`Kind`, `A` and `B`: the values are A minus B."]
    UnpairedSubjects: Annotated[Sequence[str], "Those left out for want of a side."]
    Settings: Annotated[Mapping[str, Any], "The group level's options."]
    ParticipantSettings: Annotated[Mapping[str, Any], "The `Settings` that all sources share."]
    NumberOfRunsUnconverged: Annotated[int, "Pooled fits that did not converge."]
    SourceWarnings: Annotated[Mapping[str, int], "The sources' commonest warnings, with counts."]


class Tests(Plain):
    """One family of tests."""

    Term: Annotated[
        Mapping[str, Any],
        "`Label` (null for the mean), `Column`, `Description`, and `Kind`: mean, adjusted, slope, "
        "difference or omnibus.",
    ]
    Test: Annotated[
        Mapping[str, Any],
        "`Tested` (false with a `Reason`), `NumberOfTests` (an undirected pair counts once), "
        "`Null`, `Sided`, `Variance`, `Scheme`, `Permutations`, `Exact`, `FDR`, and the counts "
        "`SignificantFDR` and `SignificantFWE` (`p_fwe` below 0.05).",
    ]
    Clusters: NotRequired[
        Annotated[
            Mapping[str, Any],
            "`FormingP`, `Statistic`, their `Number`, and how many are `Significant` at 0.05.",
        ]
    ]


class EdgeClusters(Tests):
    """The connected sets of one family of edge tests."""

    Tests: Annotated[str, "The table whose column `cluster` lists their edges."]


class Quality(Plain):
    """The table of runs."""

    SourceChecksum: Annotated[str, "Changes when any pooled value does."]


class Mask(Plain):
    """A mask of the group."""

    Type: Annotated[str, "Brain or ROI."]
    AnalysedVoxels: Annotated[int, "Voxels that at least half of the subjects have."]
    Rule: NotRequired[Annotated[str, "What makes a voxel active."]]
    ActiveVoxels: NotRequired[Annotated[int, "Voxels that meet it."]]


def _declare(
    pattern: str,
    title: str,
    text: str,
    units: str,
    sidecar: type[Any],
    columns: Mapping[str, Column] | None = None,
) -> Result[Any]:
    return FAMILY.add(Result(pattern, title, text, units, sidecar, columns or {}, level="group"))


TEST_COLUMNS = {
    "effect": Column("The estimate across subjects; see Term."),
    "se": Column("Its standard error, from the scatter between subjects."),
    "n": Column("Subjects in this test."),
    "p": Column("Uncorrected p of the two-sided t test, or of the F test."),
    "q": Column("Benjamini-Hochberg adjusted p, over this file's tests."),
    "p_fwe": Column("Family-wise p by permutation, over this file's tests."),
}
MEMBER_COLUMNS = {
    "cluster": Column("The edge's connected set in the table of clusters; n/a if it is in none."),
    "p_cluster": Column("That set's family-wise p. It holds for the set, not for each edge."),
}
DIRECTION_COLUMNS = {
    name: Column(f"Only in the plain test of `meas-direction`. {column.description}")
    for name, column in {"score": SCORE, **VERDICT_COLUMNS}.items()
}
PARAMETER_COUNTS = {
    "n_estimated": Column("Subjects in whom it was neither fixed nor pruned."),
    "n_identifiable": Column("Those of them whose data determine it."),
}

QUALITY = _declare(
    "contrast-{contrast?}_quality.tsv",
    "Quality of the runs",
    "The quality of each run. Outlying runs are flagged, never left out.",
    PER_COLUMN,
    Quality,
    columns={
        "run": Column("What the run's files start with."),
        "participant_id": Column("Its subject."),
        "n_volumes": Column("Stored volumes."),
        "kept_share": Column("Kept of the stored volumes."),
        "mean_fd": Column("Mean framewise displacement in mm."),
        "usable_share": Column("Usable regions."),
        "similarity": Column(
            "Correlation of its partial correlations with the mean of the other runs'."
        ),
        "active_share": Column("Active of the analysed voxels."),
        "explained_variance": Column("Of the balloon model."),
        "template_correlation": Column("Of its mean image with the template, under --preprocess."),
        "outlier": Column("1 if a measure is far worse than the other runs', or past its limit."),
        "reason": Column("Which measures stand out."),
        "problem": Column("Why results of this run are missing."),
    },
)
ACTIVE = _declare(
    "desc-active_mask", "Activity", "The voxels that are active in the group.", "binary", Mask
)
ANALYSED = _declare(
    "desc-analysis_mask",
    "Analysed voxels",
    "The voxels that at least half of the subjects have.",
    "binary",
    Mask,
)
_WHO = "subjects in whom the voxel is active, in at least half of their data."
PRESENT = _declare(
    "stat-n_statmap", "Subjects", "The number of subjects who have the voxel.", "subjects", Plain
)
COUNT = _declare("stat-count_statmap", "Active subjects", f"The {_WHO}", "subjects", Plain)
FRACTION = _declare(
    "stat-fraction_statmap", "Share of active subjects", f"The share of {_WHO}", "fraction", Plain
)


def _declare_test_map(stat: str, title: str, units: str) -> Result[Tests]:
    pattern = f"meas-{{meas?}}_contrast-{{contrast?}}_stat-{stat}_desc-{{desc?}}_statmap"
    return _declare(pattern, title, f"{title} of the test of a pooled map.", units, Tests)


TEST_MAPS = {
    "t": _declare_test_map("t", "The statistic", "none"),
    "F": _declare_test_map("F", "The statistic", "none"),
    "effect": _declare_test_map("effect", "The estimate", "those of the sources"),
    "n": _declare_test_map("n", "The number of subjects", "subjects"),
    "logp": _declare_test_map("logp", "The uncorrected p", "-log10"),
    "logq": _declare_test_map("logq", "The FDR-adjusted p", "-log10"),
    "logpfwe": _declare_test_map("logpfwe", "The family-wise p", "-log10"),
    "cluster": _declare_test_map("cluster", "The clusters' numbers", "none"),
    "logpcluster": _declare_test_map("logpcluster", "The clusters' family-wise p", "-log10"),
}
"""By `stat`. Only terms of covariates have `effect` and `n`, and only an omnibus term has `F`."""

_CLUSTER_COLUMNS = {
    "cluster": Column("Rank by mass; 1 is the heaviest."),
    "sign": Column(
        "1 or -1; n/a for an F test, and where only the direction gives an edge a sign."
    ),
    "mass": Column("The sum of the statistic's excess over the forming threshold."),
    "p_fwe": Column("Family-wise p by permutation, over this file's clusters."),
    "peak_statistic": Column("t or F where the threshold is passed by most."),
}
VOXEL_CLUSTERS = _declare(
    "meas-{meas?}_contrast-{contrast?}_desc-{desc?}_clusters.tsv",
    "Clusters of voxels",
    "Voxels of a test map that pass --cluster-p with one sign and touch by a face.",
    PER_COLUMN,
    Tests,
    _CLUSTER_COLUMNS
    | {"n_voxels": Column("Number of voxels."), "volume_mm3": Column("Volume.", "mm^3")}
    | {axis: Column(f"World {axis} of the peak.", "mm") for axis in "xyz"},
)
EDGE_CLUSTERS = _declare(
    "atlas-{atlas}_meas-{meas?}_contrast-{contrast?}_stat-{stat?}_desc-{desc?}_clusters.tsv",
    "Connected sets of edges",
    "Edges that pass --edge-cluster-p with one sign and are linked by shared regions. Those of a "
    "`meanstats` table carry `stat-mean`.",
    PER_COLUMN,
    EdgeClusters,
    {
        **_CLUSTER_COLUMNS,
        "n_edges": Column("Number of edges; an undirected pair counts once."),
        "n_nodes": Column("Number of regions."),
        "source": Column("The source of the peak edge."),
        "target": Column("Its target."),
        "nodes": Column("The regions' names."),
    },
)


def derive_mean(source: Result[Any]) -> Result[Plain]:
    """Return the declaration of a pooled matrix's or map's mean over subjects."""
    assert source.pooling
    text = f"The mean over subjects of {source.pooling.what}."
    if source.pooling.method == "matrix":
        name = source.entities.get("meas", source.title)
        text = f"The mean {name} matrix: over each subject's runs, then over subjects."
    units = source.pooling.units or source.units
    return Result(source.pattern, source.title, text, units, Plain, level="group")


def derive_tests(source: Result[Any]) -> Result[Tests]:
    """Return the declaration of the tests of a pooled table."""
    pooling = source.pooling
    assert pooling
    suffix = "meanstats" if pooling.method == "matrix" else source.suffix
    keys = {key: (source.columns or EDGE_COLUMNS)[key] for key in pooling.keys}
    more = {"parameters": PARAMETER_COUNTS, "nodes": {}}.get(pooling.method, MEMBER_COLUMNS)
    more = DIRECTION_COLUMNS if pooling.method == "direction" else more
    return Result(
        f"atlas-{{atlas}}_meas-{{meas?}}_contrast-{{contrast?}}_desc-{{desc?}}_{suffix}.tsv",
        source.title,
        pooling.what,
        pooling.units or source.units,
        Tests,
        keys | TEST_COLUMNS | more,
        level="group",
    )


def declare_pooled(sources: Iterable[Result[Any]]) -> None:
    """Add to the family what the group level makes of these results."""
    derived: dict[str, Result[Any]] = {}
    for source in sources:
        if source.pooling and source.pooling.method == "course":
            continue
        if source.pooling and (source.pooling.method == "matrix" or not source.pooling.keys):
            derived[source.pattern] = derive_mean(source)
        if source.pooling and source.pooling.keys:
            tests = derive_tests(source)
            text = f"Tests across subjects, of each measure that has a `{source.suffix}` file."
            columns = {**derived.get(tests.pattern, tests).columns, **tests.columns}
            units = "those of the sources"
            derived[tests.pattern] = replace(tests, description=text, units=units, columns=columns)
    for result in derived.values():
        FAMILY.add(result)
