"""The filters and smoothers behind `fit_connectivity`.

The noise of each target is taken as independent, so each row of ``A[t]`` is a problem of its own:
a regression of one region on the sources (`regression`), whose coefficients move in time::

    values[t] = sources[t] @ a[t] + noise

The three estimators differ in how they expect a coefficient to move.

=========== ================================================= =================================
Estimator   A coefficient                                     Inference
=========== ================================================= =================================
`bootstrap` takes a large random step at every volume         the published particle filter
`kalman`    is a level plus one of twelve drifts, often none  exact, given learned variances
`rbpf`      does the same, and may also jump to a new level   particle Gibbs, from `kalman`
=========== ================================================= =================================

Read `edge` first: it defines the drifts, and the filter of one coefficient. `kalman` then joins
`smoother` (a whole row, under one drift an edge) and `drifts` (one edge, under every drift).
`rbpf` repeats `sweep`, which finds jumps with `jumps`. `cost` chooses the estimator and predicts
its time, and `simd` has the vectorised arithmetic of the particle filters. `shares` learns a prior
from the whole network. The default at lag 0 works otherwise, and is in `connectivity.variation`.
"""
