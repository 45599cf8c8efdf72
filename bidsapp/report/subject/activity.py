"""Activity maps and clusters of one run."""

import numpy as np

from bidsapp.derivatives.store import StoredRun
from bidsapp.report import stored
from bidsapp.report.clusters import (
    FEWEST_VOXELS,
    Cluster,
    describe_clusters,
    find_clusters,
    tabulate_clusters,
)
from bidsapp.report.content import (
    Blocks,
    Figure,
    Finding,
    Parts,
    Section,
    build_section,
)
from bidsapp.report.figures import charts, colours
from bidsapp.report.sections.maps import Maps, limit_notes, surface_note
from bidsapp.report.wording import counted, listed, passing


def activity_section(run: StoredRun) -> Section:
    """Show where a run is active, how strongly, and how that follows each contrast."""
    parts: Parts[Maps] = {
        "the findings": _findings,
        "the kind of map": surface_note,
        "the maps": _maps,
        "the response maps": _responses,
        "the null": _null,
        "the clusters": _clusters,
    }
    return build_section("Activity without the design", Maps(run), parts)


def _findings(maps: Maps) -> Blocks:
    facts = maps.mask_file.sidecar
    active, analysed, threshold = facts["ActiveVoxels"], facts["AnalysedVoxels"], facts["Threshold"]
    share = f" ({100 * active / analysed:.2g}%)" if 0 < active < analysed else ""
    text = f"{passing(active, analysed, maps.noun)}{share} {'are' if active > 1 else 'is'} active"
    details = describe_clusters(list_active_clusters(maps))
    text += f", with {counted(len(details), 'cluster')} of {FEWEST_VOXELS} or more" * bool(details)
    topic, scope = f"Active {maps.noun}s", f"{threshold} threshold"
    yield Finding(topic, scope, f"{text}.", active, details, comparable=False)
    yield from limit_notes(threshold)


def _maps(maps: Maps) -> Blocks:
    snr, unit = maps.values("snr"), "r (ratio of variances)"
    if maps.active.any():
        yield Figure(
            "desc-active",
            f"Active {maps.noun}s",
            "The posterior mean of the signal-to-noise ratio r where the threshold is passed.",
            maps.draw(snr, maps.active, colours.HEAT, unit),
        )
    yield Figure(
        "stat-snr_desc-map",
        "Signal-to-noise ratio",
        f"The posterior mean of r in every analysed {maps.noun}, without a threshold.",
        maps.draw(snr, maps.analysed, colours.COOL, unit),
    )


def _null(maps: Maps) -> Blocks:
    if maps.run.get("statmap", meas=None, stat="z"):
        yield Figure(
            "stat-z_desc-histogram",
            "Scores against the run's own null",
            "The curve should follow the main peak. If it does not, or if there is no main peak, "
            "the empirical threshold's assumption fails. The end bins hold all further scores.",
            charts.score_histogram(
                maps.values("z")[maps.analysed], maps.active[maps.analysed], maps.noun
            ),
            folded=True,
        )


def _responses(maps: Maps) -> Blocks:
    for file in maps.run.find("statmap", stat="amplitude") if maps.active.any() else ():
        contrast = file.entities["contrast"]
        yield Figure(
            f"contrast-{contrast}_stat-amplitude_desc-map",
            f"ON minus OFF, contrast {contrast}",
            f"The difference in the smoothed level of the active {maps.noun}s; a description, "
            f"with no test of its own.{_timing(maps, contrast)}",
            maps.draw(stored.load_map(file), maps.active, colours.DIVERGING, "ON − OFF (SD)"),
        )


def _timing(maps: Maps, contrast: str) -> str:
    phrases = []
    for stat, words in (("timetopeak", "peaks after"), ("duration", "lasts")):
        if maps.run.get("statmap", stat=stat, contrast=contrast):
            seconds = maps.values(stat, contrast)[maps.active]
            if (seconds := seconds[seconds > 0]).size:
                phrases.append(f"{words} {np.median(seconds):.1f} s")
    return f" The median response {listed(phrases)}." if phrases else ""


def _clusters(maps: Maps) -> Blocks:
    file = maps.run.get("clusters", meas=None)
    yield from tabulate_clusters("Clusters", list_active_clusters(maps), "peak r", file)


def list_active_clusters(maps: Maps) -> list[Cluster]:
    """Return the clusters of the design-free mask; a tiny mask has no z, and is ranked by r."""
    snr = maps.values("snr")
    z = maps.values("z") if maps.run.get("statmap", meas=None, stat="z") else snr
    return find_clusters(maps.run, maps.mask_file, np.abs(z), snr, maps.active)
