"""Array types for annotations, and the mask of kept volumes that every method takes."""

from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

Floats = NDArray[np.floating[Any]]
Ints = NDArray[np.integer[Any]]
Bools = NDArray[np.bool_]


def kept_volumes(sample_mask: ArrayLike | None, n_volumes: int) -> Bools:
    """Return the mask as (volumes,) booleans; None keeps every volume."""
    kept = np.ones(n_volumes, bool) if sample_mask is None else np.asarray(sample_mask)
    if kept.dtype != bool or kept.shape != (n_volumes,):
        raise ValueError(f"sample_mask must hold one boolean for each of the {n_volumes} volumes.")
    return kept
