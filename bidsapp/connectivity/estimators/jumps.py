"""A Rao-Blackwellised particle filter for the times at which one edge jumps.

A particle is the time of the last jump, with a Kalman filter for the coefficient since then. At
each volume one particle is born, and the two lightest are merged to make room: one of them, drawn
by weight, takes the weight of both. The model and units are those of `edge`.

With ``rate`` the probability of a jump, and ``m`` and ``p`` a particle's mean and variance::

    newborn:  m = 0,  p = level variance,  weight = sum(weights) rate / (1 - rate)
    each:     F = 1 + x p x,  weight *= N(y; x m, F),  m += p x (y - x m) / F,  p = p / F + step

The factor ``1 - rate`` that all particles share is restored at the end. Without merging, this and
`draw_jumps` would be exact simulation of change points, as in Fearnhead's "Exact and efficient
Bayesian inference for multiple changepoint problems".
"""

import numpy as np

from bidsapp.connectivity.estimators.simd import FAST, exp_negative, log_positive
from bidsapp.core.arrays import Bools, Floats, Ints
from bidsapp.jit import kernel

_f32 = np.float32
_EMPTY = _f32(-1e30)


@kernel(fastmath=FAST)
def filter_jumps(
    source: Floats,
    values: Floats,
    model: tuple[float, float, float],
    reference: Bools,
    generator: np.random.Generator,
    weights: Floats,
    births: Ints,
) -> float:
    """Filter one edge, and return the log of an unbiased estimate of its likelihood.

    Parameters
    ----------
    source, values : arrays of shape (volumes,)
    model : tuple
        The prior variance of a level, that of a random walk's step, and the probability of a jump
        at a volume.
    reference : bool array of shape (volumes,) or (0,)
        Jumps whose particles must survive, which makes this a conditional filter: together with
        `draw_jumps` it then leaves the exact posterior invariant with any number of particles.
    generator : Generator
    weights, births : float32 and int32 arrays of shape (volumes, particles)
        Filled with each particle's relative weight and the time of its last jump.
    """
    n_volumes, n_particles = weights.shape
    level, step = _f32(model[0]), _f32(model[1])
    log_odds = _f32(np.log(model[2] / (1.0 - model[2])))
    m, p = np.zeros(n_particles, np.float32), np.zeros(n_particles, np.float32)
    log_weights, born = np.full(n_particles, _EMPTY), np.full(n_particles, -1, np.int32)
    p[0], log_weights[0], born[0] = level, 0.0, 0
    protected = 0 if len(reference) else -2
    log_scale, log_total = 0.0, _f32(0.0)
    for t in range(n_volumes):
        if t > 0:
            if len(reference) and reference[t]:
                protected = t
            slot = _merge_lightest(log_weights, born, protected, generator.random())
            m[slot], p[slot], log_weights[slot], born[slot] = 0.0, level, log_total + log_odds, t
        x, y = _f32(source[t]), _f32(values[t])
        for n in range(n_particles):
            f = _f32(1.0) + x * x * p[n]
            error = y - x * m[n]
            filtered = p[n] / f
            m[n] += filtered * x * error
            p[n] = filtered + step
            log_weights[n] -= _f32(0.5) * (error * error / f + log_positive(f))
        top = log_weights[0]
        for n in range(n_particles):
            top = max(top, log_weights[n])
        total = _f32(0.0)
        for n in range(n_particles):
            log_weights[n] -= top
            weight = exp_negative(log_weights[n])
            weights[t, n], births[t, n] = weight, born[n]
            total += weight
        log_scale += top
        log_total = log_positive(total)
    return log_scale + log_total + (n_volumes - 1) * np.log1p(-model[2])


@kernel(fastmath=FAST, forceinline=True)
def _merge_lightest(log_weights: Floats, born: Ints, protected: int, uniform: float) -> int:
    """Merge the two lightest particles, sparing the one born at `protected`; return the gap."""
    light, heavy = 0, 0
    least = second = _f32(1e30)
    for n in range(len(log_weights)):
        weight = log_weights[n]
        heavy = light if weight < least else (n if weight < second else heavy)
        light = n if weight < least else light
        second = min(second, max(least, weight))
        least = min(least, weight)
    if born[light] < 0:
        return light
    ratio = exp_negative(least - second)
    if born[light] == protected or (born[heavy] != protected and uniform * (1.0 + ratio) < ratio):
        light, heavy = heavy, light
    log_weights[heavy] = second + log_positive(_f32(1.0) + ratio)
    return light


@kernel()
def draw_jumps(weights: Floats, births: Ints, generator: np.random.Generator, jumps: Bools) -> None:
    """Fill `jumps` with a draw of all the jump times, going backwards through the filter."""
    jumps[:] = False
    t = len(weights) - 1
    while t >= 0:
        remaining = generator.random() * weights[t].sum()
        birth = 0
        for n in range(weights.shape[1]):
            if remaining >= 0.0 and births[t, n] >= 0:
                birth = births[t, n]
            remaining -= weights[t, n]
        jumps[birth] = birth > 0
        t = birth - 1
