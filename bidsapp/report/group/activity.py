"""The group's maps: how many subjects are active, and the tests across them."""

from collections.abc import Iterator
from functools import partial

import numpy as np

from bidsapp.derivatives.store import StoredRun
from bidsapp.report.content import Blocks, Figure, Finding, Section, build_section
from bidsapp.report.figures import colours
from bidsapp.report.group.tests import GroupTest, sections_by_term
from bidsapp.report.sections.maps import Maps, limit_notes, surface_note
from bidsapp.report.wording import counted, passing


def map_sections(run: StoredRun) -> Iterator[Section]:
    """Show the share of active subjects and each test of the voxels, term by term."""
    maps = Maps(run)

    def build(title: str, term: str | None, tests: list[GroupTest]) -> Section:
        parts = {test.file.path.name: partial(_voxel_test, test=test) for test in tests}
        if term is None:
            first = {"the summary": _summary, "the kind of map": surface_note, "the share": _share}
            return build_section(title, maps, {**first, **parts, "the mean map": _mean})
        return build_section(title, maps, parts)

    files = sorted(run.find("statmap", meas=None, stat="logp"), key=lambda file: len(file.entities))
    return sections_by_term("Activity", files, build)


def _summary(maps: Maps) -> Blocks:
    facts = maps.mask_file.sidecar
    yield from limit_notes(
        facts.get("Threshold", facts["ParticipantSettings"]["ActivityThreshold"])
    )
    if not maps.run.get("statmap", stat="logp", contrast=None, desc=None):
        found = passing(facts["ActiveVoxels"], facts["AnalysedVoxels"], maps.noun)
        yield Finding(f"Active {maps.noun}s", "", f"{found}. {facts['Rule']}")


def _share(maps: Maps) -> Blocks:
    share, count = maps.values("fraction"), maps.mask_file.sidecar["NumberOfSubjects"]
    if (share > 0).any():
        yield Figure(
            "stat-fraction_desc-map",
            "How many subjects are active",
            f"Among those who have the {maps.noun}, of {counted(count, 'subject')} in all.",
            maps.draw(100 * share, share > 0, colours.HEAT, "Subjects (%)"),
        )


def _mean(maps: Maps) -> Blocks:
    yield Figure(
        "stat-snr_desc-map",
        "Mean signal-to-noise ratio",
        "The mean of r over subjects, without a threshold.",
        maps.draw(maps.values("snr"), maps.analysed, colours.COOL, "r (ratio of variances)"),
    )


def _voxel_test(maps: Maps, test: GroupTest) -> Blocks:
    contrast, facts = test.contrast, test.file.sidecar
    q = 10 ** -maps.values("logq", contrast, test.term)
    p_fwe = np.full_like(q, np.nan)
    if facts["Test"]["Permutations"]:
        # It can be exactly the level, as 50 of 1000, which its float32 logarithm would put below.
        p_fwe = (10 ** -maps.values("logpfwe", contrast, test.term)).round(7)
    inside = maps.analysed
    if contrast:
        topic, scope = "Amplitude of the slow level", f"contrast {contrast}"
        verbs = ("differs between ON and OFF", "differ between ON and OFF")
    else:
        topic, scope = f"Active {maps.noun}s" if test.is_mean else "Activity", ""
        verbs = ("is active across subjects", "are active across subjects")
    if test.kind != "adjusted":
        columns = {"q": q[inside], "p_fwe": p_fwe[inside]}
        if maps.run.get("statmap", meas=None, stat="n", contrast=contrast, desc=test.term):
            columns["n"] = np.unique(maps.values("n", contrast, test.term)[inside])
        yield test.finding(topic, scope, maps.noun, verbs, columns)
    passed = inside & test.significant(q, p_fwe)
    if passed.any():
        stat = "F" if test.kind == "omnibus" else "t"
        values = maps.values(stat, contrast, test.term)
        palette = colours.choose_palette(values[passed])
        null = facts["Test"]["Null"]
        against = f" It tests whether the mean activity score z exceeds {null:g}." if null else ""
        yield Figure(
            f"{f'contrast-{contrast}_' if contrast else ''}stat-{stat}_desc-map{test.tag}",
            test.title(", ".join(filter(None, (topic, scope)))),
            f"The {stat} statistic across subjects, where {test.rule}.{against}",
            maps.draw(values, passed, palette, f"{stat} statistic"),
        )
