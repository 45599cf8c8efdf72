"""What the estimators return."""

from collections.abc import Mapping
from dataclasses import dataclass

from bidsapp.core.arrays import Bools, Floats


@dataclass(frozen=True)
class ConnectivityFit:
    """The connectivity matrix at every volume, with its uncertainty.

    Attributes
    ----------
    mean, sd : float32 arrays of shape (volumes, target, source)
        Posterior mean and standard deviation, finite everywhere. With lag 1, entry t leads from
        volume t-1 to volume t. With lag 0 they are symmetric, on the scale of a partial
        correlation, and zero on the diagonal.
    valid : bool array of shape (volumes,)
        Where an entry had data of its own. The others are predicted through.
    estimator : str
        The estimator that ran; never ``"auto"``.
    lag : int
        1 (from the previous volume) or 0 (within a volume).
    diagnostics : mapping
        Monte Carlo sizes and measures of the fit, as values that JSON can hold. Lists have one
        item per target region.
    warnings : tuple of str
        What a reader of the result should know.
    """

    mean: Floats
    sd: Floats
    valid: Bools
    estimator: str
    lag: int
    diagnostics: Mapping[str, object]
    warnings: tuple[str, ...]


@dataclass(frozen=True)
class Trajectories:
    """An estimator's regression coefficients, in the units of the regression it was given.

    Those of ``mixture`` are already partial correlations.

    Attributes
    ----------
    mean, sd : float32 arrays of shape (volumes, target, source)
    noise_variance : array of shape (target,)
    diagnostics, warnings
        As in `ConnectivityFit`.
    """

    mean: Floats
    sd: Floats
    noise_variance: Floats
    diagnostics: Mapping[str, object]
    warnings: tuple[str, ...]
