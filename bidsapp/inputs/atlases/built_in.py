"""The built-in atlases, from the coordinates that nilearn installs. Nothing is downloaded."""

import re
from functools import cache

import numpy as np

from bidsapp.core.arrays import Floats
from bidsapp.core.atlas_names import BuiltIn, Paper
from bidsapp.inputs.atlases.base import Atlas
from bidsapp.inputs.atlases.spheres import DEFAULT_RADIUS_MM, Spheres


@cache
def read_built_in(atlas: BuiltIn) -> Atlas:
    """Build an atlas of one region per sphere, or of one per network."""
    centres, radii, stems, networks = _fetch_spheres(atlas.paper)
    if atlas.by_network:
        assigned = np.array(networks) != "unassigned"
        centres, radii = centres[assigned], radii[assigned]
        found, owners = np.unique(
            np.array(list(map(_join_words, networks)))[assigned], return_inverse=True
        )
        names = found.tolist()
    else:
        owners = np.arange(len(centres))
        names = [f"{_join_words(stem)}_{number}" for number, stem in enumerate(stems, start=1)]
    return Atlas(
        label=atlas.label,
        source=atlas.label,
        files=(),
        names=tuple(names),
        indices=tuple(range(1, len(names) + 1)),
        space="MNI",
        regions=Spheres(centres, radii, owners),
        warnings=(),
    )


def _fetch_spheres(paper: Paper) -> tuple[Floats, Floats, list[str], list[str]]:
    """Return each sphere's centre, radius, name and network, in the paper's order."""
    from nilearn import datasets

    if paper == "seitzman":
        found = datasets.fetch_coords_seitzman_2018(ordered_regions=False)
        names = networks = list(found.networks)
    elif paper == "dosenbach":
        found = datasets.fetch_coords_dosenbach_2010(ordered_regions=False)
        names = [label.rpartition(" ")[0] for label in found.labels]  # each ends in its number
        networks = list(found.networks)
    else:
        found = datasets.fetch_coords_power_2011()
        names, networks = ["Power"] * len(found.rois), []
    centres = found.rois[["x", "y", "z"]].to_numpy(float)
    radii = np.full(len(centres), found.get("radius", DEFAULT_RADIUS_MM), float)
    return centres, radii, names, networks


def _join_words(name: str) -> str:
    """Join words, raising the first letter of each.

    >>> _join_words("fronto-parietal")
    'FrontoParietal'
    """
    return "".join(word[0].upper() + word[1:] for word in re.findall(r"[A-Za-z0-9]+", name))
