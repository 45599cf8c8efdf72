"""A run's regional series, as the connectivity and balloon steps take them."""

from dataclasses import dataclass

from bidsapp.core.arrays import Bools, Floats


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
