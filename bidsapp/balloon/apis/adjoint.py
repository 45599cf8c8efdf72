"""The particle kernel run backwards: the gradient of each path's cost by its draws."""

import numpy as np

from bidsapp.balloon.apis.particles import LANES, Controller, Paths, add_product
from bidsapp.balloon.model.dynamics import Dynamics, balloon_slopes, bold_slopes, vessel_step
from bidsapp.core.arrays import Floats
from bidsapp.jit import kernel

_HALF, _TWO = np.array([0.5, 2], np.float32)


@kernel(fastmath={"contract"})
def backpropagate(
    dynamics: Dynamics, controller: Controller, paths: Paths, pull: Floats, slopes: Floats
) -> Floats:
    """Fill `slopes` with the gradient by `paths.draws`, and return that by the first state.

    The chain rule, backwards through `propagate`. With λ the gradient of the cost by the state, and
    F and G the derivatives of a step by the state and by its noise w:

        g = w + G' λ,    ∂S/∂ξ = spread' g − ξ,    λ ← F' λ + gain' g + (∂BOLD/∂state)' pull

    `paths.activity` must hold whole states, and `pull` is the gradient by `paths.signal`.
    On return `paths.noise` holds g, the gradient by each step's offset with the feedback acting.
    """
    m = len(dynamics.kick)
    draws, noise, deviations, _ = paths
    by_state, by_middle = np.zeros((5 * m, LANES), np.float32), np.empty((m, LANES), np.float32)
    by_forced, state = np.empty((m, LANES), np.float32), np.empty((5 * m, LANES), np.float32)
    middle = np.zeros((m, LANES), np.float32)
    for t in range(len(noise), -1, -1):
        for i in range(m):
            for p in range(LANES):
                middle[i, p] = state[i, p]
        for j in range(5 * m):
            centre = controller.centre[t, j]
            for p in range(LANES):
                state[j, p] = deviations[t, j, p] + centre
        if t < len(noise):
            for i in range(m):
                for p in range(LANES):
                    middle[i, p] = _HALF * (middle[i, p] + state[i, p])
                    by_forced[i, p] = 0
                    slopes[t, i, p] = -draws[t, i, p]
            _step_back(dynamics.vessels, middle, state, by_state, by_middle)
            add_product(dynamics.propagators[dynamics.stretch[t]].T, by_middle, by_forced)
            for i in range(m):
                for p in range(LANES):
                    by_state[i, p] = by_forced[i, p] - by_state[i, p]
            add_product(dynamics.kick.T, by_forced, noise[t])
            add_product(controller.gain[t].T, noise[t], by_state)
            add_product(controller.spread[t].T, noise[t], slopes[t])
        if t % dynamics.substeps == 0:
            _add_volume(state, pull[t // dynamics.substeps], by_state)
    return by_state


@kernel(fastmath={"contract"})
def _add_volume(state: Floats, pull: Floats, by_state: Floats) -> None:
    """Add a volume's share, (∂BOLD/∂state)' pull, to the gradient by the state."""
    m = len(pull)
    for i in range(m):
        v, q = 3 * m + i, 4 * m + i
        for p in range(LANES):
            by_v, by_q = bold_slopes(state[v, p], state[q, p])
            by_state[v, p] += by_v * pull[i, p]
            by_state[q, p] += by_q * pull[i, p]


@kernel(fastmath={"contract"})
def _step_back(
    vessels: Floats, middle: Floats, state: Floats, by_state: Floats, by_middle: Floats
) -> None:
    """Take the gradient by s, f, v and q back over one step, and find that by mid-step activity."""
    m = len(middle)
    by_flow = np.empty(LANES, np.float32)
    for i in range(m):
        c = vessels[i, 0], vessels[i, 1], vessels[i, 2], vessels[i, 3], vessels[i, 4]
        s, f, v, q = m + i, 2 * m + i, 3 * m + i, 4 * m + i
        for p in range(LANES):
            old_v, old_q, by_v, by_q = state[v, p], state[q, p], by_state[v, p], by_state[q, p]
            _, _, new_v, new_q, terms = vessel_step(
                middle[i, p], state[s, p], state[f, p], old_v, old_q, c
            )
            v_f, v_v, q_f, q_v, q_q = balloon_slopes(
                old_v, new_v - old_v, _HALF * (old_q + new_q), terms
            )
            by_flow[p] = v_f * by_v + q_f * by_q
            by_state[v, p], by_state[q, p] = v_v * by_v + q_v * by_q, q_q * by_q
        for p in range(LANES):
            flow = by_state[f, p] + by_flow[p]
            signal = _TWO * by_state[s, p] + c[3] * (by_state[f, p] + flow)
            by_middle[i, p] = _TWO * by_state[i, p] + c[1] * signal
            by_state[s, p] = c[0] * signal - by_state[s, p]
            by_state[f, p] = flow - c[2] * signal
