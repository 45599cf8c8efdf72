"""A run's timing, motion and censoring, and its regions with their series."""

from dataclasses import dataclass

import numpy as np

from bidsapp.derivatives.store import StoredFile, StoredRun
from bidsapp.report import backdrops, stored
from bidsapp.report.content import Blocks, Figure, Note, Section, Table, build_section
from bidsapp.report.figures import brain, timecourses
from bidsapp.report.wording import contrast_words, counted, listed, number, short_labels

_MOST_REGION_ROWS = 500
_MOST_TILES = 20


def volumes_section(run: StoredRun) -> Section:
    """Describe what was kept, what was removed and how the contrasts fall."""
    parts = {"the timing": _timing, "motion": _motion}
    return build_section("Motion and censoring", run, parts, folded=True)


def _timing(run: StoredRun) -> Blocks:
    for file in run.find("volumes"):
        facts = file.sidecar
        atlas = file.entities.get("atlas")
        several = len(run.find("volumes")) > 1
        yield Note(
            f"{f'Atlas {atlas}: ' if several else ''}{facts['NumberOfVolumesKept']} of "
            f"{facts['NumberOfVolumes']} volumes are kept, {facts['RepetitionTime']:g} s apart. "
            f"Removing the mean, {counted(facts['NumberOfDriftRegressors'], 'drift')} and "
            f"{counted(len(facts['ConfoundColumns']), 'confound')} leaves "
            f"{facts['DegreesOfFreedom']} degrees of freedom."
        )
        for name, design in stored.formed_designs(run, atlas).items():
            sides = design.sidecar
            yield Note(
                f"Contrast {name} compares {contrast_words(sides)}: {sides['NumberOfVolumesOn']} "
                f"ON and {sides['NumberOfVolumesOff']} OFF volumes, after the haemodynamic delay "
                "and censoring."
            )


def _motion(run: StoredRun) -> Blocks:
    for file in run.find("volumes"):
        atlas = file.entities.get("atlas")
        timeline, shading = backdrops.shaded_timeline(run, atlas)
        displacement = file.table().numbers("framewise_displacement")
        measured = np.isfinite(displacement).any()
        if not measured:
            yield Note("The input has no estimate of head motion.")
        threshold = file.sidecar["FramewiseDisplacementThreshold"]
        if measured or timeline.skipped.any():
            yield Figure(
                f"atlas-{atlas}_desc-motion" if atlas else "desc-motion",
                "Head motion" if measured else "Censored volumes",
                f"Censored volumes keep their place and enter no estimate.{shading}",
                timecourses.motion(timeline, displacement, threshold),
            )


@dataclass(frozen=True)
class _Atlas:
    run: StoredRun
    label: str

    @property
    def regions(self) -> StoredFile:
        return stored.require(self.run, "nodeindices", atlas=self.label)


def regions_section(run: StoredRun, atlas: str) -> Section:
    """Show where an atlas's regions lie and what their series look like."""
    parts = {"the brain figure": _places, "the series": _series, "the table": _region_table}
    return build_section(f"Regions: {atlas}", _Atlas(run, atlas), parts, folded=True)


def _places(atlas: _Atlas) -> Blocks:
    mean = atlas.run.get("boldmap", stat="mean")
    if not mean or stored.is_cifti(mean):
        yield Note("The input gives these regions no place in a volume, so no brain is drawn.")
        return
    table, anatomy = atlas.regions.table(), backdrops.load_anatomy(atlas.run)
    if len(table) <= _MOST_TILES:
        files = atlas.run.find("dseg", atlas=atlas.label)
        (labels,) = (stored.load_map(file) for file in files if file.extension != ".tsv")
        what = "The voxels of each region"
        picture = brain.extents(anatomy, labels, short_labels(table.text("name")))
    else:
        coordinates = np.column_stack([table.numbers(axis) for axis in "xyz"])
        what = "Centres of the regions"
        picture = brain.centres(anatomy, coordinates, table.numbers("usable") == 1)
    caption = f"{what}, seen through the run's mean image."
    yield Figure(f"atlas-{atlas.label}_desc-regions", "Regions on the brain", caption, picture)


def _series(atlas: _Atlas) -> Blocks:
    table = stored.require(atlas.run, "timeseries", atlas=atlas.label, stat="mean").table()
    timeline, shading = backdrops.shaded_timeline(atlas.run, atlas.label)
    yield Figure(
        f"atlas-{atlas.label}_desc-series",
        "Regional series",
        f"Regional means, cleaned and z-scored, on one scale.{shading}",
        timecourses.regional_series(timeline, table.values(), short_labels(table.columns)),
    )


def _region_table(atlas: _Atlas) -> Blocks:
    table = atlas.regions.table()
    names, usable = table.text("name"), table.numbers("usable") == 1
    if not usable.all():
        lost = (name for name, kept in zip(names, usable, strict=True) if not kept)
        yield Note(f"Not usable, and n/a in every result: {listed(lost, 10)}.")
    headers = {"coverage": "coverage", "n_voxels": "voxels", **{a: f"{a} (mm)" for a in "xyz"}}
    numbers = {header: table.numbers(column) for column, header in headers.items()}
    columns = {
        "number": range(1, len(names) + 1),
        "name": names,
        "usable": ["yes" if kept else "no" for kept in usable],
        **{
            header: values.tolist()
            for header, values in numbers.items()
            if np.isfinite(values).any()
        },
    }
    yield Table(
        "Regions",
        f"{number(usable.sum())} of {counted(len(names), 'region')} are usable.",
        {header: cells[:_MOST_REGION_ROWS] for header, cells in columns.items()},
        atlas.regions.path,
        folded=True,
    )
