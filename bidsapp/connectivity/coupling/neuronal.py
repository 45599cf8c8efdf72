"""Estimating the neuronal series behind regional BOLD.

What the evoked responses and the nuisance leave of a region is modelled as y = B x + e: white
neuronal noise x on a grid of seconds, the canonical response B, and white noise e of variance λ.
With B = U diag(s) V', the Wiener estimate (as in Gitelman et al. 2003, NeuroImage 19, 200) is

    x̂ = V diag(s / (s² + λ)) U' y.

Weighted sums of the products of two such estimates are the score of the likelihood for a change
in the regions' covariance, so for small changes no other filter is more sensitive under this model.
B has rows for the kept volumes only and is cleaned like y, so nothing is interpolated over a gap.
"""

from dataclasses import dataclass

import numpy as np
from scipy import fft

from bidsapp.core.arrays import Floats
from bidsapp.core.linalg import remove, unit_length

STEP = 1.0  # seconds; BOLD holds nothing of the neurons above 0.25 Hz

_MEMORY = 0.7  # seconds over which the neurons' own noise is smooth
_NOISE_RATIOS = np.geomspace(0.1, 10, 25)
_FAINTEST_MODE = 1e-4
_DELAY_SD = 0.8  # seconds by which the responses of regions are expected to differ
_MOST_DELAY = 2.5
_PADDING = 16


@dataclass(frozen=True)
class Neuronal:
    """The estimated series, and what the model expects of any one of them.

    Attributes
    ----------
    series : (cells, regions)
        Of unit length, and lined up in time.
    covariance : (cells, cells)
        Of a series, with a trace of 1. It fades where volumes were censored or regressed out.
    reach : (cells, cells)
        How much of the true signal's power in each column's cell shows in each row's.
    noise_ratio
        λ, relative to the power of the signal.
    delays : (regions,)
        Seconds by which each region was moved earlier.
    """

    series: Floats
    covariance: Floats
    reach: Floats
    noise_ratio: float
    delays: Floats


def deconvolve(residuals: Floats, blur: Floats, basis: Floats) -> Neuronal:
    """Estimate the neuronal series.

    Parameters
    ----------
    residuals : (kept volumes, regions)
    blur : (kept volumes, cells)
        The response to each `STEP` of time.
    basis : (kept volumes, columns)
        Orthonormal: what was removed from the residuals.
    """
    cells = STEP * np.arange(blur.shape[1])
    distances = np.abs(cells[:, None] - cells) / _MEMORY
    blur = blur @ np.exp(-np.minimum(distances, 50))  # subnormal numbers are slow
    blur = remove(blur * np.sqrt(len(blur)) / np.linalg.norm(blur), basis)
    power, modes = _decompose(blur)
    loads = modes.T @ (blur.T @ unit_length(residuals)) / np.sqrt(power)[:, None]
    ratio = _fit_noise_ratio(power, loads**2, len(basis) - basis.shape[1])
    passed = power / (power + ratio)
    covariance, resolution = (modes * passed) @ modes.T, passed.sum()
    series = modes @ (loads * (np.sqrt(power) / (power + ratio))[:, None])
    series, delays = _line_up(series, resolution**2 / np.sum(passed**2))
    return Neuronal(series, covariance / resolution, covariance**2, ratio, delays)


def _decompose(blur: Floats) -> tuple[Floats, Floats]:
    """Return s² and V, from the smaller of the two Gram matrices."""
    wide = blur.shape[1] > len(blur)
    power, modes = np.linalg.eigh(blur @ blur.T if wide else blur.T @ blur)
    power, modes = power[power > _FAINTEST_MODE], modes[:, power > _FAINTEST_MODE]
    return power, blur.T @ modes / np.sqrt(power) if wide else modes


def _fit_noise_ratio(power: Floats, energy: Floats, df: int) -> float:
    """Return the median over regions of the λ of greatest restricted likelihood."""
    totals, unseen = power + _NOISE_RATIOS[:, None], np.maximum(1 - energy.sum(axis=0), 0)
    spread = np.log(totals).sum(axis=1) + (df - power.size) * np.log(_NOISE_RATIOS)
    misfit = (1 / totals) @ energy + unseen / _NOISE_RATIOS[:, None]
    return float(np.median(_NOISE_RATIOS[(spread[:, None] + df * np.log(misfit)).argmin(axis=0)]))


def _line_up(series: Floats, n_samples: float) -> tuple[Floats, Floats]:
    """Move each region in time to where it agrees best with the others, blind to the design.

    A response that is a second late costs a pair about a fifth of its correlation. The delays d
    maximise Σ n r_ij(d)² / 2 − Σ d_i² / 2σ², over the pairs whose r is beyond chance, by scoring.
    """
    length = fft.next_fast_len(len(series) + _PADDING, real=True)
    turn = 2j * np.pi * fft.rfftfreq(length, STEP)[:, None]
    spectra = unit_length(fft.rfft(series, length, axis=0))
    curvature = np.mean(np.sum(np.abs(turn * spectra) ** 2, axis=0))
    delays = np.zeros(series.shape[1])
    for _ in range(3):
        moved = spectra * np.exp(turn * delays)
        r, slope = ((moved.conj().T @ each).real for each in (moved, turn * moved))
        evidence = np.maximum(n_samples * r**2 - 2, 0) * (1 - np.eye(len(r)))
        pull = np.sum(evidence * slope / np.where(evidence > 0, r, 1), axis=0)
        stiffness = curvature * (np.diag(evidence.sum(axis=0)) - evidence)
        delays += np.linalg.solve(
            stiffness + np.eye(len(r)) / _DELAY_SD**2, pull - delays / _DELAY_SD**2
        )
        delays = delays.clip(-_MOST_DELAY, _MOST_DELAY)
    moved = fft.irfft(spectra * np.exp(turn * delays), length, axis=0)
    return unit_length(moved[: len(series)]), delays
