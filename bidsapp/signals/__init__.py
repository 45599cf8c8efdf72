"""Cleaning, regional means and ON/OFF designs.

Voxels are averaged into regions (`regions`); drifts and confounds are projected out over the kept
volumes (`cleaning`). A run's `Events` and a `Contrast` between their conditions then give a
`Design`. BOLD follows neurons by seconds, so the design convolves the time spent ON with a
haemodynamic response (`response`): that labels the volumes, and gives the shapes of the evoked
responses that `bidsapp.connectivity.contrast_edges` must remove before it compares ON with OFF.
"""

from bidsapp.signals.design import Design, build_design
from bidsapp.signals.events import Contrast, Events

__all__ = ["Contrast", "Design", "Events", "build_design"]
