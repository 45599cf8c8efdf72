"""How same-volume coupling varies within a run, without the design.

One run says little about a change: a tripled neuronal coupling is only two or three standard errors
even when its timing is known. So the work here is to waste none of that evidence, in three steps.

1. `scores` turns each pair of regions into a few series of products, whose means are zero while
   the edge stays as it is. Frequencies are first weighed by how much signal they hold.
2. `courses` holds what a change may look like (a step, a rhythm or a drift), and gives a series of
   scores its Bayes factor and its posterior. All is linear and Gaussian, so nothing is sampled.
3. `evidence` weighs, for each edge, a change of its partial correlation against a change that
   only passes through it.

`trajectory` adds the result to the run's partial correlation, which is the ``mixture`` estimator of
`fit_connectivity`. `stationarity` compares the same evidence with that of stationary copies.

Censored volumes are cut out and the rest joined, so that every score is a whole series.
"""
