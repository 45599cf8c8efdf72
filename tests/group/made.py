"""Participant results that are written directly, with known values and at no cost."""

import nibabel as nib
import numpy as np

from bidsapp.core.names import split_entities
from bidsapp.derivatives.names import run_folder
from bidsapp.derivatives.writer import Writer

NODES = ["A", "NA", "007", "=D"]
SPACE = "space-MNI152NLin6Asym"
AFFINE = np.diag([2.0, 2, 2, 1])


def store(study, run, files, *, volumes=100, nodes=NODES, **keys):
    """Write a run's `files` by ending: a table's columns, a matrix, or a map."""
    entities = split_entities(run)
    common = {"Settings": {}, "NumberOfVolumes": volumes, "NumberOfVolumesKept": volumes, **keys}
    with Writer(run_folder(study.out, entities), entities, common) as out:
        for ending, content in files.items():
            if isinstance(content, dict):
                out.table(ending, content, {})
            elif ending.endswith(".tsv"):
                out.matrix(ending, content, nodes, {})
            else:
                out.image(ending, nib.Nifti1Image(np.float32(content), AFFINE), {})
        out.commit()


def edge_table(nodes=NODES, **matrices):
    """Return the columns of (target, source) matrices, without the diagonal."""
    sources, targets = np.nonzero(~np.eye(len(nodes), dtype=bool))
    names = {"source": np.array(nodes)[sources], "target": np.array(nodes)[targets]}
    return names | {name: matrix[targets, sources] for name, matrix in matrices.items()}
