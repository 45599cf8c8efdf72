"""Putting new group results in the place of earlier ones, and saying what they were."""

from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

from bidsapp.core.errors import DataError
from bidsapp.core.names import split_name
from bidsapp.core.settings import Settings
from bidsapp.derivatives.names import sidecar_path
from bidsapp.derivatives.schema.group import FAMILY
from bidsapp.derivatives.store import StoredFile, StoredRun, list_group_paths, stored_groups
from bidsapp.derivatives.writer import Writer
from bidsapp.group.census import COMBINED_ENTITIES, label_request, selected, selection_filters


def replace_results(settings: Settings, writers: Sequence[Writer]) -> tuple[list[Path], list[str]]:
    """Remove the earlier results of the selected tasks and spaces, then commit the new ones.

    In that order a kill leaves files missing, but never old ones among new ones. Returns the new
    files, and a warning for each cohort whose results were of another request.
    """
    staged = {path for out in writers for path in out.seal()}
    earlier = earlier_results(settings)
    before = {group.name: _request(group) for group in earlier}
    # The quality table goes first and comes last, so that it marks a complete set.
    files = (file for group in earlier for file in group.files)
    for file in sorted(files, key=lambda file: file.suffix != "quality"):
        file.path.unlink(missing_ok=True)
    _remove_lone_sidecars(settings.output_dir / "group")
    # The report's figures show the earlier results, and --no-report would not draw them again.
    folder = settings.output_dir / "group/figures"
    for figure in (*list_group_paths(folder, "_figure.svg"), *folder.glob("group_*_figure.svg")):
        figure.unlink()
    written = [path for out in writers for path in out.commit()]

    after = {group.name: _request(group) for group in earlier_results(settings)}
    warnings = []
    for group in earlier:
        old, new = before[group.name], after.get(group.name)
        gone = sum(file.path not in staged for file in group.files)
        if new is None:
            warnings.append(
                f"Removed the earlier results {group.name}: their runs are not selected."
            )
        elif old != new or gone:
            changes = [f"{k} {old.get(k)}, now {v}" for k, v in new.items() if old.get(k, v) != v]
            changes += [f"{gone} files that no longer apply are removed"] if gone else []
            text = "; ".join(changes) or "they were incomplete"
            warnings.append(f"Replaced the earlier results {group.name}: {text}.")
    return written, warnings


def earlier_results(settings: Settings) -> list[StoredRun]:
    """Return the group results that this request replaces, without the user's own files.

    Those of other sessions and of other pairs stay.
    """
    labels = label_request(settings)
    unheeded = {*COMBINED_ENTITIES, *labels}
    filters = [found for found in selection_filters(settings) if found.key not in unheeded]
    groups = [
        StoredRun(group.entities, tuple(filter(_is_ours, group.files)))
        for group in stored_groups(settings.output_dir)
        if selected(group.entities, filters) and _label_group(group) == labels
    ]
    return [group for group in groups if group.files]


def _label_group(group: StoredRun) -> dict[str, str]:
    """Return what `label_request` gave for the request that wrote these results."""
    keys = ["ses", "contrast", *(["task"] if group.pair and group.pair.key == "task" else [])]
    return {key: group.entities[key] for key in keys if key in group.entities}


def _remove_lone_sidecars(folder: Path) -> None:
    """Remove the sidecars that we wrote and whose data is gone, now or by an earlier kill."""
    described = {sidecar_path(path) for path in list_group_paths(folder) if path.suffix != ".json"}
    for path in set(list_group_paths(folder, ".json")) - described:
        if _is_ours(StoredFile(path, *split_name(path.name))):
            path.unlink()


def _is_ours(file: StoredFile) -> bool:
    if file.extension not in {".tsv", ".nii.gz", ".dscalar.nii", ".json"}:
        return False
    try:
        return bool(file.sidecar.get("Software") == "boldyn")
    except DataError:
        return file.suffix in {result.suffix for result in FAMILY.results}


def _request(group: StoredRun) -> dict[str, str]:
    """Spell out what a cohort's results were made from; empty if that cannot be read."""
    quality = group.get("quality")
    try:
        sidecar: Mapping[str, Any] = quality.sidecar if quality else {}
        facts = {
            "subjects": sidecar["NumberOfSubjects"],
            "runs": sidecar["NumberOfRuns"],
            **sidecar["Settings"],
            "random seed": sidecar["RandomSeed"],
            "checksum of the participant results": sidecar["SourceChecksum"],
        }
    except (DataError, KeyError):
        return {}
    return {key: _spelled(value) for key, value in facts.items()}


def _spelled(value: object) -> str:
    if isinstance(value, list):
        return " ".join(map(str, value[:8])) + (" ..." if len(value) > 8 else "") or "none"
    return "not given" if value is None else str(value)
