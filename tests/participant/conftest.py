import pytest

from tests.participant.datasets import driven_pair, write_series


@pytest.fixture
def bids(tmp_path):
    return write_series(tmp_path / "bids", {f"0{n}": driven_pair(150, n) for n in (1, 2, 3)})


@pytest.fixture
def out(tmp_path):
    return tmp_path / "out"
