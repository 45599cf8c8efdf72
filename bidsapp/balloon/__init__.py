"""Effective connectivity with the stochastic balloon model, by APIS-EM.

BOLD is a late and blurred copy of neuronal activity, so a lag between two series says little about
which region drives which. This package models the blur. Hidden activity z follows a linear network
that the conditions of the task drive and modulate, each region's vessels turn its activity into
BOLD, and the fit asks which network makes the measured series most probable.

That probability is an integral over every path that z could have taken. `fit_balloon` takes it
twice: first cheaply, with a Kalman filter on the linearised model, to choose the structure and
climb near the best parameters; then by weighing sampled paths, which needs no linearisation, to
finish the couplings and to give the evidence and the neuronal series.

The parts, in the order in which a fit uses them:

`model`
    The researcher's hypothesis, the equations, and the priors of their parameters.
`warmstart`
    The filter, the ascent of its posterior, and the choice of structure.
`apis`
    The adaptive path integral smoother, and expectation-maximisation (EM) around it.
`fit`, `results`, `cautions`
    The entry point, what it returns, and what it warns of.

References
----------
"The paper" in this package is the first of these, and equations are numbered as there.

Ruiz Euler and Kappen (2018). Effective connectivity from single trial fMRI data by sampling
biologically plausible models. arXiv:1803.05840.

Ruiz and Kappen (2017). Particle smoothing for hidden diffusion processes: adaptive path integral
smoother. IEEE Transactions on Signal Processing 65, 3191-3203.

Friston, Mechelli, Turner and Price (2000). Nonlinear responses in fMRI: the balloon model,
Volterra kernels, and other hemodynamics. NeuroImage 12, 466-477.
"""

from bidsapp.balloon.apis.published import PublishedSchedule, random_connections
from bidsapp.balloon.fit import fit_balloon
from bidsapp.balloon.model.network import BalloonModel, Connection, Input, Modulator
from bidsapp.balloon.results import BalloonFit

__all__ = [
    "BalloonFit",
    "BalloonModel",
    "Connection",
    "Input",
    "Modulator",
    "PublishedSchedule",
    "fit_balloon",
    "random_connections",
]
