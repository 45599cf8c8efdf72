"""Atlases of spheres, and the table that lists them."""

import re
from dataclasses import dataclass
from pathlib import Path
from typing import ClassVar

import numpy as np
from nibabel.affines import apply_affine

from bidsapp.core.arrays import Floats, Ints
from bidsapp.core.errors import DataError, UnusableValueError
from bidsapp.core.limits import MAX_REGIONS, MAX_VOXELS, check_limit
from bidsapp.core.spaces import is_mni
from bidsapp.core.text import abridge
from bidsapp.inputs.atlases.base import Atlas, Placement, holds_text, name_column, unique_names
from bidsapp.inputs.atlases.label_tables import read_indices
from bidsapp.inputs.images.grids import Grid, VolumeGrid, nearest_index
from bidsapp.inputs.tables.delimited import fold
from bidsapp.inputs.tables.reader import Table, read_table

DEFAULT_RADIUS_MM = 5.0
_LARGEST_RADIUS_MM = 50.0
_FARTHEST_CENTRE_MM = 1000.0
_RADIUS = re.compile(r"radi(us|i)|^(r|rad)([\s_(\[]*mm[)\]]?)?$", re.IGNORECASE)
_OTHER_UNIT = re.compile(r"(?<![a-z])(cm|vox(els?)?)(?![a-z])", re.IGNORECASE)
_SIZE = re.compile(r"size|width|extent|fwhm|mm", re.IGNORECASE)
_TABLE_SPACES = {"mni": "MNI", "tal": "Talairach", "talairach": "Talairach"}


@dataclass(frozen=True, eq=False)
class Spheres:
    """Spheres in mm: `centres` (spheres, 3), `radii`, and the region of each, counted from 0."""

    centres: Floats
    radii: Floats
    owners: Ints

    run_kinds: ClassVar[tuple[str, ...]] = ("image",)

    def place(self, grid: Grid) -> Placement:
        """Give each region the voxels whose centres lie in any of its spheres."""
        if not isinstance(grid, VolumeGrid):
            raise UnusableValueError("it is a set of spheres, and the data are CIFTI")
        columns = np.full(grid.mask.shape, -1, np.int32)
        columns[tuple(grid.indices.T)] = np.arange(grid.n_voxels)
        members, coverage, centres = [], [], []
        for region in range(self.owners.max() + 1):
            own = self.owners == region
            balls = [
                _ball(centre, radius, grid)
                for centre, radius in zip(self.centres[own], self.radii[own], strict=True)
            ]
            voxels = np.unique(np.concatenate(balls), axis=0)
            in_view = ((voxels >= 0) & (voxels < grid.mask.shape)).all(axis=1)
            found = columns[tuple(voxels[in_view].T)]
            members.append(np.sort(found[found >= 0]))
            coverage.append(len(members[-1]) / max(len(voxels), 1))
            centres.append(self.centres[own].mean(axis=0))
        return Placement(members, np.array(coverage), np.array(centres))


def _ball(centre: Floats, radius: float, grid: VolumeGrid) -> Ints:
    """Return (voxels, 3) indices within a sphere, and that of the voxel at its centre.

    The grid is continued beyond the field of view, except along an axis one voxel thick.
    """
    inverse = np.linalg.inv(grid.affine)
    middle = nearest_index(apply_affine(inverse, centre))
    reach = np.ceil(radius * np.linalg.norm(inverse[:3, :3], axis=1) + 0.5)
    if np.prod(2 * reach + 1) > MAX_VOXELS:
        raise UnusableValueError(
            f"the image's voxels are far too small for spheres of {radius:g} mm"
        )
    offsets = np.indices(2 * reach.astype(int) + 1).reshape(3, -1).T - reach.astype(int)
    voxels = middle + offsets
    distance = np.linalg.norm(apply_affine(grid.affine, voxels) - centre, axis=1)
    voxels = voxels[(distance <= radius + 1e-6) | ~offsets.any(axis=1)]
    return voxels[~voxels[:, np.array(grid.mask.shape) == 1].any(axis=1)]


def read_sphere_atlas(path: Path, label: str, space: str | None) -> Atlas:
    """Read a table with x, y and z in mm, and optionally a name, a radius and an index."""
    try:
        table = read_table(path, required=("x", "y", "z"))
    except DataError as error:
        raise DataError(
            f"{error} (A table given as an atlas lists spheres. For a label atlas, give its image.)"
        ) from error
    if not len(table):
        raise DataError(f"{path} lists no sphere. Give one row for each, with x, y and z in mm.")
    check_limit(path, len(table), MAX_REGIONS, "spheres")
    centres = np.column_stack([table.numbers(axis) for axis in "xyz"])
    for row, axis in np.argwhere(~(np.abs(centres) <= _FARTHEST_CENTRE_MM))[:1]:
        raise table.error(row, "xyz"[axis], "is not a position in the head. Give millimetres")
    indices = read_indices(table, "index") if table.has("index") else range(1, len(table) + 1)
    column = name_column(table)
    names, renamed = unique_names(
        table.text(column) if column else [None] * len(table), indices, path
    )
    radius = _find_radius_column(table)
    return Atlas(
        label=label,
        source=str(path),
        files=(path,),
        names=names,
        indices=tuple(indices),
        space=_read_space(table) or space,
        regions=Spheres(centres, _read_radii(table, radius), np.arange(len(table))),
        warnings=table.warnings + renamed + _name_unused_columns(table, column, radius),
    )


def _read_space(table: Table) -> str | None:
    """Return the space that a column `space` gives all spheres, as in tables of meta-analyses."""
    cells = table.text("space") if table.has("space") else []
    spaces = sorted({_TABLE_SPACES.get(cell.lower(), cell) for cell in cells if cell})
    if len(spaces) > 1 and not all(map(is_mni, spaces)):
        raise DataError(f"{table.path} mixes the spaces {abridge(spaces)}. Convert them to one.")
    return spaces[0] if spaces else None


def _find_radius_column(table: Table) -> str | None:
    columns = [name for name in table.columns if _RADIUS.search(name)]
    # A column `r` is a correlation if it stays within 1, or stands beside a spelt-out radius.
    columns = [name for name in columns if name.lower() != "r"] or [
        name for name in columns if not holds_text(table, name) and (table.numbers(name) > 1).any()
    ]
    unfit = [name for name in columns if _OTHER_UNIT.search(name) or len(columns) > 1]
    if not columns:
        unfit = [name for name in table.columns if "diam" in name.lower()]
    if unfit:
        raise DataError(
            f"{table.path} gives the spheres' size as {abridge(map(repr, unfit))}. Give a "
            "'radius' in mm instead, in one column."
        )
    return columns[0] if columns else None


def _name_unused_columns(table: Table, name: str | None, radius: str | None) -> tuple[str, ...]:
    """Warn of columns that may have been meant as the radius, the names or weights."""
    others = [
        column
        for column in table.columns
        if column and fold(column) not in {"x", "y", "z", "index", "space", fold(name or "")}
    ]
    doubts = {
        f"Every radius is {DEFAULT_RADIUS_MM:g} mm; call a column 'radius' to set it": [
            c for c in others if not radius and (_SIZE.search(c) or _RADIUS.search(c))
        ],
        "The regions are named by number; call a column 'name' to name them": [
            c for c in others if not name and holds_text(table, c)
        ],
        "A region is the plain mean of its voxels": [c for c in others if "weight" in c.lower()],
    }
    return tuple(
        f"The column {abridge(map(repr, columns))} of {table.path.name} is not used. {result}."
        for result, columns in doubts.items()
        if columns
    )


def _read_radii(table: Table, column: str | None) -> Floats:
    if column is None:
        return np.full(len(table), DEFAULT_RADIUS_MM)
    radii = np.nan_to_num(table.numbers(column), nan=DEFAULT_RADIUS_MM)
    for row in np.flatnonzero((radii < 0) | (radii > _LARGEST_RADIUS_MM))[:1]:
        raise table.error(row, column, f"is not from 0 to {_LARGEST_RADIUS_MM:g} mm. Correct it")
    return radii
