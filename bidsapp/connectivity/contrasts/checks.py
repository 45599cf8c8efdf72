"""What a run and its design must offer before any test of ON against OFF."""

from typing import Protocol

import numpy as np

from bidsapp.connectivity.observed import Observed
from bidsapp.core.arrays import Bools, Floats
from bidsapp.core.errors import UnusableValueError

_MIN_SIDE = 5  # usable volumes that are ON, and that are OFF
MIN_DF = 20  # residual degrees of freedom


class EdgeDesign(Protocol):
    """What the test needs of a design; `bidsapp.signals.Design` has it and explains it."""

    @property
    def on(self) -> Bools:
        """(volumes,): ON labels."""

    @property
    def off(self) -> Bools:
        """(volumes,): OFF labels."""

    @property
    def modulator(self) -> Floats:
        """(volumes,): 0 when OFF and 1 when ON."""

    @property
    def other_modulators(self) -> Floats:
        """(volumes, columns): states that are neither, in which edges may differ too."""

    @property
    def evoked(self) -> Floats:
        """(volumes, columns): expected shapes of evoked responses, most important first."""

    @property
    def evoked_extra(self) -> Floats:
        """(volumes, columns): shapes to remove only where the data show them."""

    @property
    def reason(self) -> str | None:
        """Why there is no contrast, or None."""


class UntestableError(Exception):
    """No edge can be tested."""


def check_confounds(confounds: Floats | None, design: EdgeDesign, observed: Observed) -> Floats:
    """Return the confounds as (volumes, columns), if they and the design fit the series."""
    n_volumes = observed.kept.size
    confounds = (
        np.zeros((n_volumes, 0)) if confounds is None else np.asarray(confounds, dtype=float)
    )
    if len(design.modulator) != n_volumes or len(confounds) != n_volumes:
        raise ValueError(f"The design and the confounds need one row per volume ({n_volumes}).")
    if not np.isfinite(confounds[observed.kept]).all():
        raise UnusableValueError("The confounds must be finite in the kept volumes.")
    return confounds


def check_design(design: EdgeDesign, observed: Observed) -> None:
    """Refuse a contrast that the run lacks, or of which censoring leaves too little."""
    if design.reason:
        raise UntestableError(design.reason)
    n_on, n_off = (int(np.sum(side & observed.rows)) for side in (design.on, design.off))
    if min(n_on, n_off) < _MIN_SIDE:
        raise UntestableError(
            f"Censoring leaves {n_on} ON and {n_off} OFF volumes; each side needs {_MIN_SIDE}."
        )


def need_regions(observed: Observed) -> None:
    """Refuse a run without an edge."""
    if observed.usable.sum() < 2 - observed.lag:
        raise UntestableError("Too few regions hold a usable series.")
