"""Random numbers and elementary functions in float32 that compile to vector instructions.

A call into a maths library stops a loop from being vectorised, so these use only arithmetic and
bit operations. They are accurate to a few float32 roundings.
"""

import math

import numpy as np

from bidsapp.core.arrays import Floats, Ints
from bidsapp.jit import kernel

LANES = 64
"""Independent xoshiro128+ generators that advance side by side."""

BLOCK = 2 * LANES
"""Normal draws that one step of all the lanes yields."""

FAST = {"contract", "reassoc", "nsz", "arcp", "nnan", "ninf"}
"""The liberties with floating point that vectorised sums and maxima need."""

_f32 = np.float32
_u32 = np.uint32
_LN2 = _f32(math.log(2.0))
_SQRT_HALF_BITS = 0x3F3504F3
_EXP_SERIES = tuple(_f32(1 / math.factorial(k)) for k in range(6, -1, -1))
_ATANH_SERIES = tuple(_f32(1 / k) for k in (7, 5, 3, 1))
_SINE_SERIES = tuple(_f32((-1) ** k / math.factorial(2 * k + 1)) for k in range(5, -1, -1))
_COSINE_SERIES = tuple(_f32((-1) ** k / math.factorial(2 * k)) for k in range(5, -1, -1))


def lane_states(seed: np.random.SeedSequence) -> Ints:
    """Return the starting state of all the lanes, for `fill_normal`."""
    return seed.generate_state(4 * LANES, np.uint32)


@kernel(fastmath={"contract"}, forceinline=True)
def _polynomial(coefficients: tuple[np.float32, ...], x: np.float32) -> np.float32:
    total = _f32(0.0)
    for coefficient in coefficients:
        total = total * x + coefficient
    return total


@kernel(fastmath=FAST, forceinline=True)
def exp_negative(x: np.float32) -> np.float32:
    """Return exp(x) for x <= 0. Below -60 it stays at exp(-60), clear of slow denormals."""
    x = max(x, _f32(-60.0))
    power = np.int32(x / _LN2 - _f32(0.5))
    scale = np.int32((power + 127) << 23).view(np.float32)
    return scale * _polynomial(_EXP_SERIES, x - _f32(power) * _LN2)


@kernel(fastmath={"contract"}, forceinline=True)
def log_positive(x: np.float32) -> np.float32:
    """Return log(x) for a positive, normal float32."""
    bits = _f32(x).view(np.int32)
    power = np.int32(np.int32(bits - _SQRT_HALF_BITS) >> 23)
    mantissa = np.int32(bits - (power << 23)).view(np.float32)
    s = (mantissa - _f32(1.0)) / (mantissa + _f32(1.0))
    return _f32(power) * _LN2 + _f32(2.0) * s * _polynomial(_ATANH_SERIES, s * s)


@kernel(forceinline=True)
def _next_bits(state: Ints, lane: int) -> np.uint32:
    a, b = state[lane], state[LANES + lane]
    c, d = state[2 * LANES + lane], state[3 * LANES + lane]
    bits = _u32(a + d)
    c, d = _u32(c ^ a), _u32(d ^ b)
    state[lane] = a ^ d
    state[LANES + lane] = b ^ c
    state[2 * LANES + lane] = c ^ _u32(b << _u32(9))
    state[3 * LANES + lane] = _u32(d << _u32(11)) | _u32(d >> _u32(21))
    return bits


@kernel(fastmath={"contract"}, forceinline=True)
def _unit_interval(bits: np.uint32) -> np.float32:
    """Map the top 23 bits into the open interval (0, 1)."""
    return (_f32(np.int32(bits >> _u32(9))) + _f32(0.5)) * _f32(2.0**-23)


@kernel()
def uniform(state: Ints) -> float:
    """Draw one number from the open interval (0, 1)."""
    return float(_unit_interval(_next_bits(state, 0)))


@kernel(fastmath={"contract"})
def fill_normal(state: Ints, out: Floats) -> None:
    """Fill `out`, whose length is a multiple of `BLOCK`, with standard normals (Box-Muller)."""
    for block in range(len(out) // BLOCK):
        draws = out[block * BLOCK : (block + 1) * BLOCK]
        for lane in range(LANES):
            radius = np.sqrt(_f32(-2.0) * log_positive(_unit_interval(_next_bits(state, lane))))
            bits = _next_bits(state, lane)
            # The angle covers half a circle, and one more bit picks the half.
            angle = (_unit_interval(bits) - _f32(0.5)) * _f32(math.pi)
            radius = -radius if bits & _u32(256) else radius
            draws[lane] = radius * angle * _polynomial(_SINE_SERIES, angle * angle)
            draws[LANES + lane] = radius * _polynomial(_COSINE_SERIES, angle * angle)
