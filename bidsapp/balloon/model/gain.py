"""Keeping blood flow within the range in which the balloon equations hold.

The textbook constants give about 1% of BOLD for a fifth more flow. Where a series wanders by that
much without any task, as at a higher field or after rescaling, they need a flow that all but stops
now and then. No brain does that, and the model is there so far from linear that neither the filter
nor the smoother can follow it. Such a series is taken to have a greater gain instead: V0 is
multiplied by it and the efficacy ε divided, so small responses stay as they are.
"""

import math

import numpy as np

from bidsapp.core.arrays import Floats

EFFICACY = 0.8
FREE_SWING, MAX_SWING = 0.08, 0.12  # SDs of spontaneous flow, as a share of its resting value


def choose_gain(
    neuronal_noise: Floats, time_scale: float, signal_decay: Floats, flow_feedback: Floats
) -> float:
    """Return 1 up to a swing of `FREE_SWING`, then what bends it smoothly below `MAX_SWING`.

    The swing is the largest SD of flow in an unconnected region. With κ = 1 / τs and γ = 1 / τf,
    equations 1 and 2 give it the variance (ε σz)² (A + κ) / (2 κ γ (A² + κ A + γ)).

    >>> textbook = np.array([1.54]), np.array([2.44])
    >>> [round(choose_gain(np.array([noise]), 1.0, *textbook), 1) for noise in (0.05, 0.1, 0.3)]
    [1.0, 1.0, 2.5]
    """
    rate, kappa, gamma = time_scale, 1 / signal_decay, 1 / flow_feedback
    passed = (rate + kappa) / (2 * kappa * gamma * (rate**2 + kappa * rate + gamma))
    swing = EFFICACY * float(np.max(neuronal_noise * np.sqrt(passed)))
    if swing <= FREE_SWING:
        return 1.0
    room = MAX_SWING - FREE_SWING
    return swing / (FREE_SWING + room * math.tanh((swing - FREE_SWING) / room))
