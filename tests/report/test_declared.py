"""What is declared is written, tested and shown, with no list but the schema."""

import json
import shutil

import numpy as np
import pytest
from scipy import stats

from bidsapp import report
from bidsapp.derivatives.schema import find_result
from bidsapp.derivatives.schema.reference import SHARED, explain_keys
from tests.compatibility.stored import archive
from tests.participant.datasets import one, sidecar, table
from tests.report.pages import edit_sidecars, section, shown_table

CORR = "*meas-corr_desc-static_relmat.tsv"


def matrix(folder):
    return table(one(folder, CORR)).iloc[:, 1:].to_numpy()


@pytest.mark.parametrize("folder", ["series_out", "image_out", "balloon_out"])
def test_every_file_of_a_run_agrees_with_its_declaration(request, folder):
    paths = list(request.getfixturevalue(folder).glob("sub-01/func/*"))
    assert paths
    for path in (path for path in paths if path.suffix != ".json"):
        result, keys = find_result(path.name), set(sidecar(path))
        assert result, path.name
        assert result.sidecar.__required_keys__ <= keys, path.name
        if result.suffix != "dseg":  # the image and its table share a sidecar
            assert keys <= {*explain_keys(result.sidecar, *SHARED), *result.columns}, path.name
        if result.columns and result.extension == ".tsv":
            assert list(table(path)) == list(result.columns)


def test_the_correlation_is_pearsons_of_the_kept_volumes(series_out):
    series = table(one(series_out / "sub-01", "*stat-mean_timeseries.tsv")).dropna()
    assert len(series) < 300
    np.testing.assert_allclose(matrix(series_out / "sub-01"), series.corr(), atol=1e-6)


def test_the_group_tests_each_correlation_once(series_out):
    matrices = np.array([matrix(folder) for folder in sorted(series_out.glob("sub-0?"))])
    sources, targets = np.nonzero(~np.eye(matrices.shape[1], dtype=bool))
    p = stats.ttest_1samp(matrices[:, targets, sources], 0).pvalue
    once = sources < targets
    path = one(series_out / "group", "*meas-corr_meanstats.tsv")
    assert sidecar(path)["Test"]["NumberOfTests"] == once.sum()
    np.testing.assert_allclose(table(path)["p"], p, rtol=1e-5)
    q = stats.false_discovery_control(p[once])
    np.testing.assert_allclose(table(path)["q"][once], q, rtol=1e-5)


def test_the_correlation_is_on_both_pages(series_out):
    rows = shown_table(series_out / "sub-01.html", "Pearson correlation")
    values = matrix(series_out / "sub-01")
    largest = np.abs(np.triu(values, 1)).max()
    assert abs(float(rows[0]["value"].replace("−", "-"))) == pytest.approx(largest, rel=0.01)
    pairs = len(values) * (len(values) - 1) // 2
    assert len(shown_table(series_out / "group.html", "Pearson correlation")) == pairs
    assert "Pearson correlation" in section(series_out / "sub-01.html", "methods")


@pytest.mark.parametrize("converged", [True, False])
def test_format_1_tells_of_convergence_through_its_sources(tmp_path, converged):
    shutil.unpack_archive(archive(1), tmp_path, filter="data")
    out = tmp_path / "out"
    for path in (out / "group").iterdir():
        if "balloon" not in path.name:
            path.unlink()
    edit_sidecars(out / "sub-01" / "func", "*balloon*", Converged=True)
    edit_sidecars(out / "sub-02" / "func", "*balloon*", Converged=converged)
    edit_sidecars(out / "group", "*", Warnings=["Something else did not converge."])
    stored = json.loads(one(out / "group", "*static_relmat.json").read_text())
    assert "NumberOfRunsUnconverged" not in stored
    assert report.write_group_report(out) == []
    assert ("Not every pooled fit" in section(out / "group.html", "findings")) != converged
