"""The top of the output folder: its description, and links to the datasets it draws on."""

import os
import re
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

from bidsapp import __version__
from bidsapp.core.errors import OutputError
from bidsapp.derivatives.atomic import locked, write_bytes, write_text
from bidsapp.derivatives.formats import DIRECTION, FORMAT_VERSION, encode_json, read_json
from bidsapp.derivatives.schema import list_results

DESCRIPTION = "dataset_description.json"
BIDS_VERSION = "1.11.0"

_SUFFIXES = {result.suffix for result in list_results() if result.level == "participant"}
# Released BIDS has no names for these yet. The validator mishandles a trailing slash.
_IGNORED = (
    *("*.html", "logs", "log", "figures", "group"),
    *(f"*_{suffix}.*" for suffix in sorted(_SUFFIXES - {"bold", "dseg", "mask"})),
    *("*.dscalar.nii", "*.dlabel.nii", "*_space-fsLR_*", "*_meas-response_*"),
)

_README = f"""\
Derivatives written by boldyn: which regions are active, how they are coupled, and how that changes
with the task.

sub-<X>.html, group.html   Start here: findings, warnings and figures.
sub-<X>/[ses-<Y>/]func/    Each run's series, matrices, edge tests and maps.
group/                     Means and tests across subjects.
logs/CITATION.md           A methods paragraph for the settings that were used.

Every data file has a JSON sidecar with its sources, units, settings and warnings.
In every matrix, {DIRECTION}.
"""


def check_output_folder(output_dir: Path, inputs: Sequence[Path]) -> None:
    """Refuse an output folder that is an input, lies among its data, or is another dataset's."""
    target = output_dir.resolve()
    for root in (path.resolve() for path in inputs):
        inside = target.is_relative_to(root) and target.relative_to(root).parts[:1]
        if target == root or (inside and inside[0].startswith("sub-")):
            raise OutputError(
                f"The output folder {output_dir} is part of the input {root}, which boldyn never "
                f"writes to. Choose another, such as {root / 'derivatives' / 'boldyn'}."
            )
    if (output_dir / DESCRIPTION).exists() and not _is_ours(read_json(output_dir / DESCRIPTION)):
        raise OutputError(
            f"{output_dir} holds a dataset that boldyn did not write, as its {DESCRIPTION} shows. "
            "Choose a new or empty output folder."
        )


def _is_ours(description: Mapping[str, Any]) -> bool:
    return "FormatVersion" in description and "boldyn" in str(description.get("GeneratedBy"))


def describe_dataset(output_dir: Path, inputs: Sequence[Path]) -> dict[Path, str]:
    """Write the top-level files; return the name under which each input dataset is linked.

    Links that other jobs made are kept, so the sources of earlier results still resolve.
    """
    path = output_dir / DESCRIPTION
    with locked(path):
        links: dict[str, str] = read_json(path).get("DatasetLinks", {}) if path.exists() else {}
        names = {root: _link(links, root, output_dir) for root in inputs}
        description = {
            "Name": "boldyn: activity and time-varying connectivity",
            "BIDSVersion": BIDS_VERSION,
            "DatasetType": "derivative",
            "GeneratedBy": [{"Name": "boldyn", "Version": __version__}],
            "SourceDatasets": [{"URL": f"bids:{name}:."} for name in links],
            "DatasetLinks": links,
            "HowToAcknowledge": "Use the methods paragraph and citations in logs/CITATION.md.",
            "FormatVersion": FORMAT_VERSION,
        }
        write_bytes(path, encode_json(description))
        if not (output_dir / "README").exists():
            write_text(output_dir / "README", _README)
        _extend_ignore_list(output_dir / ".bidsignore")
    return names


def _extend_ignore_list(path: Path) -> None:
    present = path.read_text(errors="replace").splitlines() if path.exists() else []
    write_text(path, "".join(f"{line}\n" for line in dict.fromkeys([*present, *_IGNORED])))


def _link(links: dict[str, str], root: Path, output_dir: Path) -> str:
    """Return the name that `links` has for `root`, adding one if there is none."""
    target = Path(os.path.relpath(root.resolve(), output_dir.resolve())).as_posix()
    stem = re.sub(r"[^A-Za-z0-9]", "", root.resolve().name) or "source"
    name, number = stem, 1
    while links.setdefault(name, target) != target:
        number += 1
        name = f"{stem}{number}"
    return name


def bids_uri(path: Path, names: Mapping[Path, str]) -> str:
    """Return the BIDS URI of an input file, within the innermost dataset that holds it."""
    root = max((root for root in names if path.is_relative_to(root)), key=lambda r: len(r.parts))
    return f"bids:{names[root]}:{path.relative_to(root).as_posix()}"
