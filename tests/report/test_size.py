"""Whatever a subject has, the page stays small and says what it left out."""

import numpy as np
import pytest

from bidsapp import report
from bidsapp.report import packing, pages
from tests.report.pages import parse, shown_table, words


@pytest.mark.parametrize("budget", [300, 5_000, 50_000, 500_000])
def test_trajectories_keep_to_their_budget(budget):
    mean, sd = np.random.default_rng(0).uniform(0.05, 0.5, (2, 200, 20, 20))
    packed = packing.pack(mean, sd, [(1, 0), (2, 3)], budget)
    layers = filter(None, (packed.everything, packed.leading))
    assert sum(len(chunk) for layer in layers for chunk in layer.chunks) <= 1.05 * budget
    assert (packed.everything is not None) == (budget >= 5_000)


def test_a_full_page_reads_figures_from_their_files_and_cuts_tables(series_copy, monkeypatch):
    page = series_copy / "sub-01.html"
    monkeypatch.setattr(pages, "PAGE_BYTES", page.stat().st_size * 2 // 3)
    monkeypatch.setattr(pages, "_TABLE_CELLS", 100)
    assert report.write_subject_report(series_copy, "01") == []
    assert page.stat().st_size <= pages.PAGE_BYTES
    sources = [image.get("src") for image in parse(page).iter("img")]
    assert sources
    assert all((series_copy / source).is_file() for source in sources)
    rows = len(shown_table(page, "Edge tests, contrast task", "lag 1"))
    assert rows < 16
    assert f"Only the first {rows} rows fit" in words(parse(page))
