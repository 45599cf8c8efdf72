"""One step of the neuronal and balloon equations, and its derivative.

A state is five blocks of one value per region: activity z, vasodilatory signal s, flow f, volume v
and deoxyhaemoglobin q. The linear part (z, s, f) takes an implicit midpoint step and the balloon a
linearly implicit one. Both are of second order and stable at any step, and v stays positive.
The noise of a step is one standard normal value per region, w, held over the step.

Constants are float32 so that the scalar functions keep the precision of their arguments.

The equations are numbered in `bidsapp.balloon.model`.
"""

import math
from typing import NamedTuple

import numpy as np

from bidsapp.balloon.model.gain import EFFICACY
from bidsapp.balloon.model.network import growth_rate
from bidsapp.balloon.model.noise import factor_noise, whiten_noise
from bidsapp.balloon.model.parameters import Parameters
from bidsapp.balloon.model.recording import Recording
from bidsapp.core.arrays import Floats, Ints
from bidsapp.jit import kernel

EXTRACTION = 0.4
MIN_VOLUME = 0.1  # floor for a volume that a Gaussian draw or update has set

_Terms = tuple[float, ...]

_HALF, _ONE, _TWO = np.array([0.5, 1, 2], np.float32)
_STIFFNESS = np.float32(1 / 0.32)
_LOW_FLOW = np.float32(0.25)
_K1, _K2, _K3 = np.array([7 * EXTRACTION, 2, 2 * EXTRACTION - 0.2], np.float32)
_UPTAKE = np.float32(-math.log(1 - EXTRACTION))
_PER_EXTRACTION = np.float32(1 / EXTRACTION)
_T1, _T2, _T3, _T4, _T5 = np.array(
    [1 / (4**n * math.factorial(n)) for n in range(1, 6)], np.float32
)


class Dynamics(NamedTuple):
    """The equations on a grid: mid-step activity is `propagator @ (z + push + kick @ w)`.

    Attributes
    ----------
    propagators : (stretches, regions, regions)
        One for each stretch of steps over which the modulations do not change.
    stretch : (steps,)
    push : (steps, regions)
    kick : (regions, regions)
        Lower triangular.
    vessels : (regions, 5)
        The coefficients of `vessel_step`.
    resting_volume
        V0 times the gain.
    whitener : (regions, regions)
        Lower triangular; it makes the observation noise standard and independent.
    """

    propagators: Floats
    stretch: Ints
    push: Floats
    kick: Floats
    vessels: Floats
    resting_volume: float
    whitener: Floats
    substeps: int


def discretise(parameters: Parameters, recording: Recording) -> Dynamics:
    """Put the equations on the recording's grid."""
    stimuli = recording.stimuli(parameters.delay)
    half, rate = recording.step / 2, parameters.time_scale
    matrices, stretch = _effective_connections(parameters, stimuli)
    damping = 1 + half / parameters.signal_decay + half**2 / parameters.flow_feedback
    vessels = np.empty((recording.n_regions, 5))
    vessels[:, 0] = 1 / damping
    vessels[:, 1] = half * EFFICACY / parameters.gain / damping
    vessels[:, 2] = half / parameters.flow_feedback / damping
    vessels[:, 3] = half
    vessels[:, 4] = recording.step / parameters.transit_time
    noise = factor_noise(parameters.neuronal_noise, parameters.shared_neuronal_noise)
    return Dynamics(
        propagators=np.linalg.inv(np.eye(recording.n_regions) - half * rate * matrices),
        stretch=stretch,
        push=stimuli @ (half * rate * parameters.inputs.T),
        kick=noise * (math.sqrt(rate * recording.step) / 2),
        vessels=vessels,
        resting_volume=float(parameters.resting_volume * parameters.gain),
        whitener=whiten_noise(parameters.observation_noise, parameters.shared_observation_noise),
        substeps=recording.substeps,
    )


def is_stable(parameters: Parameters, recording: Recording) -> bool:
    """Tell whether activity decays at rest and under every mix of conditions in the run."""
    if growth_rate(parameters.connections) >= 0:
        return False
    if not parameters.modulations.any():
        return True
    matrices = parameters.connections + np.tensordot(recording.mixes, parameters.modulations, 1)
    return growth_rate(matrices) < 0


def _effective_connections(parameters: Parameters, stimuli: Floats) -> tuple[Floats, Ints]:
    """Return the modulated matrix of each stretch of steps, and each step's stretch."""
    changed = np.zeros(len(stimuli), bool)
    changed[0] = True
    for column in np.flatnonzero(parameters.modulations.any(axis=(1, 2))):
        changed[1:] |= stimuli[1:, column] != stimuli[:-1, column]
    starts = np.flatnonzero(changed)
    added = np.einsum("sc,cij->sij", stimuli[starts], parameters.modulations)
    stretch = np.repeat(np.arange(starts.size), np.diff(starts, append=len(stimuli)))
    return parameters.connections + added, stretch


def resting_state(n_regions: int) -> Floats:
    """Return the state without activity."""
    return np.repeat([0.0, 0.0, 1.0, 1.0, 1.0], n_regions)


def start_covariance(parameters: Parameters, dynamics: Dynamics) -> Floats:
    """Return the prior covariance of the first state: that of unconnected regions at rest."""
    m = len(dynamics.kick)
    alone = np.eye(m) / (1 + dynamics.vessels[0, 3] * parameters.time_scale)
    tangent = np.eye(5 * m, 6 * m)
    advance(
        alone,
        np.zeros(m),
        dynamics.kick,
        dynamics.vessels,
        resting_state(m),
        tangent,
        5 * m,
        np.empty((m, 6 * m + 1)),
    )
    transition, noise = tangent[:, : 5 * m].copy(), tangent[:, 5 * m :]
    covariance = noise @ noise.T
    for _ in range(math.ceil(math.log2(32 / dynamics.vessels[0, 3]))):  # doubling, up to 64 s
        covariance += transition @ covariance @ transition.T
        transition = transition @ transition
    return covariance


@kernel(inline="always")
def bold(v: float, q: float) -> float:
    """Return k1 (1 − q) + k2 (1 − q / v) + k3 (1 − v): equation 4, per unit of resting volume."""
    return _K1 * (_ONE - q) + _K2 * (_ONE - q / v) + _K3 * (_ONE - v)


@kernel(inline="always")
def bold_slopes(v: float, q: float) -> tuple[float, float]:
    """Return the derivatives of `bold` by v and by q."""
    return _K2 * q / (v * v) - _K3, -_K1 - _K2 / v


@kernel(inline="always")
def vessel_step(
    z: float, s: float, f: float, v: float, q: float, c: _Terms
) -> tuple[float, float, float, float, _Terms]:
    """Return the next s, f, v and q of a region, then the terms that their derivatives need.

    A step of length h of equations 2 and 3, from mid-step activity z. With mid-step values s̄ and f̄,

        s̄ = (s + (h/2) (ε z − (f − 1) / τf)) / (1 + h / 2τs + h² / 4τf),    f̄ = f + h s̄ / 2
        Δs = 2 (s̄ − s),    Δf = h s̄
        Δv = r (f̄ − D v) / (1 + r D / 2α),    D = v^(1/α − 1),    r = h / τ0
        Δq = r (f̄ (1 − (1 − E0)^(1/f̄)) / E0 − D̄ q) / (1 + r D̄ / 2)

    where D̄ is D at v + Δv / 2, to first order. `c` holds the three coefficients of s̄, h / 2 and r.

    Below a quarter of its resting value the flow that fills the balloon bends smoothly towards
    zero, since the linear flow equation alone would let it turn negative.
    """
    signal = c[0] * s + c[1] * z - c[2] * (f - _ONE)
    linear_flow = f + c[3] * signal
    bend = _LOW_FLOW / (_TWO * _LOW_FLOW - min(linear_flow, _LOW_FLOW))
    flow = max(linear_flow, _LOW_FLOW) * bend
    x = _UPTAKE / flow
    root = _ONE / (_ONE + x * (_T1 + x * (_T2 + x * (_T3 + x * (_T4 + x * _T5)))))
    left = (root * root) * (root * root)  # exp(-x), without a call that would stop vectorisation
    supply = flow * (_ONE - left) * _PER_EXTRACTION
    drain = v * v * np.sqrt(np.sqrt(np.sqrt(v)))  # v ** (1 / 0.32 - 1)
    v_rate = c[4] / (_ONE + _HALF * _STIFFNESS * c[4] * drain)
    dv = v_rate * (flow - drain * v)
    mid_drain = drain * (_ONE + _HALF * (_STIFFNESS - _ONE) * dv / v)
    q_rate = c[4] / (_ONE + _HALF * c[4] * mid_drain)
    dq = q_rate * (supply - mid_drain * q)
    terms = bend, x, left, drain, mid_drain, v_rate, q_rate
    return _TWO * signal - s, linear_flow + c[3] * signal, v + dv, q + dq, terms


@kernel(inline="always")
def balloon_slopes(v: float, dv: float, mid_q: float, terms: _Terms) -> tuple[float, ...]:
    """Return the derivatives of the next v by flow and v, and of the next q by flow, v and q.

    They are those of Δv and Δq in `vessel_step`, by the chain rule, with `mid_q` = q + Δq / 2.
    """
    bend, x, left, drain, mid_drain, v_rate, q_rate = terms
    power = _STIFFNESS - _ONE
    v_by_flow = v_rate * bend * bend
    dv_by_v = -v_rate * _STIFFNESS * drain * (_ONE + _HALF * power * dv / v)
    drain_by_dv = _HALF * power * drain / v
    drain_by_v = power * mid_drain / v + drain_by_dv * (dv_by_v - dv / v)
    supply_by_flow = (_ONE - left - left * x) * _PER_EXTRACTION * bend * bend
    q_by_flow = q_rate * (supply_by_flow - mid_q * drain_by_dv * v_by_flow)
    q_by_v = -q_rate * mid_q * drain_by_v
    return v_by_flow, _ONE + dv_by_v, q_by_flow, q_by_v, _ONE - q_rate * mid_drain


@kernel(fastmath={"contract"})
def advance(
    propagator: Floats,
    push: Floats,
    kick: Floats,
    vessels: Floats,
    state: Floats,
    tangent: Floats,
    used: int,
    middle: Floats,
) -> None:
    """Take one step in place, carrying the first `used` columns of `tangent` along.

    Equation 1 by the implicit midpoint rule, with the conditions held over the step h:

        z̄ = (1 − h A (C + Σk Ik Mk) / 2)⁻¹ (z + h A B I / 2 + √(A h) L w / 2),    Δz = 2 (z̄ − z)

    L is σz, or the Cholesky factor of the noise's covariance if regions share it. `vessel_step`
    follows, and `tangent` is multiplied by the Jacobian of both. Its next `regions` columns, zero
    on entry, become the derivative by this step's noise w. `middle` is scratch space of shape
    (regions, columns + 1).
    """
    m = len(kick)
    width = used + m
    for i in range(m):
        for j in range(i + 1):
            tangent[i, used + j] = kick[i, j]
    for i in range(m):
        activity = 0.0
        for k in range(width):
            middle[i, k] = 0.0
        for j in range(m):
            weight = propagator[i, j]
            activity += weight * (state[j] + push[j])
            if weight != 0.0:
                for k in range(width):
                    middle[i, k] += weight * tangent[j, k]
        middle[i, width] = activity
    for i in range(m):
        s, f, v, q = m + i, 2 * m + i, 3 * m + i, 4 * m + i
        c = vessels[i, 0], vessels[i, 1], vessels[i, 2], vessels[i, 3], vessels[i, 4]
        activity, old_v, old_q = middle[i, width], state[v], state[q]
        state[i] = 2 * activity - state[i]
        state[s], state[f], state[v], state[q], terms = vessel_step(
            activity, state[s], state[f], old_v, old_q, c
        )
        v_f, v_v, q_f, q_v, q_q = balloon_slopes(
            old_v, state[v] - old_v, 0.5 * (old_q + state[q]), terms
        )
        for k in range(width):
            signal = c[0] * tangent[s, k] + c[1] * middle[i, k] - c[2] * tangent[f, k]
            flow = tangent[f, k] + c[3] * signal
            tangent[i, k] = 2 * middle[i, k] - tangent[i, k]
            tangent[s, k] = 2 * signal - tangent[s, k]
            tangent[f, k] = flow + c[3] * signal
            tangent[q, k] = q_f * flow + q_v * tangent[v, k] + q_q * tangent[q, k]
            tangent[v, k] = v_f * flow + v_v * tangent[v, k]
        for j in range(i + 1):
            tangent[i, used + j] += kick[i, j]
