"""Noticing bright volumes at the start of a run that nothing has censored."""

import numpy as np

from bidsapp.core.arrays import Bools, Floats
from bidsapp.stats.robust import robust_sd

_MOST_UNSTEADY = 10
_WINDOW = 50
_ENOUGH_COLUMNS = 10_000
_BRIGHT_SDS = 6.0


def unsteady_start(values: Floats, sample_mask: Bools) -> tuple[str, ...]:
    """Warn if the first kept volumes of (volumes, columns) stand far above the next ones."""
    volumes = np.flatnonzero(sample_mask)[:_WINDOW]
    window = values[volumes, :: max(1, values.shape[1] // _ENOUGH_COLUMNS)]
    window = window[:, np.isfinite(window).all(axis=0)]
    if len(volumes) < 2 * _MOST_UNSTEADY or not window.size:
        return ()
    level = window.mean(axis=1, dtype=np.float64)
    level -= np.median(level)
    is_bright = level > _BRIGHT_SDS * robust_sd(level)
    n_bright = int(is_bright.argmin())
    # If later volumes are as bright, the start is no different from the rest.
    if not 0 < n_bright <= _MOST_UNSTEADY or level[_MOST_UNSTEADY:].max() > level[0] / 2:
        return ()
    warning = (
        "The run starts far brighter than it goes on, as before the magnetisation is steady. "
        "That can pass for connectivity and for activity; censor it with "
        f"--dummy-scans {volumes[n_bright - 1] + 1}."
    )
    return (warning,)
