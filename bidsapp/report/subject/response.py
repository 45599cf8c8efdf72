"""The task responses of one run, or of a subject's runs together."""

from collections.abc import Callable, Sequence
from functools import partial
from typing import TypeVar

import numpy as np

from bidsapp.derivatives.schema import response as schema
from bidsapp.derivatives.store import StoredRun
from bidsapp.report import stored
from bidsapp.report.clusters import describe_clusters, tabulate_clusters
from bidsapp.report.content import (
    MOST_ROWS,
    Blocks,
    Detail,
    Figure,
    Finding,
    Note,
    Section,
    Table,
    build_section,
    first_rows,
)
from bidsapp.report.figures import colours
from bidsapp.report.responses import MapResponse, NodeResponse, combine_maps, combine_nodes
from bidsapp.report.sections.maps import Maps
from bidsapp.report.sections.responses import draw_regions, label_axis
from bidsapp.report.wording import contrast_words, listed, passing, signed, spread

TITLE = "Task response"

_MOST_FIGURES = 3  # of maps, and of regions

Response = TypeVar("Response", MapResponse, NodeResponse)


def has_response(run: StoredRun) -> bool:
    """Tell whether the run's response was tested, or could not be."""
    return bool(stored.entity_values(run, "contrast", meas="response"))


def response_section(runs: Sequence[StoredRun], *, brief: bool = False) -> Section:
    """Show where the runs, combined, respond to each contrast.

    A `brief` section is that of one run among several, and only gives its counts.
    """
    parts: dict[str, Callable[[Sequence[StoredRun]], Blocks]] = {
        "the maps": partial(_show_maps, brief=brief),
        "the regions": partial(_show_nodes, brief=brief),
        "the untested contrasts": _list_untested,
    }
    return build_section(TITLE, runs, parts)


def _show_maps(runs: Sequence[StoredRun], *, brief: bool) -> Blocks:
    drawn = 0
    for response in _pick(combine_maps(runs), runs):
        maps = Maps(response.run)
        finding = _find(
            response, maps.noun, "", [] if brief else describe_clusters(response.clusters)
        )
        if brief:
            yield Note(f"Contrast {response.contrast}: {finding.text} {_tell_delay(response)}")
            continue
        yield finding
        if response.active.any() and (drawn := drawn + 1) <= _MOST_FIGURES:
            yield Figure(
                f"meas-response_contrast-{response.contrast}_stat-z_desc-map",
                f"Response, contrast {response.contrast}",
                f"{_describe(response)}, where it passes the false discovery rate.",
                maps.draw(np.nan_to_num(response.z), response.active, colours.DIVERGING, "z"),
            )
        files = stored.find_files(response.run, schema.CLUSTERS, contrast=response.contrast)
        yield from tabulate_clusters(
            f"Clusters, contrast {response.contrast}",
            response.clusters,
            "peak effect",
            files[0] if files and len(response.sources) == 1 else None,
            f" Effects are in {response.facts['Units']}.",
        )


def _show_nodes(runs: Sequence[StoredRun], *, brief: bool) -> Blocks:
    drawn = 0
    for response in _pick(combine_nodes(runs), runs):
        atlas, name = response.file.entities["atlas"], response.contrast
        effect, q = response.effect, response.q
        order = np.argsort(-np.abs(response.z), kind="stable")
        details = [
            Detail(response.nodes[row], f"{signed(effect[row])}, q = {q[row]:.2g}")
            for row in order[response.active[order]]
        ]
        finding = _find(response, "region", f"atlas {atlas}, ", details)
        if brief:
            yield Note(f"Contrast {name}, atlas {atlas}: {finding.text}")
            continue
        yield finding
        unit = label_axis(response.facts)
        if details and (drawn := drawn + 1) <= _MOST_FIGURES:
            picture, cut = draw_regions(
                response.nodes, effect, response.se, response.p, response.active, unit
            )
            yield Figure(
                f"atlas-{atlas}_meas-response_contrast-{name}_desc-regions",
                f"Response of the regions, contrast {name}",
                f"{cut}{_describe(response)}.",
                picture,
            )
        rows = order[:MOST_ROWS]
        numbers = {"effect": effect, "se": response.se, "p": response.p, "q": q}
        yield Table(
            f"Regions of {atlas}, contrast {name}",
            f"{first_rows(order.size, 'clearest')}Effects are in {response.facts['Units']}.",
            {
                "region": [response.nodes[row] for row in rows],
                **{header: values[rows].tolist() for header, values in numbers.items()},
            },
            response.file.path if len(response.sources) == 1 else None,
            marked=response.active[rows].tolist(),
            folded=True,
        )


def _pick(responses: Sequence[Response], runs: Sequence[StoredRun]) -> list[Response]:
    """Keep, of each contrast and atlas, the set of the most runs."""
    best: dict[tuple[str, str], Response] = {}
    for response in responses:
        key = response.contrast, response.file.entities.get("atlas", "")
        if key not in best or len(response.sources) > len(best[key].sources):
            best[key] = response
    own = (r for r in best.values() if r.facts.get("Atlas", {}).get("RunSpecific"))
    apart = list(own) if len(runs) > 1 else []
    return [response for response in best.values() if response not in apart]


def _find(response: Response, noun: str, where: str, details: Sequence[Detail]) -> Finding:
    count, total = int(response.active.sum()), int(np.isfinite(response.z).sum())
    higher = int((response.z[response.active] > 0).sum())
    text = f"{passing(count, total, noun)} {'respond' if count > 1 else 'responds'}"
    if count:
        sides = {"with a rise": higher, "with a fall": count - higher}
        ways = [way if n == count else f"{n:,} {way}" for way, n in sides.items() if n]
        text += f", {listed(ways)}"
    if count and response.joint is not None:
        text += " on average; a response to any one condition counts"
    n_runs = len(response.sources)
    combined = f"{n_runs} runs combined by their precision; " if n_runs > 1 else ""
    return Finding(
        f"Responding {noun}s",
        f"{where}contrast {response.contrast}",
        f"{text}.",
        count,
        details,
        basis=f"{combined}q ≤ {response.fdr:g}. {_tell_delay(response)}".strip(),
        comparable=noun == "region" and not response.facts["Atlas"]["RunSpecific"],
    )


def _tell_delay(response: Response) -> str:
    delays = [file.sidecar["ResponseDelay"] for _, file in response.sources]
    words = spread(delays).replace("-", "−")
    return f"The response was moved by {words} s." if any(delays) else ""


def _describe(response: Response) -> str:
    facts = response.facts
    if facts["ParametricColumn"]:
        return f"The change of the response with {facts['ParametricColumn']}"
    return f"The response to {contrast_words(facts)}"


def _list_untested(runs: Sequence[StoredRun]) -> Blocks:
    """Name the contrasts that no run could estimate, and the runs that were not combined."""
    reasons: dict[str, list[str | None]] = {}
    for run in runs:
        for file in (f for f in run.files if f.entities.get("meas") == "response"):
            reasons.setdefault(file.entities["contrast"], []).append(file.sidecar["Reason"])
    for name, found in reasons.items():
        if all(found):
            yield Finding(TITLE, f"contrast {name}", f"Not tested. {found[0]}")
    maps = combine_maps(runs)
    if len(maps) > len({response.contrast for response in maps}):
        yield Note(
            "Some runs differ in their voxels, units or contrasts, so only the largest matching "
            "set was combined."
        )
