"""A result needs only its declaration to be pooled and tested."""

import numpy as np
import pytest
from scipy import stats

from bidsapp.derivatives import schema
from bidsapp.derivatives.schema import Column, Family, Measure, Pooling, Result
from bidsapp.derivatives.schema.model import EDGE_COLUMNS, EDGE_KEYS
from bidsapp.derivatives.schema.sidecars import Plain
from tests.group.made import NODES, SPACE, edge_table, store
from tests.participant.datasets import sidecar, table

N = 7
UPPER = np.triu_indices(4, 1)


@pytest.fixture
def declare(monkeypatch):
    family = Family("Trial")
    monkeypatch.setattr(schema, "FAMILIES", (*schema.FAMILIES, family))

    def add(pattern, pooling, *, directed=False):
        measure = Measure("trial", "Trial", "trial", "u", "U", directed)
        columns = {**EDGE_COLUMNS, "node": Column("A region.")}
        family.add(Result(pattern, "Trial", "A trial.", "u", Plain, columns, measure, pooling))

    return add


@pytest.mark.parametrize(
    ("ending", "method", "sign"),
    [("desc-static_relmat", "matrix", 1), ("edgestats", "edges", 1), ("edgestats", "edges", -1)],
)
def test_a_pair_is_tested_once(empty, declare, ending, method, sign):
    pooling = Pooling(method, "Tests.", EDGE_KEYS, mirrored=sign < 0)
    declare(f"atlas-{{atlas}}_meas-trial_{ending}.tsv", pooling, directed=sign < 0)
    values = np.triu(np.random.default_rng(0).normal(0.5, 1, (N, 4, 4)), 1)
    values += sign * values.transpose(0, 2, 1)
    for subject, matrix in enumerate(values):
        content = matrix if method == "matrix" else edge_table(effect=matrix)
        store(empty, f"sub-{subject}_task-t", {f"atlas-a_meas-trial_{ending}.tsv": content})
    assert empty.group() == 0
    path = empty.file("*meas-trial_*stats.tsv")
    assert sidecar(path)["Test"]["NumberOfTests"] == 6
    found = read_edges(path)
    p = stats.ttest_1samp(values[:, *UPPER], 0).pvalue
    for side in (UPPER, UPPER[::-1]):
        rows = found.loc[[(NODES[source], NODES[target]) for target, source in np.transpose(side)]]
        assert rows.effect.tolist() == pytest.approx(values.mean(axis=0)[side])
        assert rows.q.tolist() == pytest.approx(stats.false_discovery_control(p))


def read_edges(path):
    found = table(path, converters=dict.fromkeys(EDGE_KEYS, lambda name: name.lstrip("'")))
    return found.set_index(list(EDGE_KEYS))


def test_runs_of_nodes_and_maps_are_combined_by_precision(empty, declare):
    declare(
        "atlas-{atlas}_meas-trial_nodestats.tsv", Pooling("nodes", "T.", ("node",), precision="se")
    )
    declare("meas-trial_stat-effect_statmap", Pooling("map", "it", precision="variance"))
    rng = np.random.default_rng(1)
    effects, errors = rng.normal(1, 1, (N, 2, 4)), rng.uniform(0.2, 2, (N, 2, 4))
    errors[0, 1, 2] = np.nan
    for subject, run in np.ndindex(N, 2):
        effect, se, order = effects[subject, run], errors[subject, run], rng.permutation(4)
        columns = {"node": np.array(NODES), "effect": effect, "se": se}
        files = {
            "atlas-a_meas-trial_nodestats.tsv": {k: v[order] for k, v in columns.items()},
            "meas-trial_stat-effect_statmap.nii.gz": effect.reshape(2, 2, 1),
            "meas-trial_stat-variance_statmap.nii.gz": np.nan_to_num(se.reshape(2, 2, 1) ** 2),
            "desc-analysis_mask.nii.gz": np.ones((2, 2, 1)),
        }
        store(empty, f"sub-{subject}_task-t_run-{run}_{SPACE}", files, volumes=100 + 100 * run)
    assert empty.group() == 0
    expected = stats.ttest_1samp(np.average(effects, 1, np.nan_to_num(errors**-2)), 0)
    found = table(empty.file("*nodestats.tsv"), converters={"node": lambda x: x.lstrip("'")})
    assert found.set_index("node").p[NODES].tolist() == pytest.approx(expected.pvalue)
    t = empty.image("*meas-trial_stat-t_statmap.nii.gz")
    assert t.ravel() == pytest.approx(expected.statistic, rel=1e-4)


def test_the_tests_of_two_maps_of_one_contrast_get_names_of_their_own(empty, declare):
    declare("contrast-{contrast}_stat-trial_statmap", Pooling("map", "it"))
    for subject, values in enumerate(np.random.default_rng(2).normal(9, 1, (N, 2, 2, 1))):
        files = {
            "contrast-c_stat-amplitude_statmap.nii.gz": values,
            "contrast-c_stat-trial_statmap.nii.gz": -values,
            "desc-analysis_mask.nii.gz": np.ones((2, 2, 1)),
        }
        store(empty, f"sub-{subject}_task-t_{SPACE}", files)
    assert empty.group() == 0
    assert empty.image(f"*{SPACE}_contrast-c_stat-t_statmap.nii.gz").min() > 0
    assert empty.image("*meas-trial_contrast-c_stat-t_statmap.nii.gz").max() < 0
