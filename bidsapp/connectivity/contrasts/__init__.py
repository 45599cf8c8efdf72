"""Tests of a change in each edge between ON and OFF.

The published test (`published`) compares an edge's estimated trajectory between ON and OFF volumes
by a t-test. Neighbouring estimates are nearly copies of each other, so its p-values are far too
small. The calibrated test (`calibrated`) goes back to the series, and fits for each target

    x_i(t) = Σ_j [a_ij + b_ij m(t)] x_j(t − lag) + evoked(t) + noise,

where m(t) is 0 when OFF and 1 when ON; b_ij is the change. `evoked` removes the responses to the
task, `models` fits the fullest regression that the run affords, `standard_errors` allows for
unequal and autocorrelated noise, and `bias` corrects what cleaning does to a lag-1 edge.
"""

from bidsapp.connectivity.contrasts.calibrated import EdgeContrast, contrast_edges
from bidsapp.connectivity.contrasts.published import TrajectoryTest, compare_trajectory

__all__ = ["EdgeContrast", "TrajectoryTest", "compare_trajectory", "contrast_edges"]
