"""The pages in headless Chromium. The `visit` fixture fails on any error or request."""

import shutil

import h5py
import numpy as np
import pytest

from bidsapp import report
from tests.participant.datasets import LEAN, boldyn, driven_pair, one, write_series
from tests.report import pages
from tests.report.pages import DRIVEN, DRIVER, layout_faults

N_RUNS = 2


def lagged(page):
    """Unfold the first section of lag 1, and return it."""
    part = page.locator(".analysis", has=page.locator("h3", has_text="lag 1")).first
    part.evaluate("part => { part.open = true }")
    return part


def pick(page, target, source):
    picker = lagged(page).locator(".picker")
    picker.locator("select[name=target]").select_option(index=target)
    picker.locator("select[name=source]").select_option(index=source)
    return shown(page, target, source)


def shown(page, target, source):
    picker = lagged(page).locator(f'.picker[data-shown="{target},{source}"]')
    picker.wait_for()
    return lagged(page).locator(".picker")


def drawn(picker, part):
    """Return a curve in the units of its axis, and what one pixel is worth."""
    ticks = picker.locator("path[data-value]").evaluate_all(
        "ticks => ticks.map((tick) => [tick.getAttribute('d'), tick.dataset.value])"
    )
    heights = [pages.points(path)[0][1] for path, _ in ticks]
    line = np.polyfit(heights, [float(value) for _, value in ticks], 1)
    curve = np.array(pages.points(picker.locator(part).get_attribute("d")))
    return np.polyval(line, curve[:, 1]), abs(line[0])


def stored(folder, pattern="*tvvar_desc-dynamic_relmat.h5"):
    with h5py.File(one(folder, pattern)) as file:
        return file["mean"][:], file["sd"][:]


@pytest.mark.parametrize(
    ("results", "name"),
    [
        ("series_out", "sub-01.html"),
        ("series_out", "group.html"),
        ("image_out", "sub-01.html"),
        ("image_out", "group.html"),
        ("balloon_out", "sub-01.html"),
    ],
)
def test_a_page_stands_alone_and_fits_a_laptop_and_a_phone(visit, request, tmp_path, results, name):
    page = visit(shutil.copy(request.getfixturevalue(results) / name, tmp_path / name))
    assert page.locator("figure svg").count() >= 5
    assert page.locator(".problem").count() == 0
    assert page.locator("#opening .cards").bounding_box()["height"] < 650
    assert layout_faults(page) == []
    page.set_viewport_size({"width": 375, "height": 700})
    assert page.evaluate("document.documentElement.scrollWidth") == 375


def test_the_volume_can_be_browsed_offline(visit, image_out):
    page = visit(image_out / "sub-01.html")
    page.locator(".viewer > summary").click()
    canvas = page.frame_locator(".viewer iframe").locator("canvas").first
    canvas.wait_for()
    before = canvas.screenshot()
    box = canvas.bounding_box()
    canvas.click(position={"x": box["width"] / 6, "y": box["height"] / 2})
    assert canvas.screenshot() != before


def test_the_picker_draws_the_stored_trajectory_of_any_edge(visit, series_out):
    page = visit(series_out / "sub-01.html")
    mean, sd = stored(series_out / "sub-01")
    assert shown(page, 1, 0).locator(".title").text_content() == f"{DRIVER} (earlier) – {DRIVEN}"
    for target, source in ((0, 1), (3, 2), (2, 2), (1, 0)):
        picker = pick(page, target, source)
        curve, pixel = drawn(picker, ".mean")
        np.testing.assert_allclose(curve, mean[:, target, source], atol=0.003 + pixel / 2)
        lower = drawn(picker, ".band")[0][: len(curve)]
        np.testing.assert_allclose(lower, (mean - 1.96 * sd)[:, target, source], atol=0.006 + pixel)
    assert np.ptp(curve) > 0.2
    assert picker.locator(".save").get_attribute("href").startswith("data:image/svg+xml")


def test_a_click_on_a_cell_or_a_row_picks_that_edge(visit, series_out):
    page = visit(series_out / "sub-01.html")
    matrix = lagged(page).locator("image[data-cells]").first
    cell = matrix.bounding_box()["width"] / 4
    matrix.click(position={"x": 0.2 * cell, "y": 3.8 * cell})
    assert shown(page, 3, 0).locator(".title").text_content() == f"{DRIVER} (earlier) – @plain"
    row = lagged(page).locator('tr[data-edge="0,1"]').first
    row.click()
    cells = row.locator("td").all_text_contents()
    assert cells[:2] == [DRIVEN, DRIVER]
    assert f"effect = {cells[2]}," in shown(page, 0, 1).locator(".status").text_content()


def test_tables_sort_by_value_in_both_directions(visit, series_out):
    table = lagged(visit(series_out / "sub-01.html")).locator(".table", has_text="Edge tests").first
    for column in (3, 5):  # effect and p
        for reverse in (False, True):
            table.locator(f"th:nth-child({column}) button").click()
            values = list(map(float, table.locator(f"td:nth-child({column})").all_text_contents()))
            assert values == sorted(values, reverse=reverse)
    assert table.locator("td").all_text_contents()[-10:-8] == [DRIVER, DRIVEN]


def test_a_link_opens_the_folded_section_that_it_points_to(visit, series_out):
    page = visit(series_out / "group.html")
    figure = page.locator("figure", has_text="Delayed correlation")
    assert not figure.is_visible()
    page.locator("nav a", has_text="Baselines").click()
    assert figure.is_visible()


@pytest.fixture(scope="module")
def large_out(tmp_path_factory):
    """Runs of 100 regions whose trajectories are noise, which no packing can shrink."""
    folder = tmp_path_factory.mktemp("large")
    names = [f"17Networks_LH_SalVentAttnA_ParOper_{number}" for number in range(100)]
    bids = write_series(folder / "bids", {"01": driven_pair(150, 0, 0, 2, 100)}, names)
    assert boldyn(bids, folder / "out", "participant", *LEAN) == 0
    with h5py.File(one(folder, "*tvvar*dynamic_relmat.h5"), "r+") as file:
        generator = np.random.default_rng(0)
        file["mean"][...] = generator.normal(0, 0.3, file["mean"].shape)
        file["sd"][...] = generator.uniform(0.05, 0.2, file["sd"].shape)
    for path in list((folder / "out").glob("sub-01/func/sub-01*")):
        for run in range(2, N_RUNS + 1):
            shutil.copy(path, path.with_name(path.name.replace("task-t", f"task-t_run-{run}")))
    assert report.write_subject_report(folder / "out", "01") == []
    return folder / "out"


def test_100_regions_stay_under_10_mb_with_every_figure(large_out):
    assert (large_out / "sub-01.html").stat().st_size < 10_000_000
    tree = pages.parse(large_out / "sub-01.html")
    assert len(tree.findall(".//div[@class='picker']")) == N_RUNS
    assert not list(tree.iter("img"))


def test_at_100_regions_every_edge_can_be_picked_and_averaging_is_declared(visit, large_out):
    page = visit(large_out / "sub-01.html")
    mean, _ = stored(large_out, "*task-t_atlas*dynamic_relmat.h5")
    leading = page.wait_for_selector(".picker[data-shown]").get_attribute("data-shown")
    target, source = map(int, leading.split(","))
    curve, pixel = drawn(shown(page, target, source), ".mean")
    np.testing.assert_allclose(curve, mean[:, target, source], atol=0.01 + pixel)

    picker = pick(page, 97, 41)
    width = int(picker.locator(".status p").first.text_content().split()[2])
    curve, pixel = drawn(picker, ".mean")
    assert width > 1
    assert curve[0] == pytest.approx(mean[:width, 97, 41].mean(), abs=0.01 + pixel)
    assert layout_faults(page) == []
