"""Voxels with known activity: series of the activity model itself, and small brains."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy import ndimage

from benchmarks.simulations.tasks import block_events, evoked_responses
from bidsapp.core.arrays import Bools, Floats, Ints
from bidsapp.signals.events import Events

_SD_PER_FWHM = 1 / np.sqrt(8 * np.log(2))
_N_BLOBS = 4
_PERSISTENCE = 0.9


@dataclass(frozen=True)
class SimulatedBrain:
    """An ellipsoid of voxels, in the order of `array[mask]`.

    Attributes
    ----------
    series
        (volumes, voxels) float32: noise of variance 1, plus the response in active voxels.
    mask
        (x, y, z).
    blobs
        (voxels,): the number of the active blob that a voxel is in, and 0 outside all.
    """

    series: Floats
    mask: Bools
    blobs: Ints
    events: Events

    @property
    def active(self) -> Bools:
        """(voxels,) True where there is a response."""
        return self.blobs > 0


def autoregress(shocks: Floats, coefficient: float | Floats) -> Floats:
    """Turn white (volumes, voxels) into stationary AR(1) series of the same variance, in place."""
    renewal = np.sqrt(1 - np.square(coefficient))
    for t in range(1, len(shocks)):
        shocks[t] = coefficient * shocks[t - 1] + renewal * shocks[t]
    return shocks


def simulate_levels(snr: Floats, n_volumes: int, rng: np.random.Generator) -> tuple[Floats, Floats]:
    """Draw from the published activity model with V = 1 and W = `snr`, of shape (voxels,).

    Returns the series and their stationary levels, both (volumes, voxels).
    """
    levels = autoregress(rng.standard_normal((n_volumes, len(snr))), _PERSISTENCE)
    levels *= np.sqrt(np.asarray(snr) / (1 - _PERSISTENCE**2))
    return levels + rng.standard_normal(levels.shape), levels


def simulate_brain(
    shape: tuple[int, int, int],
    n_volumes: int,
    rng: np.random.Generator,
    *,
    active_share: float = 0.05,
    amplitude: float = 1.5,
    tissues: Sequence[tuple[float, float]] = ((1.0, 0.3),),
    fwhm: float = 2.0,
    t_r: float = 2.0,
    events: Events | None = None,
) -> SimulatedBrain:
    """Simulate smooth, autocorrelated noise with four active blobs in the outermost tissue.

    Parameters
    ----------
    shape, n_volumes, rng
        The size of the image, and the source of randomness.
    active_share
        Of the brain's voxels.
    amplitude
        SD of the response over SD of the noise. Each blob has a response shape of its own.
    tissues
        From the outside in, each shell's share of the brain and its noise's AR(1) coefficient.
    fwhm
        Spatial smoothness of the noise, in voxels.
    t_r, events
        The timing; blocks of 20 s with pauses of 20 s by default.
    """
    shares, colours = np.transpose(tissues)
    if not 0 <= active_share < shares[0] / shares.sum():
        raise ValueError("active_share must be at least 0 and fit within the outermost tissue.")
    half = np.reshape(shape, (3, 1, 1, 1)) / 2
    radius = np.linalg.norm((np.indices(shape) + 0.5 - half) / half, axis=0)
    mask = radius <= 1
    depth = np.argsort(np.argsort(-radius[mask], kind="stable")) / mask.sum()
    tissue = np.searchsorted(np.cumsum(shares) / shares.sum(), depth, side="right")

    noise = rng.standard_normal((n_volumes, *shape), np.float32)
    ndimage.gaussian_filter(noise, fwhm * _SD_PER_FWHM, mode="wrap", axes=(1, 2, 3), output=noise)
    series = np.ascontiguousarray(noise[:, mask])
    series = autoregress(series / series.std(), colours[tissue])

    blobs = _place_blobs(np.argwhere(mask), tissue == 0, round(active_share * mask.sum()), rng)
    events = events or block_events(n_volumes * t_r, on=20, off=20)
    responses = evoked_responses(events, t_r * np.arange(n_volumes), _N_BLOBS, rng)
    series[:, blobs > 0] += (amplitude * responses / responses.std(axis=0))[:, blobs[blobs > 0] - 1]
    return SimulatedBrain(series, mask, blobs, events)


def _place_blobs(indices: Ints, allowed: Bools, n_active: int, rng: np.random.Generator) -> Ints:
    """Label the allowed voxels nearest to four centres, which lie around the first two axes."""
    angles = 2 * np.pi * (rng.random() + np.arange(_N_BLOBS) / _N_BLOBS)
    directions = np.column_stack([np.cos(angles), np.sin(angles), np.zeros(_N_BLOBS)])
    centres = indices.mean(axis=0) + 0.4 * np.ptp(indices, axis=0) * directions
    distances = np.linalg.norm(indices[:, None] - centres, axis=2)
    nearest = np.argsort(np.where(allowed, distances.min(axis=1), np.inf), kind="stable")[:n_active]
    blobs = np.zeros(len(indices), np.intp)
    blobs[nearest] = distances[nearest].argmin(axis=1) + 1
    return blobs
