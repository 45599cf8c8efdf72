"""The first fit, by an extended Kalman filter.

Linearised about its own running estimate, the model predicts each volume with a normal error, and
the product of those densities is the likelihood. It is approximate, but free of Monte Carlo noise
and a few milliseconds to compute, so it can be differentiated and climbed:

`kalman`
    The likelihood, with its gradient and Fisher information.
`scoring`
    Gauss-Newton ascent to a mode. The curvature there gives standard errors and, by Laplace's
    method, the evidence.
`structure`
    Which couplings and which haemodynamics that evidence supports.
`identifiability`
    How the answer moves with the neuronal time scale, which BOLD hardly shows.
`penalty`
    The paper's L1 penalty, for its own schedule.
"""
