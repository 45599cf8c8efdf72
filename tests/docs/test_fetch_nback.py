"""The download script, on stand-ins for the published file; no test uses the network."""

import h5py
import numpy as np
import pytest
import scipy.io

from examples import fetch_nback
from tests.participant.datasets import table

SERIES = "sub-{0:02}/func/sub-{0:02}_task-nback_atlas-ica_timeseries.tsv"


def fetch(source, folder):
    fetch_nback.main([str(folder), "--source", str(source)])


def save_matlab_73(path, content):
    with h5py.File(path, "w", userblock_size=512) as file:
        file["tcourses"] = content["tcourses"].T
    with path.open("r+b") as stream:
        stream.write(b"MATLAB 7.3 MAT-file".ljust(124) + b"\x00\x02IM")


@pytest.mark.parametrize("save", [scipy.io.savemat, save_matlab_73])
def test_the_last_task_of_each_subject_becomes_a_table(tmp_path, save):
    values = np.arange(28 * 995 * 15, dtype=float).reshape(28, 995, 15)
    save(tmp_path / "in.mat", {"tcourses": values})
    fetch((tmp_path / "in.mat").as_uri(), tmp_path / "bids")
    for subject in (1, 28):
        stored = table(tmp_path / "bids" / SERIES.format(subject))
        np.testing.assert_array_equal(stored, values[subject - 1, -428:])


def test_another_file_is_refused_and_nothing_is_written(tmp_path):
    scipy.io.savemat(tmp_path / "in.mat", {"tcourses": np.zeros((2, 995, 15))})
    with pytest.raises(SystemExit, match="2, 995, 15"):
        fetch(tmp_path / "in.mat", tmp_path / "bids")
    assert not (tmp_path / "bids").exists()


def test_a_stand_in_made_of_the_real_series_gives_the_real_folder(real_data, tmp_path):
    real = real_data / "nback"
    values = np.zeros((28, 995, 15))
    values[:, 567:] = [table(real / SERIES.format(subject)) for subject in range(1, 29)]
    scipy.io.savemat(tmp_path / "in.mat", {"tcourses": values})
    fetch(tmp_path / "in.mat", tmp_path / "bids")
    for path in real.glob("sub-*/func/*.tsv"):
        written, expected = table(tmp_path / "bids" / path.relative_to(real)), table(path)
        assert list(written) == list(expected)
        for column in expected:
            assert written[column].tolist() == pytest.approx(expected[column].tolist())
