import numpy as np
import pytest

from tests.group.studies import Study
from tests.participant.datasets import driven_pair


@pytest.fixture(scope="session")
def analysed_series(tmp_path_factory):
    """Ten subjects in whom the task couples A to B. The first has three runs; one lacks D."""
    study = Study.at(tmp_path_factory.mktemp("series"))
    runs = {f"sub-{n:02}_task-t": 200 for n in range(2, 11)}
    runs |= {"sub-01_ses-a_task-t_run-1": 150, "sub-01_ses-a_task-t_run-2": 300}
    runs |= {"sub-01_ses-b_task-t": 200}
    for seed, (run, n_volumes) in enumerate(runs.items()):
        values = driven_pair(n_volumes, seed, off=0.0, on=0.9, n_regions=4)
        if run.startswith("sub-03"):
            values[:, 3] = np.nan
        study.add_series(run, values)
    return study.participant()


@pytest.fixture(scope="session")
def analysed_images(tmp_path_factory):
    """Eight subjects with one active blob. One lacks the last slice, five lack a corner."""
    study = Study.at(tmp_path_factory.mktemp("images"))
    for subject in range(1, 9):
        lost = np.s_[:, :, -1] if subject == 1 else np.s_[0, 0, 0] if subject > 3 else np.s_[:0]
        study.add_image(subject, lost=lost)
    return study.participant("--analyses", "activity")


@pytest.fixture
def series(analysed_series, tmp_path):
    return analysed_series.copy(tmp_path)


@pytest.fixture
def images(analysed_images, tmp_path):
    return analysed_images.copy(tmp_path)


@pytest.fixture
def empty(tmp_path):
    return Study.at(tmp_path)
