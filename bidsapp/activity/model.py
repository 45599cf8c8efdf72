"""The dynamic linear model of one voxel, and its priors."""

import math
from dataclasses import asdict, dataclass

from bidsapp.core.errors import UnusableValueError


@dataclass(frozen=True, kw_only=True)
class LevelModel:
    """A hidden level seen through noise. The defaults are the published ones.

    ::

        y(t)     = level(t) + N(0, V)
        level(t) = G level(t-1) + N(0, W)

    The signal-to-noise ratio is r = W / V.

    Attributes
    ----------
    persistence
        G, above 0 and at most 1.
    noise_shape, noise_rate
        1 / V has a gamma prior with this shape and rate.
    drift_log_mean, drift_log_variance
        log W has a normal prior with this mean and variance.
    initial_mean, initial_variance
        The level just before the first volume has a normal prior with this mean and variance.
    """

    persistence: float = 0.9
    noise_shape: float = 10.0
    noise_rate: float = 10.0
    drift_log_mean: float = 0.0
    drift_log_variance: float = 100.0
    initial_mean: float = 0.0
    initial_variance: float = 100.0

    def __post_init__(self) -> None:
        """Refuse values that give no proper model."""
        for name, value in asdict(self).items():
            if not math.isfinite(value):
                raise UnusableValueError(f"{name} must be finite, not {value}.")
            if value <= 0 and not name.endswith("_mean"):
                raise UnusableValueError(f"{name} must be positive, not {value}.")
        if self.persistence > 1:
            raise UnusableValueError(f"persistence must be at most 1, not {self.persistence}.")
