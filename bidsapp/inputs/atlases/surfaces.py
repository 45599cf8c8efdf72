"""Label files of the cortical surface, one a hemisphere, joined into one atlas."""

from pathlib import Path
from typing import NamedTuple

import nibabel as nib
import numpy as np

from bidsapp.core.arrays import Floats
from bidsapp.core.errors import DataError
from bidsapp.inputs.atlases.base import Atlas
from bidsapp.inputs.atlases.label_tables import doubt_background, find_label_table, read_label_names
from bidsapp.inputs.atlases.labels import build_label_atlas, round_labels, warn_unnamed
from bidsapp.inputs.images.files import blame_file, check_present
from bidsapp.inputs.images.gifti import (
    build_axis,
    name_other_hemisphere,
    open_gifti,
    read_hemisphere,
)


class _Half(NamedTuple):
    """One hemisphere: each vertex's label, and the names of the labels above 0."""

    side: str
    values: Floats
    names: dict[int, str | None]
    files: tuple[Path, ...]
    warnings: tuple[str, ...]

    @property
    def present(self) -> set[int]:
        return set(np.unique(self.values[self.values > 0]).astype(int).tolist())


def list_hemispheres(path: Path) -> list[Path]:
    """Return a label file and, if it lies beside it, that of the other hemisphere; left first."""
    other = name_other_hemisphere(path)
    return sorted({path, other} if other.exists() or other.is_symlink() else {path})


def read_surface_atlas(path: Path, label: str, space: str | None) -> Atlas:
    """Read a `.label.gii` or a FreeSurfer `.annot`, with its other hemisphere."""
    halves = [_read_half(file) for file in list_hemispheres(path)]
    warnings = tuple(warning for half in halves for warning in half.warnings)
    if len(halves) == 1:
        warnings += (f"{path.name} has no file for the other hemisphere beside it.",)
    elif _share_labels(*halves):
        halves = _set_apart(*halves)
    return build_label_atlas(
        tuple(dict.fromkeys(file for half in halves for file in half.files)),
        label,
        space,
        values=np.concatenate([half.values for half in halves]),
        listed={key: name for half in halves for key, name in half.names.items()},
        place=build_axis([half.side for half in halves], [len(half.values) for half in halves]),
        warnings=warnings,
    )


def _read_half(path: Path) -> _Half:
    side, values, names = _read_annotation(path) if path.suffix == ".annot" else _read_gifti(path)
    values = round_labels(path, np.maximum(values.astype(np.float32), 0))  # -1 is no label
    half = _Half(side, values, {k: name for k, name in names.items() if k > 0}, (path,), ())
    if any(half.names.values()):
        return half._replace(warnings=doubt_background(path, names.get(0)))
    if table := find_label_table(path):
        listed, warnings = read_label_names(table, sorted(half.present))
        return half._replace(names=listed, files=(path, table), warnings=warnings)
    return half._replace(warnings=(warn_unnamed(path),))


def _read_gifti(path: Path) -> tuple[str, np.ndarray, dict[int, str | None]]:
    side, image = open_gifti(path)
    values = image.darrays[0].data.squeeze()
    if len(image.darrays) != 1 or values.ndim != 1:
        raise DataError(f"The atlas {path} holds several maps. Give one map of labels.")
    labels = image.labeltable.labels
    return side, values, {int(row.key): getattr(row, "label", None) for row in labels}


def _read_annotation(path: Path) -> tuple[str, np.ndarray, dict[int, str | None]]:
    check_present(path)
    if not (side := read_hemisphere(path)):
        raise DataError(f"{path} states no hemisphere. Begin its name with lh. or rh.")
    with blame_file(path, "is not a readable FreeSurfer annotation"):
        values, _, names = nib.freesurfer.read_annot(path)
    return side, values, {key: name.decode(errors="replace") for key, name in enumerate(names)}


def _share_labels(left: _Half, right: _Half) -> bool:
    """Tell whether one number stands for a region in each hemisphere."""
    renamed = any(right.names.get(key, name) != name for key, name in left.names.items())
    return renamed or bool(left.present & right.present)


def _set_apart(left: _Half, right: _Half) -> list[_Half]:
    """Put the right hemisphere's numbers after the left's, and tell equal names apart."""
    offset = max(left.present | left.names.keys())
    shared = set(left.names.values()) & set(right.names.values())
    return [
        half._replace(
            values=np.where(half.values > 0, half.values + shift, 0),
            names={
                key + shift: f"{half.side}_{name}" if name and name in shared else name
                for key, name in half.names.items()
            },
        )
        for half, shift in ((left, 0), (right, offset))
    ]
