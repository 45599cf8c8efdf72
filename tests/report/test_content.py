"""The pages show what was stored, the right way round."""

import shutil

import nibabel as nib
import numpy as np
import pytest

from bidsapp import report
from bidsapp.simulate import dataset
from tests.inputs.scans import brain_models, save_dlabel, save_dtseries
from tests.participant.datasets import (
    boldyn,
    driven_pair,
    one,
    series_path,
    sidecar,
    table,
    write_series,
)
from tests.report import pages
from tests.report.pages import DRIVEN, DRIVER, SVG, figure, labels, pixels, section, shown_table

LAGGED = ("--analyses", "connectivity", "--lag", 1, "--estimator", "kalman")


def assert_same_numbers(rows, path):
    stored = table(path)
    for end in ("source", "target"):
        stored[end] = stored[end].str.removeprefix("'")
    stored = stored.set_index(["source", "target"])
    assert len(rows) == len(stored)
    for row in rows:
        expected = stored.loc[row.pop("source"), row.pop("target")]
        shown = [float(text.replace("n/a", "nan")) for text in row.values()]
        np.testing.assert_allclose(shown, expected[list(row)].astype(float), rtol=5e-3)


def test_tables_hold_the_stored_numbers(series_out):
    rows = shown_table(series_out / "sub-01.html", "Edge tests, contrast task", "lag 1")
    assert (rows[0]["source"], rows[0]["target"]) == (DRIVER, DRIVEN)
    assert_same_numbers(rows, one(series_out / "sub-01", "*tvvar*_edgestats.tsv"))
    rows = shown_table(series_out / "group.html", "ON minus OFF, contrast task", "lag 1")
    assert_same_numbers(rows, one(series_out / "group", "*tvvar_contrast-task_edgestats.tsv"))


def test_findings_come_first_and_lag_1_names_no_driver(series_out):
    page = series_out / "sub-01.html"
    order = [part.get("id") for part in pages.parse(page).iter("section")]
    assert order[:3] == ["opening", "findings", "warnings"]
    stored = table(one(series_out / "sub-01", "*tvvar*_edgestats.tsv"))
    further = pages.words(pages.parse(page).find(".//details[@class='further']"))
    assert f"{(stored.q < 0.05).sum()} of 16 edges show" in further
    effect = stored.effect[stored.p.idxmin()]
    assert f"{DRIVER} (earlier) – {DRIVEN} is higher when ON +{effect:#.2g}" in further
    assert "Lag 1 does not show who drives whom" in section(page, "warnings")

    findings = section(series_out / "group.html", "findings")
    assert f"{DRIVER} (earlier) – {DRIVEN} +" in findings
    assert "n = 8;" in findings
    assert "→" not in findings + section(page, "findings")
    assert not list(series_out.rglob("*tvvar*desc-graph*"))


def test_a_matrix_has_the_target_in_the_row(series_out):
    svg = figure(series_out / "sub-01", "*meas-tvvar_desc-matrix")
    stored = table(one(series_out / "sub-01", "*tvvar_desc-static_relmat.tsv"), index_col=0)
    found = labels(svg)
    assert "row = target, column = source" in [text for text, *_ in found]
    _, x, y = next(label for label in found if label[0] == f"{stored.iloc[1, 0]:.2f}")
    row_y = min((x, y) for text, x, y in found if text == DRIVEN)[1]
    column_x = max((y, x) for text, x, y in found if text == DRIVER)[1]
    assert (x, y) == pytest.approx((column_x, row_y), abs=5)  # a cell is 67 wide
    red, _, blue = pixels(svg.find(f".//{SVG}image")).transpose(2, 0, 1)
    assert np.unravel_index(np.argmax(red - blue), red.shape) == (1, 0)


def test_the_arrow_points_at_the_driven_region(balloon_out):
    svg = figure(balloon_out, "*meas-balloon_desc-graph")
    names = {text: np.array(place) for text, *place in labels(svg) if text in ("Driver", "Driven")}
    *_, head, shaft = (path for path in svg.iter(f"{SVG}path") if path.get("clip-path"))

    def nearest(point):
        return min(names, key=lambda name: np.linalg.norm(names[name] - point))

    assert nearest(pages.points(shaft.get("d"))[0]) == "Driver"
    assert nearest(pages.points(head.get("d"))[0]) == "Driven"


def test_every_figure_of_edges_says_their_direction(series_out, image_out):
    for kind in ("matrix", "intervals", "null", "trajectories"):
        pattern = f"*tvvar*desc-{kind}*.svg"
        paths = [path for out in (series_out, image_out) for path in out.rglob(pattern)]
        assert paths
        for path in paths:
            text = path.read_text("utf-8")
            assert all(word in text for word in ("source", "target")), path.name


@pytest.mark.parametrize("mirrored", [False, True])
def test_the_subjects_right_is_on_the_right_however_the_image_is_stored(
    image_out, tmp_path, mirrored
):
    unneeded = shutil.ignore_patterns("*atlas-*", "*meas-*")
    out = shutil.copytree(image_out / "sub-01", tmp_path / "sub-01", ignore=unneeded)
    for path in out.rglob("*.nii.gz"):
        image = nib.load(path)
        data = image.get_fdata()
        if "desc-active" in path.name:
            places = np.moveaxis(np.indices(data.shape), 0, -1)
            x = nib.affines.apply_affine(image.affine, places)[..., 0]
            data = (x > 20) & (nib.load(one(out, "*analysis_mask.nii.gz")).get_fdata() > 0)
        nib.save(nib.Nifti1Image(data.astype(np.float32), image.affine), path)
    for path in out.rglob("*.nii.gz") if mirrored else ():
        nib.save(nib.load(path).slicer[::-1], path)
    assert report.write_subject_report(tmp_path, "01") == []
    sides = {text: x for text, x, _ in labels(figure(out, "*desc-glass")) if text in "LR"}
    assert sides["L"] < sides["R"]
    svg = figure(out, "*desc-active")
    sides = {text: x for text, x, _ in labels(svg) if text in "LR"}
    assert sides["L"] < sides["R"]
    coloured = np.ptp(pixels(svg.findall(f".//{SVG}image")[3]), axis=2) > 0
    assert np.nonzero(coloured)[1].min() > coloured.shape[1] / 2


def test_an_image_run_shows_every_part_and_saves_every_figure(image_out):
    page = image_out / "sub-01.html"
    tree = pages.parse(page)
    assert {pages.words(title) for title in tree.iter("h4")} >= {
        "Head motion",
        "Active voxels",
        "Regions on the brain",
        "Regional series",
        "Mean connectivity",
        "Largest mean edges",
        "Against shuffled time",
        "Agreement with the baselines",
        "Trajectories, contrast task",
        "Edge picker",
    }
    links = {link.get("href") for link in tree.iter("a")} - {None}
    files = {link for link in links if not link.startswith("#")}
    assert all((image_out / link).is_file() for link in files)
    assert sum(link.endswith(".svg") for link in files) == len(list(tree.iter("figure")))
    facts = sidecar(one(image_out / "sub-01", "*Asym_desc-active_mask.nii.gz"))
    findings = section(page, "findings")
    assert f"{facts['ActiveVoxels']} of {facts['AnalysedVoxels']:,} voxels" in findings
    assert "9 shuffles are too few" in findings
    for name in ("sub-01.html", "group.html"):
        assert "assumes that most voxels are inactive" in section(image_out / name, "warnings")
    motion = [text for text, *_ in labels(figure(image_out / "sub-01", "*desc-motion"))]
    assert "threshold, 0.5 mm" in motion


def test_each_region_is_drawn_on_its_own_side(image_out):
    svg = figure(image_out / "sub-01", "*demo_desc-regions")
    names = [text for text, *_ in labels(svg) if text in dataset.CENTRES]
    from_above = dict(zip(names, svg.findall(f".//{SVG}image")[1::2], strict=True))
    for name in ("Motion", "Frontal", "Control"):
        coloured = np.ptp(pixels(from_above[name]), axis=2) > 0
        up, across = np.array(coloured.shape) / 2 - np.argwhere(coloured).mean(axis=0)
        x, y, _ = dataset.CENTRES[name]
        assert (across < 0) == (x > 0)
        assert name == "Control" or (up > 0) == (y > 0)


def test_many_regions_are_drawn_as_their_centres(image_bids, tmp_path):
    spheres = "".join(
        f"R{x}_{y}\t{x}\t{y}\t20\t12\n" for x in (-30, 0, 30) for y in range(-70, 50, 15)
    )
    (tmp_path / "atlas-grid.tsv").write_text(f"name\tx\ty\tz\tradius\n{spheres}")
    options = (
        "--atlas",
        tmp_path / "atlas-grid.tsv",
        "--participant-label",
        "01",
        "--analyses",
        "direction",
    )
    assert boldyn(image_bids, tmp_path / "out", "participant", *options) == 0
    groups = figure(tmp_path, "*desc-regions").iterfind(f".//{SVG}g[@clip-path]")
    assert sum(len(group.findall(f"{SVG}use")) for group in groups) == 3 * 24


def test_enough_shuffles_give_a_finding_and_the_group_needs_none(tmp_path):
    bids = write_series(tmp_path / "bids", {f"0{n}": driven_pair(100, n) for n in range(1, 5)})
    out, options = tmp_path / "out", LAGGED
    assert boldyn(bids, out, "participant", *options, "--no-report") == 0
    assert boldyn(bids, out, "group", "--permutations", 0) == 0
    assert "Driver (earlier) – Driven +0." in section(out / "group.html", "findings")
    assert "p_fwe" not in section(out / "group.html", "findings")
    assert "family-wise" not in section(out / "group.html", "methods")
    options += ("--participant-label", "01", "--permutations", 99)
    assert boldyn(bids, tmp_path / "shuffled", "participant", *options) == 0
    findings = section(tmp_path / "shuffled" / "sub-01.html", "findings")
    assert "1 of 2 edges between regions is stronger than chance" in findings


def test_group_voxel_counts_are_the_stored_ones(image_out):
    test = sidecar(one(image_out / "group", "*Asym_stat-logq_statmap.nii.gz"))["Test"]
    expected = f"{test['SignificantFDR']:,} of" if test["SignificantFDR"] else "among"
    assert f"{expected} {test['NumberOfTests']:,} voxels" in section(
        image_out / "group.html", "findings"
    )


def test_a_voxel_exactly_at_the_family_wise_level_does_not_pass(image_out, tmp_path):
    out = shutil.copytree(image_out, tmp_path / "out")
    for stat, p in (("logq", 1.0), ("logpfwe", 50 / 1000)):
        for path in out.glob(f"group/*stat-{stat}_statmap.nii.gz"):
            image = nib.load(path)
            values = np.full(image.shape, -np.log10(p), np.float32)
            nib.save(nib.Nifti1Image(values, image.affine), path)
    assert report.write_group_report(out) == []
    assert "active across subjects" not in section(out / "group.html", "findings")


def test_the_quality_table_leads_with_the_outlying_run(series_out):
    first = shown_table(series_out / "group.html", "Quality table")[0]
    assert first["Run"] == "sub-08"
    assert "kept volumes" in first["Why it stands out"]
    assert section(series_out / "group.html", "warnings").count("sub-08") == 1


@pytest.mark.parametrize("converged", [True, False])
def test_a_balloon_fit_says_whether_it_converged(balloon_out, tmp_path, converged):
    out = shutil.copytree(balloon_out, tmp_path / "out")
    pages.edit_sidecars(out / "sub-01" / "func", "*balloon*", Converged=converged)
    assert report.write_subject_report(out, "01") == []
    page = out / "sub-01.html"
    for name in ("findings", "methods"):
        assert ("did not converge" in section(page, name)) != converged
    assert ("Driver → Driven +" in section(page, "findings")) == converged
    titles = [pages.words(title) for title in pages.parse(page).iter("h4")]
    assert f"Diagnostics{'' if converged else ' (not converged)'}" in titles
    assert boldyn(balloon_out.with_name("bids"), out, "group") == 0
    assert ("Not every pooled fit" in section(out / "group.html", "findings")) != converged


def test_runs_are_summarised_and_a_failed_one_is_named(tmp_path):
    bids = write_series(tmp_path / "bids", {"01": driven_pair(300, 0, 0, 1.5)})
    first = series_path(bids, "01")
    for run in (1, 2, 10):
        for path in first, first.with_name("sub-01_task-t_events.tsv"):
            shutil.copy(path, path.with_name(path.name.replace("task-t", f"task-t_run-{run}")))
    first.unlink()
    one(bids, "*run-2_atlas*").write_text("Driver\tDriven\n1\t2\n")
    assert boldyn(bids, tmp_path / "out", "participant", "--lag", 1, "--estimator", "kalman") != 0
    page = tmp_path / "out" / "sub-01.html"
    assert "Results are missing from 1 of 3 runs" in section(page, "findings")
    assert "Driver (earlier) – Driven is higher when ON 2 runs" in section(page, "findings")
    assert "task-t run-2 failed" in section(page, "warnings")
    (run,) = table(one(tmp_path / "out", "*run-1_*nodestats.tsv"), nrows=1).itertuples()
    rows = {row["region"]: row for row in shown_table(page, "Regions of a, contrast task")}
    assert float(rows[run.node]["se"]) == pytest.approx(run.se / 2**0.5, rel=0.01)
    assert "in 2 runs combined" in section(page, "opening")
    states = [(row["Data"], row["State"]) for row in shown_table(page, "Overview")]
    assert states == [
        ("task-t run-1", "complete"),
        ("task-t run-2", "no results"),
        ("task-t run-10", "complete"),
    ]


def test_rest_at_lag_0_with_one_subject_claims_no_direction_and_no_test(tmp_path):
    series = driven_pair(200, 0, n_regions=4)
    series[:, 2] += series[:, 0]
    series[:, 3] = 1
    bids = write_series(tmp_path / "bids", {"01": series}, list("ABCD"), events=False)
    out = tmp_path / "out"
    assert boldyn(bids, out, "participant", "--lag", 0, "--estimator", "kalman") == 0
    assert boldyn(bids, out, "group") == 0
    for name in ("sub-01.html", "group.html"):
        assert "A – C +0." in section(out / name, "findings")
        assert "→" not in section(out / name, "findings")
        assert "Lag 0 has no direction" in section(out / name, "warnings")
        assert "incomplete" not in section(out / name, "warnings")
    assert "Nothing could be tested" in section(out / "group.html", "findings")


def test_grayordinates_are_summarised_by_structure(image_bids, tmp_path):
    models = brain_models(range(300), 300)
    series = 1000 + np.random.default_rng(0).standard_normal((100, len(models)))
    series[:, :20] += 2 * np.sin(np.arange(100) / 3)[:, None]
    bids = tmp_path / "bids"
    path = save_dtseries(
        bids / "sub-1/func/sub-1_task-rest_space-fsLR_bold.dtseries.nii", series, models
    )
    path.with_name("sub-1_task-rest_space-fsLR_bold.json").write_text('{"RepetitionTime": 2}')
    shutil.copy(image_bids / "derivatives/simulated/dataset_description.json", bids)
    regions = [1] * 20 + [2] * 292
    atlas = save_dlabel(tmp_path / "atlas-Toy_dseg.dlabel.nii", regions, models, {1: "A", 2: "B"})
    options = ("--atlas", atlas, "--estimator", "kalman", "--smoothing-fwhm", 6)
    assert boldyn(bids, tmp_path / "out", "participant", *options) == 0
    page = tmp_path / "out" / "sub-1.html"
    active = sidecar(one(tmp_path / "out", "*fsLR_desc-active_mask.dscalar.nii"))["ActiveVoxels"]
    assert f"{active} of 312 grayordinates" in section(page, "findings")
    assert "incomplete" not in section(page, "warnings")
    assert "smoothed by" not in section(page, "methods")
    assert "Cortex left (300)" in [text for text, *_ in labels(figure(tmp_path, "*snr_desc-map"))]


def test_the_first_screen_gives_the_stored_counts_and_names_clusters(image_out):
    page, folder = image_out / "sub-01.html", image_out / "sub-01"
    opening = section(page, "opening")
    facts = sidecar(one(folder, "*contrast-task_desc-active_mask.nii.gz"))
    assert f"{facts['ActiveVoxels']} of {facts['AnalysedVoxels']:,} voxels respond" in opening
    nodes = table(one(folder, "*nodestats.tsv"))
    assert f"{(nodes.q <= 0.05).sum()} of 5 regions respond" in opening
    pairs = (table(one(folder, "*coupling*edgestats.tsv")).q < 0.05).sum() // 2
    assert f"{pairs or 'None'} of 10 pairs change" in opening
    assert "Time from the onset (s)" in opening

    clusters = shown_table(page, "Clusters, contrast task")
    assert {row["region"] for row in clusters[:3]} < set(dataset.ACTIVE)
    for row in clusters[:3]:
        peak = [float(row[f"{axis} (mm)"]) for axis in "xyz"]
        assert np.linalg.norm(np.subtract(peak, dataset.CENTRES[row["region"]])) < 14
        assert f"{row['region']} {row['voxels']} voxels" in opening
    assert (table(one(folder, "*task_desc-active_clusters.tsv")).n_voxels == 1).any()
    assert "1" not in {row["voxels"] for row in clusters}


def test_diagnostics_and_the_published_methods_are_folded(image_out):
    sections = pages.parse(image_out / "sub-01.html").iterfind(".//details[@class='analysis']")
    opened = [pages.words(part.find("summary")) for part in sections if "open" in part.attrib]
    assert opened == ["Task response", "Coupling: demo", "Connectivity: demo, lag 0"]
