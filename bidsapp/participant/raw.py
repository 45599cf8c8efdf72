"""Raw runs under `--preprocess`: their names before it, and their files after it."""

from dataclasses import replace
from pathlib import Path

from bidsapp.core.settings import Settings
from bidsapp.derivatives.formats import read_json
from bidsapp.derivatives.names import file_name, sidecar_path, source_entities
from bidsapp.derivatives.schema import preprocess as schema
from bidsapp.inputs.bids.pairing import RAW_WARNING
from bidsapp.inputs.bids.runs import Run

SPACE = "MNI152NLin2009aSym"


def needs_preprocessing(run: Run, settings: Settings) -> bool:
    """Tell whether a run is raw, and preprocessing is asked for."""
    return settings.preprocess is not None and run.kind == "image" and not run.preprocessed


def name_space(run: Run, settings: Settings) -> Run:
    """Give a run the space that it will be in, which names its results and chooses its atlas."""
    if not needs_preprocessing(run, settings):
        return run
    space = {"space": SPACE} if settings.preprocess == "mni" else {}
    warnings = tuple(warning for warning in run.warnings if warning != RAW_WARNING)
    return replace(run, entities={**run.entities, **space}, warnings=warnings)


def open_preprocessed(run: Run, folder: Path) -> Run:
    """Return the run as it is stored in `folder`, with the warnings of its preprocessing."""

    def locate(ending: str) -> Path:
        return folder / file_name(source_entities(run.entities), ending)

    path = locate(f"{schema.BOLD.pattern}.nii.gz")
    return replace(
        run,
        path=path,
        preprocessed=True,
        sidecars=(sidecar_path(path),),
        mask=locate(f"{schema.MASK.pattern}.nii.gz"),
        confounds=locate(schema.CONFOUNDS.pattern),
        warnings=(*run.warnings, *read_json(sidecar_path(path))["Warnings"]),
    )
