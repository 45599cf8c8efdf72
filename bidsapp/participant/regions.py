"""A run's regional series, as the connectivity and balloon steps take them."""

from dataclasses import dataclass

from bidsapp.core.arrays import Bools, Floats
from bidsapp.core.errors import DataError
from bidsapp.participant.prepare import PreparedRun


@dataclass(frozen=True)
class Regions:
    """Regional series of one atlas in one run, (volumes, regions).

    Attributes
    ----------
    raw
        Means in the input's units, uncleaned.
    cleaned
        Cleaned and z-scored; NaN at censored volumes and in regions that are not `usable`.
    """

    label: str
    nodes: tuple[str, ...]
    raw: Floats
    cleaned: Floats
    usable: Bools

    @property
    def usable_nodes(self) -> list[str]:
        """The names of the usable regions."""
        return [node for node, usable in zip(self.nodes, self.usable, strict=True) if usable]


def usable_series(run: PreparedRun, regions: Regions) -> Floats:
    """Return the cleaned series of the usable regions, of which connectivity needs two."""
    if regions.usable.sum() < 2:
        raise DataError(
            f"{run.run.path}: connectivity needs two regions with a signal, and the atlas "
            f"{regions.label} leaves {regions.usable.sum()}. Choose another atlas or more --rois."
        )
    return regions.cleaned[:, regions.usable]
