import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest

from bidsapp.derivatives import schema
from bidsapp.derivatives.schema import activity, connectivity, run
from bidsapp.derivatives.schema.reference import explain_keys, render_reference
from bidsapp.derivatives.writer import Writer
from tests.participant.datasets import sidecar, table

PARTICIPANT = [result for result in schema.list_results() if result.level == "participant"]


@pytest.mark.parametrize("result", PARTICIPANT, ids=lambda result: result.pattern)
def test_a_file_name_leads_back_to_its_own_declaration(result):
    ending = result.at(atlas="a", contrast="c").ending
    for extension in ("",) if result.extension else (".nii.gz", ".dscalar.nii"):
        assert schema.find_result(f"sub-1_task-t_{ending}{extension}") is result


def test_only_an_optional_label_may_be_left_out():
    assert run.DESIGN.at(contrast="go").ending == "contrast-go_design.tsv"
    with pytest.raises(TypeError, match="needs a label for contrast"):
        activity.AMPLITUDE.at()
    assert schema.find_result("atlas-a_meas-unknown_desc-static_relmat.tsv") is None


def test_the_writer_orders_and_describes_columns_and_refuses_others(tmp_path):
    columns = {"framewise_displacement": [0.1], "kept": [True], "time": [2.0]}
    with Writer(tmp_path, {"sub": "1"}, {}) as out:
        with pytest.raises(TypeError, match="motion"):
            out.table(run.VOLUMES.at(), columns | {"motion": [0]}, {})
        with pytest.raises(TypeError, match=r"lacks .*SamplingFrequency"):
            out.table(run.SERIES.at(atlas="a"), {"V1": [0.0]}, {})
        out.table(run.VOLUMES.at(), columns, {})
        _, path = out.commit()
    assert list(table(path)) == ["time", "kept", "framewise_displacement"]
    assert sidecar(path)["framewise_displacement"]["Units"] == "mm"


@pytest.mark.parametrize(("lag", "n_rows"), [(1, 9), (0, 6)])
def test_edges_keep_their_direction_and_unusable_regions_their_place(tmp_path, lag, n_rows):
    result = connectivity.TRAJECTORIES[lag].summary
    matrices = dict.fromkeys(list(result.columns)[2:], np.array([[1.0, 2], [3, 4]]))
    keys = {"NumberOfPermutations": 0, "ClusterCentroids": []}
    with Writer(tmp_path, {"sub": "1"}, {}) as out:
        out.edges(
            result.at(atlas="a"), matrices, list("abc"), keys, usable=np.array([True, False, True])
        )
        _, path = out.commit()
    means = table(path).set_index(["source", "target"])["mean"]
    assert (len(means), means["c", "a"], means["a", "c"]) == (n_rows, 2, 3)
    assert means["b"].isna().all()


def test_the_reference_names_every_column_and_key():
    page = render_reference()
    assert "`[atlas-<A>_]contrast-<C>_design.tsv`" in page
    assert "`stat-snr_statmap.nii.gz`" in page
    for result in schema.list_results():
        assert result.description in page
        assert all(f"`{name}`" in page for name in [*result.columns, *explain_keys(result.sidecar)])


def test_the_schema_loads_no_numerical_library():
    code = "import sys, bidsapp.derivatives.schema.reference; sys.exit('numpy' in sys.modules)"
    root = Path(schema.__file__).parents[3]
    assert subprocess.run([sys.executable, "-c", code], cwd=root, check=False).returncode == 0
