"""Haemodynamic responses to stretches of time.

A response is held as its step response on `LAGS`. Convolving it with a boxcar is then the
difference of two look-ups, exact for any onset, duration and repetition time.
"""

import numpy as np

from bidsapp.core.arrays import Bools, Floats

LAGS = np.linspace(0.0, 32.0, 641)
"""Seconds since the onset at which step responses are tabulated."""

_KNOTS = np.array([0.0, 2.0, 4.0, 6.0, 8.5, 11.5, 15.0, 19.5, 25.0, 32.0])


def canonical_step(*, delay: float = 0.0, dispersion: float = 1.0) -> Floats:
    """Return the step response of SPM's two-gamma function on `LAGS`; it settles at 1.

    The impulse response is g(t; 6) − g(t; 16) / 6, with g the gamma density of that shape and a
    scale of 1 s (Friston et al. 1998, NeuroImage 7, 30).
    """
    from scipy.special import gammainc

    lags = np.maximum(LAGS - delay, 0.0)
    step = gammainc(6.0 / dispersion, lags / dispersion) - gammainc(16.0, lags) / 6.0
    return step / step[-1]


def delay_step() -> Floats:
    """Return the canonical step response without its overshoot: 0.5 at 5 s, 1 from 8 s on."""
    return np.minimum(canonical_step(), 1.0)


def derivative_steps() -> list[Floats]:
    """Return the changes of the canonical step response with its latency and its width."""
    canonical = canonical_step()
    return [canonical - canonical_step(delay=1.0), canonical - canonical_step(dispersion=1.1)]


def flexible_steps() -> list[Floats]:
    """Return the step responses of overlapping triangles, which add up to any smooth shape."""
    triangles = (np.interp(LAGS, _KNOTS, peak) for peak in np.eye(_KNOTS.size)[:-1])
    steps = (np.cumsum(triangle) - triangle[0] for triangle in triangles)
    return [step / step[-1] for step in steps]


def respond(step: Floats, edges: Floats, levels: Floats | Bools, times: Floats) -> Floats:
    """Convolve a response with an input that is constant between edges.

    Parameters
    ----------
    step : (lags,)
        Step response on `LAGS`.
    edges : (stretches + 1,)
        Increasing times in seconds. The input is 0 before the first and after the last.
    levels : (stretches, inputs)
        Value of each input from one edge to the next.
    times : (volumes,)
        When to sample the result.

    Returns
    -------
    (volumes, inputs)
    """
    jumps = np.diff(np.asarray(levels, dtype=np.float64), axis=0, prepend=0.0, append=0.0)
    return np.interp(times[:, None] - edges, LAGS, step) @ jumps
