"""The three regressions in which a source × ON interaction is tested.

Each returns effect, standard error and degrees of freedom as (3, target, source). Their names are
stored as the test's `method`.
"""

import numpy as np

from bidsapp.connectivity.contrasts.bias import remove_bias
from bidsapp.connectivity.contrasts.data import EdgeData
from bidsapp.connectivity.contrasts.standard_errors import Estimator, Projection
from bidsapp.core.arrays import Floats
from bidsapp.core.linalg import dot, leverage, orthonormalise, remove, unit_length


def joint(data: EdgeData) -> Floats:
    """Let all the edges into a target change at once."""
    result = data.blank()
    for targets, sources in data.groups():
        fits, basis = _joint_fit(data, targets, sources)
        result[np.ix_(range(3), targets, sources)] = fits
    return remove_bias(result, data, basis)


def edgewise(data: EdgeData) -> Floats:
    """Keep every source in the model, but let one edge change at a time."""
    result = data.blank()
    cleaned = remove(data.sources, data.basis)
    whole = np.hstack([data.basis, np.linalg.qr(cleaned)[0]])
    projection = Projection.of(whole, data.rows)
    precision = np.linalg.inv(cleaned.T @ cleaned)
    duals = cleaned @ precision  # each is orthogonal to every other source
    for targets, sources in data.groups():
        basis, own = whole, duals
        if not data.lag:  # take the target out of the sources, by a rank-one step
            [target] = targets
            own = duals - np.outer(duals[:, target], precision[target] / precision[target, target])
            basis = _without(whole, duals[:, target])
        own = own[:, sources]
        fits = _single_fits(data, targets, own / dot(own, own), basis, projection, [])
        result[np.ix_(range(3), targets, sources)] = fits
    return remove_bias(result, data, whole, partialled=True)


def pairwise(data: EdgeData) -> Floats:
    """Leave out every region but the source and, at lag 1, the target's own past."""
    result = data.blank()
    n_regions = data.targets.shape[1]
    cleaned, projection = remove(data.sources, data.basis), Projection.of(data.basis, data.rows)
    for target in range(n_regions):
        basis, sources = data.basis, np.arange(n_regions) != target
        own = cleaned[:, sources]
        if data.lag:
            result[:, target, target] = _joint_fit(data, [target], [target])[0].ravel()
            past = data.sources[:, [target]]
            basis = _extend(basis, np.hstack([past, data.others * past, data.modulator * past]))
            own = remove(own, basis[:, data.basis.shape[1] :])
        fits = _single_fits(data, [target], own, basis, projection, [unit_length(own)])
        result[:, target, sources] = fits[:, 0]
    return remove_bias(result, data, data.basis, alone=True)


def _joint_fit(data: EdgeData, targets: list[int], sources: list[int]) -> tuple[Floats, Floats]:
    """Return the fits, and an orthonormal basis of their regressors."""
    chosen = data.sources[:, sources]
    untested = [chosen, *(other[:, None] * chosen for other in data.others.T)]
    basis = _extend(data.basis, np.hstack(untested))
    interactions = remove(data.modulator * chosen, basis)
    basis = _extend(basis, interactions)
    projection = Projection.of(basis, data.rows)
    weights = np.linalg.pinv(interactions).T
    duals = np.linalg.pinv(remove(chosen, data.basis)).T
    estimator = Estimator(data, weights, duals, projection, leverage(basis))
    fits = [estimator.estimate(y, remove(y, basis)[:, None]) for y in data.targets.T[targets]]
    return np.stack(fits, axis=1), basis


def _single_fits(
    data: EdgeData,
    targets: list[int],
    sources: Floats,
    basis: Floats,
    projection: Projection,
    added: list[Floats],
) -> Floats:
    """Add the interactions of one source at a time to a basis.

    `sources` (volumes, sources) are what the other regressors leave of each. `added` holds
    further regressors of that shape and of unit length, column j for source j's regression.
    """

    def residualise(columns: Floats) -> Floats:
        columns = remove(columns, basis)
        for term in added:
            columns -= term * dot(term, columns)
        return columns

    for other in data.others.T:
        added = [*added, unit_length(residualise(other[:, None] * sources))]
    interactions = residualise(data.modulator * sources)
    energy = dot(interactions, interactions)
    added = [*added, interactions / np.sqrt(energy)]
    whole_leverage = leverage(basis) + sum(term * term for term in added)
    estimator = Estimator(data, interactions / energy, sources, projection, whole_leverage)
    fits = []
    for target in remove(data.targets[:, targets], basis).T:
        residuals = target[:, None] - sum(term * (target @ term) for term in added)
        fits.append(estimator.estimate(target, residuals))
    return np.stack(fits, axis=1)


def _extend(basis: Floats, columns: Floats) -> Floats:
    return np.hstack([basis, orthonormalise(remove(unit_length(columns), basis))])


def _without(basis: Floats, direction: Floats) -> Floats:
    """Drop from an orthonormal basis one direction within it, by a Householder reflection."""
    mirror = unit_length(basis.T @ direction)
    mirror[0] += np.copysign(1.0, mirror[0])
    mirror = unit_length(mirror)
    return basis[:, 1:] - 2 * np.outer(basis @ mirror, mirror[1:])
