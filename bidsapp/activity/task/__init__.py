"""Task responses: the dynamic linear model with the design in it.

::

    y(t)     = x(t)' β + level(t) + N(0, V)
    level(t) = φ1 level(t-1) + φ2 level(t-2) + N(0, W)

x holds the expected responses, drifts and confounds. The level is the slow activity that the task
does not explain. A test of β is only as true as its model of that level, and one short series
says little about it. So each series is fitted under every model of a shared grid (`noise`), by
generalised least squares (`gls`). All series together say which models are common in this run, and
each one's result is its posterior mean over the grid (`mixture`).

`problem` holds a run for these, `fit` puts them together, and `delay` learns when responses come.
"""
