"""Colours that stay apart under red-green and blue-yellow colour blindness, and colour scales."""

import numpy as np
from matplotlib import colormaps
from matplotlib.cm import ScalarMappable
from matplotlib.colors import Colormap, ListedColormap, Normalize

from bidsapp.core.arrays import Floats

INK = "#1f2933"
MUTED = "#66727f"
RULE = "#c9d0d7"
BLUE = "#0072b2"
VERMILION = "#d55e00"
REGION = "#ff8a1f"
BAND = "#b9d9ec"
ON = "#fde7bd"
NEITHER = "#eceff2"
MISSING = "#a9afb5"

DIVERGING = colormaps["RdBu_r"].with_extremes(bad=MISSING)
HEAT = ListedColormap(colormaps["plasma"](np.linspace(0.2, 1, 128)))
COOL = ListedColormap(colormaps["viridis"](np.linspace(0.1, 1, 128)))


def covering_scale(colours: Colormap, values: Floats) -> ScalarMappable:
    """Return a scale that reaches the largest magnitude: from 0, or round it if it diverges.

    >>> covering_scale(DIVERGING, np.array([1, -3, np.nan])).get_clim()
    (-3.0, 3.0)
    """
    limit = float(np.abs(values[np.isfinite(values)]).max(initial=0)) or 1
    return ScalarMappable(Normalize(-limit if colours is DIVERGING else 0, limit), colours)


def choose_palette(values: Floats) -> Colormap:
    """Return warm colours for a map that is nowhere negative, and else the diverging ones."""
    return DIVERGING if np.any(values < 0) else HEAT


def sign_colour(value: float) -> str:
    """Return the colour of a value's side of the diverging scale."""
    return VERMILION if value > 0 else BLUE
