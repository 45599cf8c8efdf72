import json
import shutil

import numpy as np
import pandas as pd
import pytest

from bidsapp import report
from bidsapp.simulate import dataset
from tests.participant.datasets import boldyn, driven_pair, write_series
from tests.report.pages import CHROMIUM_FLAGS, NAMES, Visit

KALMAN = ("--estimator", "kalman")


@pytest.fixture(scope="session")
def series_out(tmp_path_factory):
    """Eight subjects in whom the first region drives the second during ON, the more if older.

    Every name is one that a page or a spreadsheet could mistake. The input is gone afterwards.
    """
    folder = tmp_path_factory.mktemp("series")
    ages = {f"0{n}": 20 + 5 * n for n in range(1, 9)}
    subjects = {s: driven_pair(300, age, 0, age / 25, len(NAMES)) for s, age in ages.items()}
    subjects["01"][40:43] = np.nan
    subjects["08"][100:260] = np.nan
    bids = write_series(folder / "bids", subjects, NAMES)
    for events in bids.rglob("*_events.tsv"):
        events.write_text(events.read_text().replace("go", "<i>go</i> *now*"))
    people = {"participant_id": [f"sub-{s}" for s in ages], "age": list(ages.values())}
    pd.DataFrame(people).to_csv(bids / "participants.tsv", sep="\t", index=False)
    assert boldyn(bids, folder / "out", "participant", *KALMAN, "--no-report") == 0
    assert report.write_subject_report(folder / "out", "01") == []
    assert boldyn(bids, folder / "out", "group", "--covariates", "age") == 0
    shutil.rmtree(bids)
    return folder / "out"


@pytest.fixture
def series_copy(series_out, tmp_path):
    return shutil.copytree(series_out, tmp_path / "out")


@pytest.fixture(scope="session")
def image_bids(tmp_path_factory):
    bids = tmp_path_factory.mktemp("images") / "bids"
    dataset.write_dataset(bids, n_subjects=3, n_volumes=120, voxel_mm=10)
    return bids


@pytest.fixture(scope="session")
def image_out(image_bids):
    out, atlas = image_bids.with_name("out"), image_bids / dataset.ATLAS
    options = ("--atlas", atlas, *KALMAN, "--permutations", 9, "--no-report")
    assert boldyn(image_bids, out, "participant", *options) == 0
    assert report.write_subject_report(out, "01") == []
    assert boldyn(image_bids, out, "group") == 0
    return out


@pytest.fixture(scope="session")
def balloon_out(tmp_path_factory):
    """A short fit of two regions."""
    folder = tmp_path_factory.mktemp("balloon")
    time = 2.0 * np.arange(60)
    response = np.column_stack([(time - delay) % 100 // 50 * (time > 6) for delay in (5, 6)])
    noise = 0.1 * np.random.default_rng(0).standard_normal(response.shape)
    bids = write_series(folder / "bids", {"01": response * [2, 1] + noise})
    model = {
        "connections": [{"source": "Driver", "target": "Driven"}],
        "inputs": [{"condition": "go", "target": "Driver"}],
        "units": "percent",
    }
    (folder / "model.json").write_text(json.dumps(model))
    options = ("--analyses", "balloon", "--balloon-model", folder / "model.json")
    assert boldyn(bids, folder / "out", "participant", *options) == 0
    return folder / "out"


@pytest.fixture(scope="module")
def browser():
    """Closed after each module, as Playwright keeps an event loop running while it is open."""
    playwright = pytest.importorskip("playwright.sync_api")
    if not (path := shutil.which("chromium") or shutil.which("chromium-browser")):
        pytest.skip("install chromium to test the pages in a browser")
    with playwright.sync_playwright() as driver:
        chromium = driver.chromium.launch(executable_path=path, args=CHROMIUM_FLAGS)
        yield chromium
        chromium.close()


@pytest.fixture
def visit(browser):
    """Open a page offline on a small laptop's screen; any error or request fails the test."""
    context = browser.new_context(viewport={"width": 1280, "height": 720}, offline=True)
    context.set_default_timeout(20_000)
    visits = []

    def open_page(path):
        visits.append(Visit(context.new_page(), path))
        return visits[-1].page

    yield open_page
    context.close()
    assert [each.faults for each in visits] == [[]] * len(visits)
