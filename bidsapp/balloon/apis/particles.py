"""The particle kernel: controlled paths of the model, in float32 with particles innermost.

Every inner loop runs over one row of particles and calls nothing, so it compiles to SIMD code.
Noise comes from a counter-based generator, so a path is stored as its seed and can be replayed.
"""

from functools import cache
from typing import NamedTuple

import numpy as np

from bidsapp.balloon.model.dynamics import Dynamics, bold, vessel_step
from bidsapp.core.arrays import Floats
from bidsapp.jit import kernel

LANES = 128  # particles that advance together; the second half mirrors the noise of the first

_FAST = {"contract", "reassoc", "nnan", "ninf", "nsz"}
_HALF, _TWO = np.array([0.5, 2], np.float32)
_GOLDEN, _MIX1, _MIX2 = np.array(
    [0x9E3779B97F4A7C15, 0xBF58476D1CE4E5B9, 0x94D049BB133111EB], np.uint64
)


class Controller(NamedTuple):
    """The proposal for the noise of each step, and for the start.

    With standard normal ξ, the noise of a step is

        w = offset + gain @ (state - centre) + drift_gain @ β + spread @ ξ.

    In the paper's terms w √dt = u dt + dW and ξ √dt = dW. Its controller feeds back activity
    alone and has no spread; the Kalman guide uses all of it.

    Attributes
    ----------
    offset : (steps, regions)
    gain : (steps, regions, regions or 5 * regions)
    centre : (steps + 1, regions or 5 * regions)
    drift_gain : (steps, regions, nuisance coefficients)
    spread : (steps, regions, regions)
        Upper triangular.
    start_mean, start_spread
        The mean and a triangular covariance factor of the start: the standard coordinates of the
        first state, then the nuisance coefficients β.
    """

    offset: Floats
    gain: Floats
    centre: Floats
    drift_gain: Floats
    spread: Floats
    start_mean: Floats
    start_spread: Floats


class Paths(NamedTuple):
    """What one block of particles leaves behind; the last axis is the particle.

    Attributes
    ----------
    draws, noise : (steps, regions, LANES)
        ξ and w.
    activity : (steps + 1, regions or 5 * regions, LANES)
        Activity, or the whole state, less the controller's centre.
    signal : (volumes, regions, LANES)
        BOLD per unit of resting volume.
    """

    draws: Floats
    noise: Floats
    activity: Floats
    signal: Floats


@cache
def normal_quantiles() -> Floats:
    """Return 65,536 equally likely values with the mean and variance of a standard normal."""
    from scipy.special import ndtri

    values = ndtri((np.arange(2**16) + 0.5) / 2**16)
    return (values / values.std()).astype(np.float32)


@kernel()
def draw_normals(seed: np.uint64, quantiles: Floats, draws: Floats) -> None:
    """Fill (rows, LANES) with antithetic normal values, four from each SplitMix64 word."""
    half, counter = LANES // 2, seed
    for row in range(len(draws)):
        for lane in range(0, half, 4):
            counter += _GOLDEN
            word = (counter ^ (counter >> np.uint64(30))) * _MIX1
            word = (word ^ (word >> np.uint64(27))) * _MIX2
            word ^= word >> np.uint64(31)
            for part in range(4):
                draws[row, lane + part] = quantiles[np.uint16(word >> np.uint64(16 * part))]
        for lane in range(half):
            draws[row, half + lane] = -draws[row, lane]


@kernel(fastmath={"contract"})
def propagate(
    dynamics: Dynamics, controller: Controller, state: Floats, paths: Paths, cost: Floats
) -> None:
    """Run (5 * regions, LANES) states to the end, adding Σ (|w|² - |ξ|²) / 2 to `cost`.

    Each step is that of `dynamics.advance`, with w from the `Controller`. Without a spread, the sum
    is the control cost Σ (|u|² dt / 2 + u·dW) in section 2.2.1 of Ruiz Euler and Kappen (2018).

    On entry `paths.draws` is filled and `paths.noise` holds the part of w due to the nuisance.
    """
    m, fed_back = len(dynamics.kick), controller.centre.shape[1]
    draws, noise, activity, signal = paths
    deviation = np.empty((fed_back, LANES), np.float32)
    forced, middle = np.empty((m, LANES), np.float32), np.empty((m, LANES), np.float32)
    for t in range(len(noise) + 1):
        _subtract(state, controller.centre[t], deviation)
        _subtract(state, controller.centre[t], activity[t])
        if t % dynamics.substeps == 0:
            volume = t // dynamics.substeps
            for i in range(m):
                for p in range(LANES):
                    signal[volume, i, p] = bold(state[3 * m + i, p], state[4 * m + i, p])
        if t == len(noise):
            break
        add_product(controller.gain[t], deviation, noise[t])
        add_product(controller.spread[t], draws[t], noise[t])
        for i in range(m):
            offset, push = controller.offset[t, i], dynamics.push[t, i]
            for p in range(LANES):
                w, draw = noise[t, i, p] + offset, draws[t, i, p]
                noise[t, i, p] = w
                cost[p] += _HALF * (w - draw) * (w + draw)
                forced[i, p] = state[i, p] + push
                middle[i, p] = 0
        add_product(dynamics.kick, noise[t], forced)
        add_product(dynamics.propagators[dynamics.stretch[t]], forced, middle)
        _step(dynamics.vessels, middle, state)


@kernel(fastmath={"contract"})
def _subtract(state: Floats, centre: Floats, out: Floats) -> None:
    for i in range(len(out)):
        value = centre[i]
        for p in range(LANES):
            out[i, p] = state[i, p] - value


@kernel(fastmath={"contract"})
def add_product(matrix: Floats, rows: Floats, out: Floats) -> None:
    """Add `matrix @ rows` to `out`."""
    for i in range(len(out)):
        for j in range(len(rows)):
            weight = matrix[i, j]
            if weight != 0:
                for p in range(LANES):
                    out[i, p] += weight * rows[j, p]


@kernel(fastmath={"contract"})
def _step(vessels: Floats, middle: Floats, state: Floats) -> None:
    """Finish a step from mid-step activity z̄: z ← 2 z̄ − z, and the vessels follow z̄."""
    m = len(middle)
    for i in range(m):
        for p in range(LANES):
            state[i, p] = _TWO * middle[i, p] - state[i, p]
        c = vessels[i, 0], vessels[i, 1], vessels[i, 2], vessels[i, 3], vessels[i, 4]
        s, f, v, q = m + i, 2 * m + i, 3 * m + i, 4 * m + i
        for p in range(LANES):
            state[s, p], state[f, p], state[v, p], state[q, p], _ = vessel_step(
                middle[i, p], state[s, p], state[f, p], state[v, p], state[q, p], c
            )


@kernel(fastmath=_FAST)
def weighted_products(paths: Paths, weights: Floats, sums: Floats) -> None:
    """Add the weighted sums over particles to (steps, 3, regions, regions + 1) `sums`.

    The three are ξ and z times z at the start of the step, and w times z at its middle; the last
    column has them times 1.
    """
    draws, noise, activity, _ = paths
    m = draws.shape[1]
    for t in range(len(draws)):
        for i in range(m):
            for j in range(m):
                by_draw = by_activity = by_noise = np.float32(0)
                for p in range(LANES):
                    start = weights[p] * activity[t, j, p]
                    by_draw += draws[t, i, p] * start
                    by_activity += activity[t, i, p] * start
                    by_noise += noise[t, i, p] * (start + weights[p] * activity[t + 1, j, p])
                sums[t, 0, i, j] += by_draw
                sums[t, 1, i, j] += by_activity
                sums[t, 2, i, j] += _HALF * by_noise
            by_draw = by_activity = by_noise = np.float32(0)
            for p in range(LANES):
                by_draw += weights[p] * draws[t, i, p]
                by_activity += weights[p] * activity[t, i, p]
                by_noise += weights[p] * noise[t, i, p]
            sums[t, 0, i, m] += by_draw
            sums[t, 1, i, m] += by_activity
            sums[t, 2, i, m] += by_noise
