"""The columns of a confounds table under one set of names, whichever fMRIPrep wrote it."""

import re
from fnmatch import fnmatchcase

import numpy as np

from bidsapp.core.arrays import Floats
from bidsapp.core.strategies import COMPCOR, N_COMPCOR
from bidsapp.inputs.tables.delimited import fold
from bidsapp.inputs.tables.reader import Table, read_json

# Before version 1.2 the names were in camel case.
_OLD_NAMES = {
    "x": "trans_x",
    "y": "trans_y",
    "z": "trans_z",
    "rotx": "rot_x",
    "roty": "rot_y",
    "rotz": "rot_z",
    "whitematter": "white_matter",
    "globalsignal": "global_signal",
    "framewisedisplacement": "framewise_displacement",
    "stddvars": "std_dvars",
}
# These were numbered. Without a number, "tcompcor" is another column of the present format.
_OLD_SERIES = {
    "acompcor": "a_comp_cor_",
    "tcompcor": "t_comp_cor_",
    "nonsteadystateoutlier": "non_steady_state_outlier",
    "aromaaggrcomp": "aroma_motion_",
}
_SQUARE, _DERIVATIVE = "_power2", "_derivative1"


class ConfoundColumns:
    """A confounds table that also offers the derivatives and squares that it does not hold."""

    def __init__(self, table: Table) -> None:
        self.table = table
        self._written = {_present_name(name): name for name in table.columns if name}
        # R calls its row numbers X, which was also the name of trans_x.
        self._written |= {name: name for name in table.columns if name in self._written}

    def has(self, name: str) -> bool:
        """Tell whether a column exists or can be derived."""
        base = _base(name)
        return name in self._written or (base != name and self.has(base))

    def values(self, name: str) -> Floats:
        """Return a column, shape (volumes,); a derivative is NaN in its first row."""
        if name in self._written:
            return self.table.numbers(self._written[name])
        base = self.values(_base(name))
        return base**2 if name.endswith(_SQUARE) else np.diff(base, prepend=np.nan)

    def matching(self, pattern: str) -> list[str]:
        """Return the names that a name or shell pattern selects, in old or present spelling."""
        if pattern == COMPCOR:
            return self._leading_compcor()
        if self.has(name := _present_name(pattern)):
            return [name]
        return [
            name
            for name, written in self._written.items()
            if fnmatchcase(name, fold(pattern)) or fnmatchcase(fold(written), fold(pattern))
        ]

    def _leading_compcor(self) -> list[str]:
        """Return the first components of the combined white matter and CSF mask.

        Some versions number those of three masks in one sequence; the sidecar tells them apart.
        """
        names = self.matching(f"{COMPCOR}_*")
        sidecar = self.table.path.with_suffix(".json")
        described = read_json(sidecar) if sidecar.exists() or sidecar.is_symlink() else {}
        combined = [
            name
            for name in names
            if isinstance(entry := described.get(name), dict) and entry.get("Mask") == "combined"
        ]
        return (combined or names)[:N_COMPCOR]


def _present_name(name: str) -> str:
    name = fold(name)
    stem = re.sub(r"\d+$", "", name)
    if stem != name and stem in _OLD_SERIES:
        return _OLD_SERIES[stem] + name[len(stem) :]
    return _OLD_NAMES.get(name, name)


def _base(name: str) -> str:
    return name.removesuffix(_SQUARE if name.endswith(_SQUARE) else _DERIVATIVE)
