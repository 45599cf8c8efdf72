"""What `--preprocess` did to a run."""

from typing import Any

import numpy as np

from bidsapp.core.errors import DataError
from bidsapp.derivatives.schema import Result
from bidsapp.derivatives.schema import preprocess as schema
from bidsapp.derivatives.store import StoredFile, StoredRun
from bidsapp.report import backdrops, stored
from bidsapp.report.content import Blocks, Figure, Finding, Note, Section, build_section
from bidsapp.report.figures import preprocess as figures
from bidsapp.report.figures.brain import Anatomy
from bidsapp.report.figures.timecourses import Timeline
from bidsapp.report.wording import counted


def preprocess_section(run: StoredRun) -> Section:
    """Show how well the template fits, and what motion left in the voxels."""
    parts = {"the summary": _summarise, "the outlines": _outline, "the carpet": _carpet}
    return build_section("Preprocessing", run, parts, folded=True)


def _require(run: StoredRun, result: Result[Any]) -> StoredFile:
    if files := stored.find_files(run, result):
        return files[0]
    raise DataError(f"The {result.pattern} file of {run.name} is missing. Run the analysis again.")


def _summarise(run: StoredRun) -> Blocks:
    facts = _require(run, schema.TRANSFORMS).sidecar
    if facts["Settings"]["Preprocess"] == "mni":
        fit = (
            f"Correlation with the template {facts['TemplateCorrelation']:.2f}, "
            f"Dice {facts['TemplateDice']:.2f}."
        )
        if facts["PoorRegistration"]:
            text = "The fit to MNI space is poor, so regions and maps may be misplaced."
            yield Finding("Registration", "MNI space", text, basis=fit, tone="caution")
        else:
            yield Note(f"The head fits MNI space as well as ordinary heads do. {fit}")
    timed = _require(run, schema.BOLD).sidecar["SliceTimingCorrected"]
    yield Note(
        f"Volumes were aligned with volume {facts['ReferenceVolume']}, counted from 0. "
        + ("Slice timing was corrected. " if timed else "No slice timing was corrected. ")
        + f"{counted(facts['NumberOfNonSteadyVolumes'], 'volume')} came before the steady state. "
        "Distortion was not corrected."
    )


def _outline(run: StoredRun) -> Blocks:
    head, affine = stored.reorient(_require(run, schema.REFERENCE).image())
    masks = {"brain mask": stored.load_map(_require(run, schema.MASK)) > 0}
    caption = "The mask should hold the brain, without eyes or scalp."
    for file in stored.find_files(run, schema.TISSUES):
        masks["the template's grey and white matter"] = np.isin(stored.load_map(file), (1, 2))
        caption += " The template's outline should follow its edge and the ventricles."
    anatomy = Anatomy(head, affine, np.logical_or.reduce(list(masks.values())))
    yield Figure("desc-outline", "Outlines", caption, figures.outlines(anatomy, masks))


def _carpet(run: StoredRun) -> Blocks:
    confounds, samples = (_require(run, each).table() for each in (schema.CONFOUNDS, schema.CARPET))
    names = (f"{kind}_{axis}" for kind in ("trans", "rot") for axis in "xyz")
    motion = np.column_stack([confounds.numbers(name) for name in names])
    if run.find("volumes"):
        timeline = backdrops.load_timeline(run, None)
    else:  # as when too much motion left nothing to analyse, which this figure explains
        facts = _require(run, schema.BOLD).sidecar
        times = facts["StartTime"] + facts["RepetitionTime"] * np.arange(len(motion))
        timeline = Timeline(times, np.zeros(len(times), bool))
    tissues = [name.partition("_")[0] for name in samples.columns]
    yield Figure(
        "desc-carpet",
        "Motion and voxels",
        "The head's position, above a sample of voxels before cleaning. A stripe through all of "
        "them is an artefact, of motion or breathing.",
        figures.carpet(timeline, motion, samples.values(), tissues),
    )
