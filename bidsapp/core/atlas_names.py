"""The built-in atlases, by name. Light enough to import for the command's help."""

from typing import Literal, NamedTuple

Paper = Literal["seitzman", "power", "dosenbach"]


class BuiltIn(NamedTuple):
    """A built-in atlas: spheres in MNI space, from the coordinates that nilearn installs."""

    label: str
    description: str
    citation: str
    paper: Paper
    by_network: bool


_SEITZMAN = (
    "Seitzman BA, Gratton C, Marek S, et al. (2020). A set of functionally-defined brain regions "
    "with improved representation of the subcortex and cerebellum. NeuroImage 206, 116290. "
    "doi:10.1016/j.neuroimage.2019.116290"
)
_POWER = (
    "Power JD, Cohen AL, Nelson SM, et al. (2011). Functional network organization of the human "
    "brain. Neuron 72, 665-678. doi:10.1016/j.neuron.2011.09.006"
)
_DOSENBACH = (
    "Dosenbach NUF, Nardos B, Cohen AL, et al. (2010). Prediction of individual brain maturity "
    "using fMRI. Science 329, 1358-1361. doi:10.1126/science.1194144"
)

DEFAULT_IN_MNI = "seitzman-networks"

BUILT_IN = {
    "seitzman-networks": BuiltIn(
        "SeitzmanNetworks",
        "the Seitzman 2018 spheres averaged within 13 networks",
        _SEITZMAN,
        "seitzman",
        by_network=True,
    ),
    "seitzman": BuiltIn(
        "Seitzman",
        "the 300 cortical, subcortical and cerebellar spheres of Seitzman 2018",
        _SEITZMAN,
        "seitzman",
        by_network=False,
    ),
    "power": BuiltIn("Power", "the 264 spheres of Power 2011", _POWER, "power", by_network=False),
    "dosenbach-networks": BuiltIn(
        "DosenbachNetworks",
        "the Dosenbach 2010 spheres averaged within 6 networks",
        _DOSENBACH,
        "dosenbach",
        by_network=True,
    ),
    "dosenbach": BuiltIn(
        "Dosenbach",
        "the 160 spheres of Dosenbach 2010",
        _DOSENBACH,
        "dosenbach",
        by_network=False,
    ),
}


def find_built_in(name: str) -> BuiltIn | None:
    """Return the atlas with this name or output label, whatever the letter case and hyphens.

    >>> find_built_in("Seitzman_Networks").label
    'SeitzmanNetworks'
    """
    folded = name.lower().replace("-", "").replace("_", "")
    return next((atlas for atlas in BUILT_IN.values() if atlas.label.lower() == folded), None)
