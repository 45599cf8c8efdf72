"""How regions are coupled, and how that changes during a run.

Everything here starts from cleaned regional series ``x`` of shape (volumes, regions), and returns
matrices with the **target in the row and the source in the column**. The model, from Ambrosi et
al. (2021, eq. 2), is a regression whose coefficients may change at every volume::

    x[t] = A[t] @ x[t - lag] + noise

At lag 1 an entry says how well one region's previous volume predicts another. At lag 0 a region
is regressed on the others in the same volume, and ``A`` becomes a partial correlation.

There are two ways to ask whether an edge changes:

- **Blind to the design.** `fit_connectivity` returns ``A[t]`` with a band. It needs no events,
  but one run holds little evidence, so only large changes show. Its methods are in `estimators`.
- **With the design.** One number an edge, ON minus OFF, is far more sensitive. `contrast_coupling`
  finds the most in real BOLD, as it correlates deconvolved series; its parts are in `coupling`.
  `contrast_edges` tests the regression above, and at lag 0 tells direct changes from indirect
  ones; its parts are in `contrasts`.

`checks` holds what a fit is compared with. `validation` and `observed` decide which volumes and
regions can be used: a censored volume keeps its place in time, and is never paired with another.

References
----------
Ambrosi P, Costagli M, Kuruoğlu EE, Biagi L, Buonincontri G, Tosetti M (2021). Modeling brain
connectivity dynamics in functional magnetic resonance imaging via particle filtering. Brain
Informatics 8:19.
"""

from bidsapp.connectivity.contrasts import EdgeContrast, contrast_edges
from bidsapp.connectivity.coupling import CouplingContrast, LockedCoupling, contrast_coupling
from bidsapp.connectivity.direction import EdgeDirections, orient_edges, orient_group
from bidsapp.connectivity.fit import fit_connectivity
from bidsapp.connectivity.results import ConnectivityFit
from bidsapp.connectivity.variation.stationarity import Variability, detect_variability

__all__ = [
    "ConnectivityFit",
    "CouplingContrast",
    "EdgeContrast",
    "EdgeDirections",
    "LockedCoupling",
    "Variability",
    "contrast_coupling",
    "contrast_edges",
    "detect_variability",
    "fit_connectivity",
    "orient_edges",
    "orient_group",
]
