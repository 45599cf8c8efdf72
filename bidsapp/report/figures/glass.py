"""A map seen through the whole brain, and a viewer to browse it in."""

import re
import warnings

import numpy as np
from matplotlib.figure import Figure
from nibabel import Nifti1Image

from bidsapp.core.arrays import Floats
from bidsapp.report.figures import colours
from bidsapp.report.figures.brain import Anatomy
from bidsapp.report.figures.layout import colour_bar, panels
from bidsapp.report.figures.rendering import picture

_SIZE = (500, 170)
_ICON = re.compile(r"<link[^>]*\brel=\"(shortcut )?icon\"[^>]*>")
_UNIQUE = re.compile(r"[0-9a-f]{8}(?:-?[0-9a-f]{4}){3}-?[0-9a-f]{12}(?=[\"'])")


@picture
def glass_brain(values: Floats, affine: Floats, unit: str) -> Figure:
    """Draw the largest value along each line of sight within an MNI outline; 0 is transparent."""
    from nilearn.plotting import plot_glass_brain

    figure, (axes,) = panels(*_SIZE)
    scale = colours.covering_scale(colours.choose_palette(values), values)
    low, high = scale.get_clim()
    plot_glass_brain(
        Nifti1Image(values.astype(np.float32), affine),
        figure=figure,
        axes=axes,
        cmap=scale.cmap.with_extremes(bad="none"),
        vmin=low,
        vmax=high,
        threshold=float(np.abs(values[values != 0]).min()) / 2,
        plot_abs=False,
        colorbar=False,
        resampling_interpolation="nearest",
    )
    colour_bar(axes, scale, unit)
    return figure


def render_viewer(anatomy: Anatomy, values: Floats) -> str:
    """Return nilearn's viewer of three slices as a page of its own; 0 is transparent."""
    from nilearn.plotting import view_img

    crop = anatomy.extent
    background, overlay = (
        Nifti1Image(each.astype(np.float32), anatomy.affine).slicer[crop]
        for each in (anatomy.background, values)
    )
    peak = np.unravel_index(np.abs(values).argmax(), values.shape)
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")  # of resampling an oblique image, and of casting
        view = view_img(
            overlay,
            background,
            cut_coords=(anatomy.affine[:3] @ [*peak, 1]).tolist(),
            cmap=colours.DIVERGING.with_extremes(bad="none"),
            black_bg=True,
            dim=0,
            resampling_interpolation="nearest",
        )
    # Its icon is on the web, and its random names would make two reports of one result differ.
    return _UNIQUE.sub("map", _ICON.sub("", view.get_standalone()))
