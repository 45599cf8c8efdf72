"""Reports come from the derivatives alone, survive faults, and keep users' names as text."""

import csv
import re
import shutil

import pytest

from bidsapp import report
from bidsapp.report.figures import networks
from tests.participant.datasets import boldyn, contents, one
from tests.report import pages
from tests.report.pages import DRIVEN, DRIVER, NAMES, section, shown_table


def test_moved_derivatives_give_the_same_reports_without_the_input(series_out, series_copy):
    for folder in list(series_copy.rglob("figures")):
        shutil.rmtree(folder)
    for path in (*series_copy.glob("*.html"), series_copy / "logs" / "CITATION.md"):
        path.unlink()
    for level in (["participant", "--participant-label", "01"], ["group"]):
        assert boldyn(series_out.with_name("bids"), series_copy, *level, "--reports-only") == 0
    assert contents(series_copy) == contents(series_out)


def test_a_failed_figure_costs_only_itself(series_copy, monkeypatch):
    def fail(*_, **__):
        raise RuntimeError("out of ink")

    results = contents(series_copy, "*.tsv") | contents(series_copy, "*.h5")
    before = {
        name: section(series_copy / name, "findings") for name in ("sub-01.html", "group.html")
    }
    monkeypatch.setattr(networks, "heat_map", fail)
    assert "out of ink" in report.write_subject_report(series_copy, "01")[0]
    assert "out of ink" in report.write_group_report(series_copy)[0]
    for name, findings in before.items():
        assert section(series_copy / name, "findings") == findings
        assert "This page is incomplete" in section(series_copy / name, "warnings")
    assert len(shown_table(series_copy / "sub-01.html", "Edge tests, contrast task", "lag 1")) == 16
    assert (
        len(shown_table(series_copy / "group.html", "ON minus OFF, contrast task", "lag 1")) == 16
    )
    assert contents(series_copy, "*.tsv") | contents(series_copy, "*.h5") == results
    assert not list((series_copy / "sub-01").rglob("*desc-matrix_figure.svg"))


@pytest.mark.parametrize(
    "pattern", ["*var_desc-dynamic_relmat.h5", "*_volumes.json", "*tvvar_edgesummary.tsv"]
)
def test_a_damaged_file_is_named_and_the_rest_is_shown(series_copy, pattern):
    path = one(series_copy / "sub-01", pattern)
    path.write_bytes(path.read_bytes()[:70])
    assert any(path.name in text for text in report.write_subject_report(series_copy, "01"))
    assert f"{DRIVER} (earlier) – {DRIVEN} is higher" in section(
        series_copy / "sub-01.html", "findings"
    )


def test_the_page_is_whole_when_figures_cannot_be_saved(series_out, series_copy):
    shutil.rmtree(series_copy / "sub-01" / "figures")
    (series_copy / "sub-01" / "figures").write_text("in the way")
    (problem,) = report.write_subject_report(series_copy, "01")
    assert "could not be saved" in problem
    counts = [
        len(list(pages.parse(out / "sub-01.html").iter("svg"))) for out in (series_out, series_copy)
    ]
    assert counts[0] == counts[1]


@pytest.mark.parametrize("name", ["sub-01.html", "group.html"])
def test_names_stay_text_in_pages(series_out, name):
    tree = pages.parse(series_out / name)
    assert not {"b", "i", "img"} & {element.tag for element in tree.iter()}
    assert {pages.words(cell) for cell in tree.iter("td")} >= set(NAMES)
    assert "<i>go</i> *now*" in section(series_out / name, "methods")


def test_names_stay_text_in_figures_and_markdown(series_out):
    shown = {text for text, *_ in pages.labels(pages.figure(series_out / "sub-01", "*desc-series"))}
    assert shown >= {DRIVER, DRIVEN}
    assert r"&lt;i>go&lt;/i> \*now\*" in (series_out / "logs" / "CITATION.md").read_text("utf-8")


def test_no_cell_of_a_table_is_a_formula(series_out):
    number = re.compile(r"[-+]?[\d.]+(e[-+]?\d+)?")
    cells = {
        cell
        for path in series_out.rglob("*.tsv")
        for row in csv.reader(path.read_text("utf-8").splitlines(), delimiter="\t")
        for cell in row
    }
    assert f"'{DRIVEN}" in cells
    assert not [cell for cell in cells if cell[:1] in set("=+-@") and not number.fullmatch(cell)]
