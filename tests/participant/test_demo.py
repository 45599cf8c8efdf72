import contextlib
import io

import nibabel as nib
import numpy as np
import pytest

from bidsapp.cli import demo
from bidsapp.simulate.dataset import ATLAS
from tests.participant.datasets import boldyn, contents, one, sidecar, table
from tests.participant.validity import check_derivatives, validator_errors


@pytest.fixture(scope="module")
def shown(tmp_path_factory):
    folder = tmp_path_factory.mktemp("demo")
    with contextlib.redirect_stdout(io.StringIO()) as text:
        assert demo.main([str(folder), "--subjects", "2"]) == 0
    return folder, text.getvalue()


def test_input_and_output_are_valid_bids(shown):
    folder, _ = shown
    assert validator_errors(folder / "bids") == []
    check_derivatives(folder / "out")
    assert (folder / "out" / "group.html").exists()


def test_the_known_network_and_activity_are_found(shown):
    folder, text = shown
    group = folder / "out" / "group"
    for measure in ("coupling", "tvpartial"):
        edges = table(one(group, f"*{measure}_contrast-task_edgestats.tsv"))
        assert set(edges.loc[edges.effect.idxmax(), ["source", "target"]]) == {"Visual", "Motion"}
    assert "Visual - Motion" in text

    truth = np.isin(nib.load(folder / "bids" / ATLAS).get_fdata(), [1, 2, 3, 4])
    for ending in ("Asym_desc-active_mask", "contrast-task_desc-active_mask"):
        found = nib.load(one(folder / "out" / "sub-01", f"*{ending}.nii.gz")).get_fdata() > 0
        assert found[truth].mean() > 0.8
        assert truth[found].mean() > 0.8


def test_an_unknown_displacement_is_not_taken_for_zero(shown):
    folder, _ = shown
    given = table(one(folder / "bids", "sub-01*_timeseries.tsv"))["framewise_displacement"]
    stored = one(folder / "out", "sub-01*_volumes.tsv")
    np.testing.assert_allclose(table(stored)["framewise_displacement"], given)
    assert np.isnan(given[0])
    assert sidecar(stored)["MeanFramewiseDisplacement"] == pytest.approx(given.mean())


def test_threads_selection_and_resuming_change_no_byte_of_an_image_run(shown):
    folder, _ = shown
    options = ["--atlas", folder / "bids" / ATLAS, "--smoothing-fwhm", 8, "--no-report"]
    options += ["--participant-label", "02"]
    whole, resumed = folder / "whole", folder / "resumed"
    assert boldyn(folder / "bids", whole, "participant", *options, "--omp-nthreads", 2) == 0
    assert boldyn(folder / "bids", resumed, "participant", *options) == 0
    one(resumed, "*_stat-snr_statmap.nii.gz").unlink()
    one(resumed, "*tvvar*_edgestats.tsv").unlink()
    assert boldyn(folder / "bids", resumed, "participant", *options) == 0
    assert contents(resumed) == contents(whole)
    pattern = "sub-02*_desc-dynamic_relmat.h5"
    assert contents(whole, pattern) == contents(folder / "out", pattern)


def test_the_demo_spares_a_folder_of_other_files(tmp_path):
    (tmp_path / "bids").mkdir()
    (tmp_path / "bids" / "README").write_text("Mine")
    assert demo.main([str(tmp_path)]) == 73
    assert (tmp_path / "bids" / "README").read_text() == "Mine"
