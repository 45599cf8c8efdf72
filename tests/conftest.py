import gc
import os
from pathlib import Path

import pytest
from hypothesis import settings

for variable in ("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS"):
    os.environ.setdefault(variable, "1")

settings.register_profile("seeded", derandomize=True, deadline=None, max_examples=50, database=None)
settings.load_profile("seeded")


@pytest.fixture(scope="session")
def real_data():
    folder = os.environ.get("BOLDYN_TEST_DATA", "")
    if not folder or not Path(folder).is_dir():
        pytest.skip("set BOLDYN_TEST_DATA to the folder of public test data")
    return Path(folder).resolve()


# Folders whose files share costly fixtures, and so one worker.
_TOGETHER = ("report", "group")


@pytest.hookimpl(tryfirst=True)
def pytest_collection_modifyitems(items):
    for item in items:
        folder = item.path.parent
        shared = folder.name in _TOGETHER and folder.parent.name == "tests"
        item.add_marker(pytest.mark.xdist_group(folder.name if shared else item.path.stem))
    # Searching the libraries' objects for garbage would take a tenth of the suite's time.
    gc.freeze()
    gc.set_threshold(50_000)
