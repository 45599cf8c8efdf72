"""File names of the derivatives."""

from collections.abc import Mapping
from pathlib import Path

from bidsapp.core.names import join_entities, split_name

# Entities that describe a result, not the acquisition it came from.
RESULT_ENTITIES = frozenset({"atlas", "seg", "scale", "meas", "stat", "contrast", "desc"})
_AFTER_ATLAS = ("res", "den", "label")


def source_entities(entities: Mapping[str, str]) -> dict[str, str]:
    """Keep the entities that name the acquisition and its space: `<src>` in the docs."""
    return {key: value for key, value in entities.items() if key not in RESULT_ENTITIES}


def file_name(source: Mapping[str, str], ending: str) -> str:
    """Put an ending after the source's entities.

    A label image is a released BIDS type, whose `atlas` must stand before `res`.

    >>> file_name({"sub": "1", "res": "2"}, "atlas-a_dseg.tsv")
    'sub-1_atlas-a_res-2_dseg.tsv'
    """
    entities, suffix, extension = split_name(ending)
    merged = {**source, **entities}
    if suffix == "dseg":
        merged |= {key: merged.pop(key) for key in _AFTER_ATLAS if key in merged}
    return f"{join_entities(merged)}_{suffix}{extension}"


def run_folder(output_dir: Path, entities: Mapping[str, str]) -> Path:
    """Return the `func` folder of a run."""
    levels = [f"{key}-{entities[key]}" for key in ("sub", "ses") if key in entities]
    return output_dir.joinpath(*levels, "func")


def sidecar_path(path: Path) -> Path:
    """Return the JSON file of the same stem."""
    return path.with_name(path.name.partition(".")[0] + ".json")
