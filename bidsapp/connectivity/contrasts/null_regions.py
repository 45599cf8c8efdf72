"""What the edge test's regression finds, on average, in a region that does not change.

Each region is modelled as an AR(2) with its own autocorrelation, and its own noise level in each
state of the design. The sums of products in the regression are quadratic in that noise, so their
expectations are exact.
"""

from dataclasses import dataclass
from itertools import combinations_with_replacement

import numpy as np

from bidsapp.connectivity.contrasts.data import EdgeData
from bidsapp.connectivity.observed import previous
from bidsapp.core.arrays import Floats
from bidsapp.core.linalg import dot, leverage, remove
from bidsapp.core.threads import pieces

_LAGS = 32  # volumes over which the autocorrelation is followed
_CHUNK = 128  # volumes handled at once, which keeps memory linear in the run's length
_STEPS = 6
_MAX_PARTIAL_AUTOCORRELATION = 0.93


@dataclass(frozen=True)
class NullRegions:
    """AR(2) models of the regions, and the regression that is applied to them."""

    partials: Floats  # (2, regions): the first two partial autocorrelations, before cleaning
    variances: Floats  # (states, regions)
    gram_forms: Floats

    @classmethod
    def fit(
        cls, data: EdgeData, basis: Floats, series: Floats, residuals: Floats, partialled: bool
    ) -> "NullRegions":
        """Model the (volumes, regions) `series`, whose innovations are `residuals`.

        `basis` holds the orthonormal regressors that all targets share. If `partialled`, it is
        removed from a source before the source's interactions are formed.
        """
        modulators = np.hstack([data.others, data.modulator])
        shares = _shares(modulators)
        variances = _variances(residuals, basis, shares * data.rows[:, None])
        forms = _forms(data, basis, modulators, partialled)
        lag_forms, gram_forms = (_by_state(each, shares) for each in forms)
        # The autocorrelation before cleaning is the one that cleaning turns into the observed.
        partials = seen = _partials(np.array([dot(*pair) for pair in _lagged_pairs(series)]))
        for _ in range(_STEPS):
            expected = _partials(_expected(lag_forms, partials, variances))
            partials = _bounded(partials + seen - expected)
        return cls(partials, variances, gram_forms)

    def biases(self, step: float = 0.0) -> Floats:
        """Return the bias of the self edge and of its change, (2, regions).

        `step` is added to the autocorrelation first.
        """
        partials = self.partials + np.array([[step], [0.0]])
        gram = _expected(self.gram_forms, partials, self.variances).T
        solution = np.linalg.pinv(gram[:, :-1, :-1], 1e-5, hermitian=True) @ gram[:, :-1, -1:]
        return np.array([gram[:, 0, -1] / gram[:, 0, 0] - partials[0], solution[:, -1, 0]])


def _shares(modulators: Floats) -> Floats:
    """Return (volumes, states) between 0 and 1: each modulator, and what they leave."""
    shares = np.maximum(modulators, 0.0) / np.maximum(modulators.max(axis=0), 1.0)
    return np.column_stack([shares, np.maximum(1 - shares.sum(axis=1), 0.0)])


def _variances(residuals: Floats, basis: Floats, shares: Floats) -> Floats:
    """Return the noise variance (states, regions), none under a tenth of the region's largest.

    Residuals mix the noise of the states; `leak` says how, exactly for white noise.
    """
    parts = np.array([(basis.T @ (share[:, None] * basis)).ravel() for share in shares.T])
    leak = parts @ parts.T + shares.T @ (shares * (1 - 2 * leverage(basis)))
    variances = np.linalg.lstsq(leak, shares.T @ residuals**2, rcond=1e-3)[0]
    return np.maximum(variances, 0.1 * variances.max(axis=0))


def _lagged_pairs(series: Floats) -> list[tuple[Floats, Floats]]:
    """Return the factors of the sums of products at lags 0, 1 and 2."""
    return [(series, series), (series, previous(series)), (series, previous(previous(series)))]


def _forms(data: EdgeData, basis: Floats, modulators: Floats, partialled: bool) -> list[Floats]:
    """Return the weights that turn covariances of the raw noise into expected sums of products.

    Every term of the regression is linear in that noise, so it is enough to follow an impulse at
    each volume. The first result is for `_lagged_pairs`, (3, volumes, lags). The second is for
    the source, its interactions and the target, (terms, terms, volumes, lags).
    """
    rows, removed, basis, modulators = (
        array.astype(np.float32) for array in (data.rows[:, None], data.removed, basis, modulators)
    )
    length, n_terms = len(rows), modulators.shape[1] + 2
    lag_forms = np.zeros((3, length, _LAGS))
    gram_forms = np.zeros((n_terms, n_terms, length, _LAGS))
    for chunk in pieces(length, _CHUNK):
        width = chunk.stop - chunk.start + _LAGS - 1
        impulses = np.eye(length, width, -chunk.start, dtype=np.float32)
        noise = remove(impulses, removed)
        sources = rows * previous(noise)
        terms = [remove(sources, basis)]
        factor = terms[0] if partialled else sources
        terms += [remove(each[:, None] * factor, basis) for each in modulators.T]
        terms.append(remove(rows * noise, basis))
        lag_forms[:, chunk] = [_by_lag(*pair) for pair in _lagged_pairs(terms[0])]
        for i, j in combinations_with_replacement(range(n_terms), 2):
            gram_forms[i, j, chunk] = gram_forms[j, i, chunk] = _by_lag(terms[i], terms[j])
    return [lag_forms, gram_forms]


def _by_lag(left: Floats, right: Floats) -> Floats:
    """Return the products of impulse responses by the earlier volume and the distance."""
    products, earlier = left.T @ right, np.arange(left.shape[1] - _LAGS + 1)[:, None]
    later = earlier + np.arange(_LAGS)
    sums = products[earlier, later] + products[later, earlier]
    sums[:, 0] /= 2
    return sums


def _by_state(forms: Floats, shares: Floats) -> Floats:
    """Sum (..., volumes, lags) by the state of an earlier innovation: (..., states, age, lags)."""
    origins = np.maximum(np.arange(len(shares)) - np.arange(_LAGS)[:, None], 0)
    return shares.T[:, origins] @ forms[..., None, :, :]


def _expected(forms: Floats, partials: Floats, variances: Floats) -> Floats:
    """Return the expected sums (..., regions) for AR(2) noise, from the result of `_by_state`."""
    first, second = partials
    response = np.zeros((2 * _LAGS, first.size))
    response[0] = 1.0
    for age in range(1, _LAGS):
        response[age] = first * (1 - second) * response[age - 1] + second * response[age - 2]
    ages = np.arange(_LAGS)[:, None]
    covariances = response[ages] * response[ages + ages.T]
    return np.sum(np.tensordot(forms, covariances) * variances, axis=-2)


def _partials(sums: Floats) -> Floats:
    """Return the first two partial autocorrelations from sums of products at lags 0 to 2."""
    first = _bounded(sums[1] / sums[0])
    return np.array([first, _bounded((sums[2] / sums[0] - first**2) / (1 - first**2))])


def _bounded(partials: Floats) -> Floats:
    return partials.clip(-_MAX_PARTIAL_AUTOCORRELATION, _MAX_PARTIAL_AUTOCORRELATION)
