import tarfile

import numpy as np
import pytest

from bidsapp.derivatives.formats import FORMAT_VERSION
from bidsapp.derivatives.store import stored_groups, stored_runs
from tests.compatibility.stored import archive
from tests.participant.datasets import boldyn, one, table


@pytest.fixture(params=range(1, FORMAT_VERSION + 1))
def out(request, tmp_path):
    with tarfile.open(archive(request.param)) as stored:
        stored.extraction_filter = getattr(tarfile, "data_filter", None)
        stored.extractall(tmp_path)
    return tmp_path / "out"


def test_every_stored_file_opens(out):
    runs = [*stored_runs(out, "01"), *stored_runs(out, "02"), *stored_groups(out)]
    files = [file for run in runs for file in run.files]
    on_disk = {*out.glob("sub-*/func/*"), *out.glob("group/task-*")}
    assert {file.path for file in files} == {p for p in on_disk if p.suffix != ".json"}
    for file in files:
        assert file.sidecar["Description"]
        if file.extension == ".h5":
            with file.trajectory() as trajectory:
                assert np.isfinite(trajectory["mean"][:, 1, 0]).all()
        elif file.extension == ".nii.gz":
            assert np.isfinite(file.image().get_fdata()).all()
        elif file.suffix == "relmat":
            assert file.matrix()[0] == ("Visual", "Motion")
        else:
            assert file.table().columns == tuple(table(file.path).columns)


@pytest.mark.parametrize("level", ["participant", "group"])
def test_reports_show_all_of_it(out, level, capsys):
    only = ["--participant-label", "01"] if level == "participant" else []
    assert boldyn(out.parent / "bids", out, level, "--reports-only", "-q", *only) == 0
    assert capsys.readouterr().err == ""
    page = out / ("group.html" if level == "group" else "sub-01.html")
    assert all(word in page.read_text() for word in ("Activity", "lag 0", "lag 1", "Balloon"))


def test_the_group_level_finds_what_it_found(out):
    patterns = ("*tvvar_contrast-task_edgestats.tsv", "*balloon_parameters.tsv")
    names = sorted(path.name for path in (out / "group").iterdir())
    before = [table(one(out / "group", pattern))["effect"] for pattern in patterns]
    assert boldyn(out.parent / "bids", out, "group", "--no-report") == 0
    assert set(names) <= {path.name for path in (out / "group").iterdir()}
    for pattern, effects in zip(patterns, before, strict=True):
        np.testing.assert_allclose(table(one(out / "group", pattern))["effect"], effects)
