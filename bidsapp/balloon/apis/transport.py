"""Moving sampled paths towards the posterior, where no linear controller comes close enough.

The balloon's curvature skews the posterior a little at every volume, and over a long or noisy run
the weights collapse. So each path's draws x get a standard normal momentum p, and the pair is
rotated and kicked along the gradient of the cost, as in Hamiltonian importance sampling. Rotations
and kicks keep volume, so the weights stay exact: a cost only gains the change of (|x|² + |p|²) / 2.

Along a rotation by θ, the cost's terms of degree n in x have harmonics up to nθ. Kicks of strength
∓a at the angles ±θ cancel harmonic n, to first order, if Σ 2 a n sin(nθ) = 1. The two pairs below
do that for n = 1, 2 and 3 with the least Σ a². More stages share the work in smaller kicks.
"""

import math

import numpy as np

from bidsapp.balloon.apis.particles import LANES
from bidsapp.balloon.apis.sampler import Block, fill_normal
from bidsapp.core.arrays import Floats
from bidsapp.jit import kernel

_ANGLES = np.array([-1.960, -0.822, 0.822, 1.960])
_STRENGTHS = 0.220, 0.405, -0.405, -0.220


def transport(block: Block, generator: np.random.Generator, stages: int) -> Floats:
    """Move a block's draws in place, and return what that adds to its costs."""
    work, momenta = np.zeros(LANES), np.empty_like(block.draws)
    turns = np.diff(_ANGLES, append=0.0)
    for _ in range(stages):
        fill_normal(momenta, generator)
        _kick_and_turn(block.draws, momenta, momenta, 0.0, _ANGLES[0], work)
        for strength, turn in zip(_STRENGTHS, turns, strict=True):
            _kick_and_turn(block.draws, momenta, block.gradients(), strength / stages, turn, work)
    return work


@kernel(fastmath={"contract"})
def _kick_and_turn(
    draws: Floats, momenta: Floats, slopes: Floats, strength: float, angle: float, work: Floats
) -> None:
    """Kick, p ← p − a ∂S/∂x; add the change of |p|² / 2 to `work`; rotate (x, p) by `angle`."""
    size, cos, sin = np.float32(strength), np.float32(math.cos(angle)), np.float32(math.sin(angle))
    for row in range(len(draws)):
        for p in range(LANES):
            before, draw = momenta[row, p], draws[row, p]
            after = before - size * slopes[row, p]
            work[p] += np.float32(0.5) * (after - before) * (after + before)
            draws[row, p], momenta[row, p] = cos * draw + sin * after, cos * after - sin * draw
