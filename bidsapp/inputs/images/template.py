"""The MNI template that nilearn installs. Nothing is downloaded."""

from functools import cache

import numpy as np

from bidsapp.preprocess.template import Template


@cache
def load_template() -> Template:
    """Return the tissue maps of ICBM 152 (2009a, symmetric)."""
    from nilearn import datasets

    grey, white = datasets.load_mni152_gm_template(), datasets.load_mni152_wm_template()
    brain = np.asarray(datasets.load_mni152_template().dataobj) > 0.2
    maps = [image.get_fdata(dtype=np.float32, caching="unchanged") for image in (grey, white)]
    return Template.build(maps[0], maps[1], brain, grey.affine)
