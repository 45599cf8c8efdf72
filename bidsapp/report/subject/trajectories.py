"""Edges over time: figures of the leading ones, and the picker for all."""

from dataclasses import asdict, replace

import numpy as np

from bidsapp.core.arrays import Floats
from bidsapp.derivatives.store import StoredFile
from bidsapp.report import backdrops, packing, stored
from bidsapp.report.content import MOST_ROWS, Blocks, Figure, Picker, Picture
from bidsapp.report.figures import timecourses
from bidsapp.report.stored import Edge
from bidsapp.report.subject.dynamic import DynamicNetwork, changing
from bidsapp.report.wording import ALPHA, counted, number, passing

_DRAWN = 2
_VISIBLE_SWING = 0.1
_FLAT = "A flat line means that the estimator found no evidence of change."


def trajectory_figures(network: DynamicNetwork) -> Blocks:
    """Draw the edges that each contrast ranks first, then those that vary most."""
    tested = {name: table for name, table in network.tests.items() if table.ranked("p")}
    drawn: set[Edge] = set()
    for contrast, table in tested.items():
        titles = {
            edge: f"{network.edge_name(edge)}, q = {number(table['q'][edge])}"
            for edge in table.ranked("p")[:_DRAWN]
        }
        drawn |= titles.keys()
        yield Figure(
            network.figure_name("trajectories", contrast),
            f"Trajectories, contrast {contrast}",
            "The edges with the smallest p, significant or not. A trajectory is fitted without the "
            f"design and smooths over time, so it shows less change than the test finds. {_FLAT}",
            _draw(network, contrast, titles),
        )
    if edges := [edge for edge in _varying(network) if edge not in drawn][:_DRAWN]:
        title = f"{'Other edges' if drawn else 'Edges'} that vary most"
        caption = "Those between regions whose trajectory has the widest range; this is no test."
        if network.by_variability:
            caption = f"Those with the smallest p_varies, if it is below {ALPHA} before correction."
    elif not tested and (edges := network.strongest(network.matrix, _DRAWN)):
        title, caption = "Trajectories", f"The edges with the largest mean. {_FLAT}"
    else:
        return
    shaded = next(iter(tested), None)
    yield Figure(
        network.figure_name("trajectories"),
        title,
        caption + (f" The shading is contrast {shaded}." if shaded else ""),
        _draw(network, shaded, {edge: network.edge_name(edge) for edge in edges}),
    )


def show_most_varying(network: DynamicNetwork) -> Blocks:
    """Draw the two edges with most evidence of a change, under the test's answer."""
    if tested := network.by_variability:
        count = sum(network.summary["q_varies"][edge] < ALPHA for edge in tested)
        titles = {
            edge: f"{network.edge_name(edge)}, q = {number(network.summary['q_varies'][edge])}"
            for edge in tested[:_DRAWN]
        }
        yield Figure(
            "desc-course",
            f"{passing(count, len(tested), 'pair')} {'vary' if count > 1 else 'varies'} over time",
            "Those with the smallest p_varies, significant or not.",
            _draw(network, None, titles, abreast=1),
        )


def _varying(network: DynamicNetwork) -> list[Edge]:
    if edges := network.by_variability[:MOST_ROWS]:
        return [edge for edge in edges if network.summary["p_varies"][edge] < ALPHA]
    return network.strongest(np.where(network.swing > _VISIBLE_SWING, network.swing, 0), MOST_ROWS)


def _timeline(network: DynamicNetwork, contrast: str | None) -> timecourses.Timeline:
    with network.file("relmat", desc="dynamic").trajectory() as file:
        predicted = ~file["valid"][:]
    timeline = backdrops.load_timeline(network.run, network.atlas, contrast)
    return replace(timeline, skipped=predicted, skipped_label="only predicted")


def _draw(
    network: DynamicNetwork, contrast: str | None, titles: dict[Edge, str], abreast: int = 2
) -> Picture:
    def read(file: StoredFile, name: str) -> list[Floats]:
        with file.trajectory() as data:
            return [data[name][:, target, source] for target, source in titles]

    dynamic = network.file("relmat", desc="dynamic")
    window = next(iter(network.find("relmat", desc="window")), None)
    baselines = read(window, "mean") if window else [None] * len(titles)
    curves = zip(
        titles.values(), read(dynamic, "mean"), read(dynamic, "sd"), baselines, strict=True
    )
    return timecourses.trajectories(
        _timeline(network, contrast),
        [timecourses.Trajectory(*curve) for curve in curves],
        network.unit,
        network.edge_key,
        abreast=abreast,
    )


def _leading_edges(network: DynamicNetwork) -> list[Edge]:
    """Take turns between the edges that change, that are large, that vary, and that come close."""
    tables = network.tests.values()
    rankings = [
        *(changing(table) for table in tables),
        network.strongest(network.matrix, MOST_ROWS),
        _varying(network),
        *(table.ranked("p") for table in tables),
    ]
    turns = (edges[rank] for rank in range(MOST_ROWS) for edges in rankings if rank < len(edges))
    return list(dict.fromkeys(turns))


def edge_picker(network: DynamicNetwork) -> Blocks:
    """Pack the trajectories for the page's script."""
    leading = _leading_edges(network)
    dynamic = network.file("relmat", desc="dynamic")
    with dynamic.trajectory() as file:
        packed = packing.pack(file["mean"], file["sd"], leading, network.budget)
    timeline = _timeline(network, None)
    contrasts: list[str | None] = [*stored.formed_designs(network.run, network.atlas)]
    shadings = [
        {"name": name, "shades": list(map(asdict, _timeline(network, name).shading()))}
        for name in contrasts or [None]
    ]
    data = {
        "nodes": network.nodes,
        "directed": network.directed,
        "link": network.link,
        "edgeKey": network.edge_key,
        "unit": network.unit,
        "bandSds": timecourses.BAND_SDS,
        "first": leading[0] if leading else (1, 0),
        "start": timeline.time[0],
        "interval": (timeline.time[-1] - timeline.time[0]) / (len(timeline.time) - 1),
        "volumes": len(timeline.time),
        "shadings": shadings,
        "file": dynamic.path.name,
        **asdict(packed),
    }
    yield Picker(_picker_caption(packed, len(timeline.time)), data)


def _picker_caption(packed: packing.Packed, n_volumes: int) -> str:
    text = "Choose any edge here, or click a cell of a matrix or a row of a table."
    whole, leading = packed.everything, counted(len(packed.leading_edges), "leading edge")
    if whole and whole.width == 1:
        return text
    if whole is None:
        others = "left out"
    elif whole.width == n_volumes:
        others = "shown as their mean over the run"
    else:
        others = f"averaged over {whole.width} volumes at a time, which hides faster changes"
    return (
        f"{text} To keep the page small, {leading} (smallest p, widest range, largest mean) have "
        f"every volume; the others are {others}. The HDF5 file holds all of them in full."
    )
