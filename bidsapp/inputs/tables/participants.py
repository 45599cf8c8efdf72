"""participants.tsv, by subject label."""

import os
import re
from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path

from bidsapp.inputs.bids.datasets import open_datasets
from bidsapp.inputs.tables.reader import Table, read_table

_ID = "participant_id"


@dataclass(frozen=True)
class Participants:
    """The table, and the row of each subject label, which has no "sub-" prefix.

    A subject may have further rows, as for each session; `repeats` leads from them to the first.
    """

    table: Table
    rows: Mapping[str, int]
    repeats: Mapping[int, int]

    def row_of(self, label: str) -> int | None:
        """Return a subject's row, also where a spreadsheet has turned "007" into 7."""
        if label in self.rows:
            return self.rows[label]
        row = self.rows.get(label.lstrip("0") or "0") if label.isdecimal() else None
        return row if row is not None and str(self.table.text(_ID)[row]).isdecimal() else None


def read_participants(bids_dir: Path) -> Participants | None:
    """Read the participants.tsv of `bids_dir` or, for a derivative, of its source dataset."""
    path = _find(bids_dir)
    if path is None:
        return None
    table = read_table(path, required=[_ID])
    rows: dict[str, int] = {}
    repeats = {}
    for row, cell in enumerate(table.text(_ID)):
        if cell is None:
            raise table.error(row, _ID, "names nobody. Write it like sub-01, or delete the row")
        label = re.sub(r"^sub-", "", cell, flags=re.IGNORECASE)
        if rows.setdefault(label, row) != row:
            repeats[row] = rows[label]
    return Participants(table, rows, repeats)


def _find(bids_dir: Path) -> Path | None:
    roots = [bids_dir]
    if (bids_dir / "dataset_description.json").exists():
        roots += [
            dataset.root for dataset in open_datasets(bids_dir, ()) if dataset.origin == "linked"
        ]
    paths = (root / "participants.tsv" for root in roots)
    return next((path for path in paths if os.path.lexists(path)), None)
