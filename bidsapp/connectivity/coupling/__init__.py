"""How the coupling of each pair of regions follows a task, at the neuronal level.

Neurons are far faster than a volume, so a change of their coupling shows in same-time
correlations, but blurred over several seconds by the haemodynamics. `neuronal` takes the evoked
responses out, undoes that blur as far as the noise allows, and lines the regions up in time.
`windows` measures Fisher's z over any weighting of time, with its uncertainty. `contrast` uses the
ON and OFF time as windows, and `locked` a window at each lag after the ON onsets.
"""

from bidsapp.connectivity.coupling.contrast import CouplingContrast, contrast_coupling
from bidsapp.connectivity.coupling.locked import LockedCoupling

__all__ = ["CouplingContrast", "LockedCoupling", "contrast_coupling"]
