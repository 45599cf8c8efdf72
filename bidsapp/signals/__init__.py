"""Cleaning, regional means and ON/OFF designs.

Voxels are averaged into regions (`regions`); drifts and confounds are projected out over the kept
volumes (`cleaning`). A run's `Events` and a `Contrast` between their conditions then give a
`Design`. BOLD follows neurons by seconds, so the design convolves the time spent ON with a
haemodynamic response (`response`): that labels the volumes, and gives the shapes of the evoked
responses that `bidsapp.connectivity.contrast_edges` must remove before it compares ON with OFF.
A `TaskModel` (`regressors`) holds what `bidsapp.activity.fit_response` needs to test them.
"""

from bidsapp.signals.design import Design, build_design
from bidsapp.signals.events import Contrast, Events
from bidsapp.signals.regressors import TaskModel, build_task_model

__all__ = ["Contrast", "Design", "Events", "TaskModel", "build_design", "build_task_model"]
